/* Keeps the window, and decides at the end of each frame.
 *
 * Overflow: every counter stops at, or wraps at, a size in pe_params, so a decoder can run for ever.
 * The time of day and the checksums are unsigned, and wrap by design.
 *
 * Damage: a changed sample spoils its frame, a changed ring empties the window, and a broken seal forgets all
 * that pe_reset does. Each gives PE_CORRUPT_STATE. Clean frames are counted afresh for every decision.
 */
#include "pe_kernels.h"

#define SECONDS_PER_DAY UINT32_C(86400)
#define SECOND_PHASE_Q16 UINT32_C(3257812230) /* 2^32 / 86400 */

static uint32_t seal_of(const pe_decoder *decoder)
{
    uint32_t sum = pe_mix(pe_mix(pe_mix(1, decoder->ring_total), decoder->day_phase), decoder->past_wait);

    sum = pe_mix(sum, (uint32_t)decoder->policy.run << 16 | decoder->policy.state);
    sum = pe_mix(sum, (uint32_t)decoder->n_frames << 16 | decoder->oldest);
    sum = pe_mix(sum, (uint32_t)decoder->n_past << 16 | decoder->next_past);
    return pe_mix(sum, (uint32_t)decoder->has_clock << 16 | decoder->is_stimulating);
}

/* Only once pe_stream_check has passed. */
static uint32_t full_seal_of(const pe_decoder *decoder)
{
    const pe_binding *binding = decoder->stream.bindings;
    const uint32_t most = pe_params_of(binding)->model.history_clips;

    return seal_of(decoder) + pe_mix_32(0, binding->arrays[PE_PAST], decoder->n_past < most ? decoder->n_past : most);
}

static void forget_window(pe_decoder *decoder)
{
    decoder->ring_total = 0;
    decoder->n_frames = decoder->oldest = 0;
    decoder->policy.run = decoder->policy.state = 0;
}

void pe_init(pe_decoder *decoder, const pe_params *params, const pe_memory *memory)
{
    void *arrays[PE_ARRAYS];

    arrays[PE_SPECTRUM] = memory->spectrum;
    arrays[PE_PAST] = memory->past;
    arrays[PE_RING] = memory->log_power;
    arrays[PE_CLEAN] = memory->clean;
    pe_stream_init(&decoder->stream, &params->head, memory->samples, arrays);
    pe_reset(decoder);
}

void pe_reset(pe_decoder *decoder)
{
    volatile pe_decoder *to = decoder; /* or a compiler may call memset */

    pe_stream_restart(&decoder->stream);
    forget_window(decoder);
    to->day_phase = 0;
    to->past_wait = 0;
    to->channel = PE_NO_CHANNEL;
    to->n_past = 0;
    to->next_past = 0;
    to->has_clock = 0;
    to->is_stimulating = 0;
    decoder->seal = seal_of(decoder);
}

/* The setters move the seal by their own change alone, so that they cannot hide earlier damage. */
void pe_set_clock(pe_decoder *decoder, uint32_t second_of_day)
{
    decoder->seal -= seal_of(decoder);
    decoder->day_phase = (uint32_t)(((uint64_t)(second_of_day % SECONDS_PER_DAY) * SECOND_PHASE_Q16) >> 16);
    decoder->has_clock = 1;
    decoder->seal += seal_of(decoder);
}

void pe_set_stimulating(pe_decoder *decoder, bool stimulating)
{
    decoder->seal -= seal_of(decoder);
    decoder->is_stimulating = stimulating;
    decoder->seal += seal_of(decoder);
}

uint32_t pe_channel_at_fault(const pe_decoder *decoder)
{
    const pe_binding *binding = pe_stream_binding(&decoder->stream);

    return binding && decoder->channel < binding->n_channels ? decoder->channel : PE_NO_CHANNEL;
}

/* Fills in the frame's columns, or says why it has none. A channel's spectrum may overwrite the samples up to its own.
 * A range fault wins, then a clipped channel, a stuck one and last an artefact; among equals, the first channel. */
PE_APART static pe_reason analyse_frame(pe_decoder *decoder, uint32_t sum, int16_t *columns_q11)
{
    const pe_binding *binding = decoder->stream.bindings;
    const pe_params *params = pe_params_of(binding);
    const pe_band *band = params->bands.bands;
    const pe_bounds *bounds = params->gate.frame;
    pe_reason worst = PE_VALID;

    for (uint32_t index = 0; index < params->head.n_channels; index++) {
        const uint32_t n = params->head.frame_samples, n_bands = params->channels[index].n_bands;
        const bool is_watched = params->channels[index].is_watched != 0;
        const int32_t *counts = binding->samples + index * n;
        int16_t wideband_q11[PE_WIDEBAND];
        pe_extent extent;
        pe_reason fault;

        pe_measure(counts, n, &extent);
        sum -= extent.sum;
        fault = pe_range_fault(&params->quality, &extent);
        if (fault != PE_VALID) {
            decoder->channel = (uint16_t)index;
            return fault;
        }
        fault = pe_hold_fault(&params->quality, counts, n, &extent);
        if (fault == PE_VALID && worst == PE_VALID && n_bands) {
            if (is_watched) {
                columns_q11[n_bands] = pe_gate_measure(&params->gate, counts, n, &extent, wideband_q11);
            }
            pe_spectrum(params, counts, &extent, binding->arrays[PE_SPECTRUM]);
            for (uint32_t i = 0; i < n_bands; i++) {
                columns_q11[i] = pe_band_power(&params->bands, band++, &extent, binding->arrays[PE_SPECTRUM]);
            }
            if (is_watched) {
                if (pe_is_artefact(bounds, columns_q11, n_bands + 1, wideband_q11, decoder->is_stimulating != 0)) {
                    fault = PE_ARTEFACT;
                }
                bounds += n_bands + 1 + PE_WIDEBAND;
            }
            columns_q11 += n_bands + is_watched;
        }
        if (fault != PE_VALID && (worst == PE_VALID || fault < worst)) {
            decoder->channel = (uint16_t)index;
            worst = fault;
        }
    }
    if (sum != 0) {
        decoder->channel = PE_NO_CHANNEL;
        return PE_CORRUPT_STATE;
    }
    return worst;
}

