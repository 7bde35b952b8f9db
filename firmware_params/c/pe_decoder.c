/* Gathers samples into frames, keeps the window, and decides at the end of each frame.
 *
 * Overflow: every counter stops at, or wraps at, a size in pe_params, so a decoder can run for ever.
 * The time of day is unsigned and wraps at midnight by design.
 */
#include "pe_kernels.h"

#define SECONDS_PER_DAY UINT32_C(86400)
#define SECOND_PHASE_Q16 UINT32_C(3257812230) /* 2^32 / 86400 */

void pe_init(pe_decoder *decoder, const pe_params *params, const pe_memory *memory)
{
    decoder->params = params;
    /* Field by field, because a compiler may turn a struct assignment into a call to memcpy. */
    decoder->memory.samples = memory->samples;
    decoder->memory.spectrum = memory->spectrum;
    decoder->memory.past = memory->past;
    decoder->memory.log_power = memory->log_power;
    decoder->memory.clean = memory->clean;
    pe_reset(decoder);
}

void pe_reset(pe_decoder *decoder)
{
    decoder->day_phase = decoder->past_wait = 0;
    decoder->n_samples = decoder->n_frames = decoder->n_clean = decoder->oldest = 0;
    decoder->n_past = decoder->next_past = 0;
    decoder->gap = PE_VALID;
    decoder->has_clock = false;
    decoder->policy.run = decoder->policy.state = 0;
}

void pe_set_clock(pe_decoder *decoder, uint32_t second_of_day)
{
    decoder->day_phase = (uint32_t)(((uint64_t)(second_of_day % SECONDS_PER_DAY) * SECOND_PHASE_Q16) >> 16);
    decoder->has_clock = true;
}

/* Fills in the frame's log power, or says why it has none. */
static pe_reason analyse_frame(const pe_decoder *decoder, int16_t *log_power_q11)
{
    const pe_params *params = decoder->params;
    const uint32_t n = params->frame_samples;
    pe_reason worst = PE_VALID;

    for (uint32_t channel = 0; channel < params->n_channels; channel++) {
        const int32_t *counts = decoder->memory.samples + channel * n;
        pe_extent extent;
        pe_reason fault;

        pe_measure(counts, n, &extent);
        fault = pe_range_fault(&params->quality, &extent);
        if (fault != PE_VALID) {
            return fault;
        }
        fault = pe_hold_fault(&params->quality, counts, n, &extent);
        if (worst == PE_VALID || fault == PE_RAILED) {
            worst = fault;
        }
        if (worst == PE_VALID) {
            pe_band_power(params, counts, &extent, decoder->memory.spectrum, log_power_q11 + channel * params->n_bands);
        }
    }
    return worst;
}

/* The frame that just ended takes the place of the window's oldest. */
static pe_reason store_frame(pe_decoder *decoder)
{
    const pe_params *params = decoder->params;
    const uint32_t width = (uint32_t)params->n_channels * params->n_bands, slot = decoder->oldest;
    int16_t *log_power_q11 = decoder->memory.log_power + slot * width;
    const pe_reason fault = decoder->gap != PE_VALID ? (pe_reason)decoder->gap : analyse_frame(decoder, log_power_q11);

    if (decoder->n_frames < params->window_frames) {
        decoder->n_frames++;
    } else if (decoder->memory.clean[slot]) {
        decoder->n_clean--;
    }
    decoder->memory.clean[slot] = fault == PE_VALID;
    if (fault == PE_VALID) {
        decoder->n_clean++;
    } else {
        for (uint32_t feature = 0; feature < width; feature++) {
            log_power_q11[feature] = 0;
        }
    }
    decoder->oldest = (uint16_t)(slot + 1 == params->window_frames ? 0 : slot + 1);
    decoder->n_samples = 0;
    decoder->gap = PE_VALID;
    return fault;
}

static pe_reason window_fault(const pe_decoder *decoder)
{
    const pe_params *params = decoder->params;

    if (decoder->n_frames < params->window_frames) {
        return PE_WARMING_UP;
    }
    if (decoder->n_clean < params->min_clean_frames) {
        return PE_RECOVERING;
    }
    return params->model.hour_scores && !decoder->has_clock ? PE_NO_CLOCK : PE_VALID;
}

bool pe_end_frame(pe_decoder *decoder, pe_decision *decision)
{
    pe_reason reason = store_frame(decoder);

    decoder->day_phase += decoder->params->model.frame_phase;
    if (decoder->past_wait) {
        decoder->past_wait--;
    }
    if (reason == PE_VALID) {
        reason = window_fault(decoder);
    }
    decision->reason = (uint8_t)reason;
    if (reason == PE_VALID) {
        decision->score = pe_score(decoder);
        decision->state = pe_policy_step(&decoder->policy, &decoder->params->policy, decision->score);
    } else {
        decision->score = decision->state = 0;
        decoder->policy.run = decoder->policy.state = 0;
    }
    return true;
}

bool pe_push(pe_decoder *decoder, const int32_t *counts, pe_decision *decision)
{
    return pe_push_shaped(decoder, counts, decoder->params->n_channels, decoder->params->frame_samples, decision);
}

bool pe_skip(pe_decoder *decoder, pe_reason reason, pe_decision *decision)
{
    decoder->gap = (uint8_t)(reason == PE_VALID ? PE_LOST_PACKETS : reason);
    return ++decoder->n_samples == decoder->params->frame_samples && pe_end_frame(decoder, decision);
}