static uint32_t total_of(const int16_t *columns_q11, uint32_t n_columns)
{
    uint32_t total = 0;

    for (uint32_t column = 0; column < n_columns; column++) {
        const int32_t value_q11 = columns_q11[column];

        total += (uint32_t)value_q11;
    }
    return total;
}

/* The frame that just ended takes the place of the window's oldest. An unusable one is stored as zeros. */
static pe_reason store_frame(pe_decoder *decoder, pe_reason fault, uint32_t sum)
{
    const pe_binding *binding = decoder->stream.bindings;
    const pe_params *params = pe_params_of(binding);
    const uint32_t slot = decoder->oldest < params->window_frames ? decoder->oldest : 0;
    int16_t *columns_q11 = (int16_t *)binding->arrays[PE_RING] + slot * params->n_columns;
    uint8_t *clean = (uint8_t *)binding->arrays[PE_CLEAN] + slot;

    if (decoder->n_frames < params->window_frames) {
        decoder->n_frames++;
    } else {
        decoder->ring_total -= total_of(columns_q11, params->n_columns) + *clean;
    }
    if (fault == PE_VALID) {
        fault = analyse_frame(decoder, sum, columns_q11);
    }
    for (uint32_t column = 0; fault != PE_VALID && column < params->n_columns; column++) {
        ((volatile int16_t *)columns_q11)[column] = 0;
    }
    *clean = fault == PE_VALID;
    decoder->ring_total += total_of(columns_q11, params->n_columns) + *clean;
    decoder->oldest = (uint16_t)(slot + 1 == params->window_frames ? 0 : slot + 1);
    return fault;
}

PE_APART static pe_reason decide(pe_decoder *decoder, pe_decision *decision)
{
    const pe_binding *binding = decoder->stream.bindings;
    const pe_params *params = pe_params_of(binding);
    const uint8_t *clean = binding->arrays[PE_CLEAN];
    uint32_t n_clean = 0;
    pe_window window;

    if (decoder->n_frames < params->window_frames) {
        return PE_WARMING_UP;
    }
    for (uint32_t slot = 0; slot < params->window_frames; slot++) {
        n_clean += clean[slot];
    }
    if (n_clean < params->min_clean_frames) {
        return PE_RECOVERING;
    }
    pe_read_window(decoder, n_clean, &window);
    if (window.total + n_clean != decoder->ring_total) {
        forget_window(decoder);
        return PE_CORRUPT_STATE;
    }
    if (window.unfamiliar != PE_NO_CHANNEL) {
        decoder->channel = (uint16_t)window.unfamiliar;
        return PE_UNFAMILIAR;
    }
    if (params->model.hour_scores && !decoder->has_clock) {
        return PE_NO_CLOCK;
    }
    decision->score = pe_score(decoder, &window);
    decision->state = (uint8_t)pe_policy_step(&decoder->policy, &params->policy, decision->score);
    return PE_VALID;
}

bool pe_end_frame(pe_decoder *decoder, pe_decision *decision)
{
    uint32_t sum;
    const pe_reason damage = pe_stream_check(&decoder->stream);
    pe_reason reason = pe_stream_close(&decoder->stream, &sum);

    decision->score = 0;
    decision->state = 0;
    decoder->channel = PE_NO_CHANNEL;
    if (damage != PE_VALID || decoder->seal != full_seal_of(decoder)) {
        pe_reset(decoder);
        decision->reason = (uint8_t)(damage != PE_VALID ? damage : PE_CORRUPT_STATE);
        return true;
    }
    reason = store_frame(decoder, reason, sum);
    decoder->day_phase += pe_params_of(decoder->stream.bindings)->model.frame_phase;
    if (decoder->past_wait) {
        decoder->past_wait--;
    }
    if (reason == PE_VALID) {
        reason = decide(decoder, decision);
    }
    if (reason != PE_VALID) {
        decoder->policy.run = decoder->policy.state = 0;
    }
    decision->reason = (uint8_t)reason;
    decoder->seal = full_seal_of(decoder);
    return true;
}

bool pe_push(pe_decoder *decoder, const int32_t *counts, pe_decision *decision)
{
    return pe_stream_push(&decoder->stream, counts) && pe_end_frame(decoder, decision);
}

bool pe_skip(pe_decoder *decoder, pe_reason reason, pe_decision *decision)
{
    return pe_stream_skip(&decoder->stream, (uint32_t)reason) && pe_end_frame(decoder, decision);
}

static void kind_reset(pe_stream *stream)
{
    pe_reset((pe_decoder *)stream);
}

static void kind_set_clock(pe_stream *stream, uint32_t second_of_day)
{
    pe_set_clock((pe_decoder *)stream, second_of_day);
}

static void kind_set_stimulating(pe_stream *stream, bool stimulating)
{
    pe_set_stimulating((pe_decoder *)stream, stimulating);
}

static void kind_end_frame(pe_stream *stream, pe_decision *decision)
{
    pe_end_frame((pe_decoder *)stream, decision);
}

const pe_kind pe_decoder_kind = {kind_reset, kind_set_clock, kind_set_stimulating, kind_end_frame};
