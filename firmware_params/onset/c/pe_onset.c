/* Decides at the end of each bin.
 *
 * Overflow: every counter stops at a size in pe_onset_params, so a detector can run for ever.
 * The state and the transition are each at most 2^30, so their product is at most 2^60.
 *
 * Damage: no field or array is read until the constants and the seal have been checked, and no index is kept in RAM.
 * A changed sample spoils its bin, and a broken seal starts the detector afresh. Each gives PE_ONSET_CORRUPT_STATE.
 */
#include "pe_onset_kernels.h"

#define WORDS(type) ((uint32_t)(sizeof(type) / sizeof(uint32_t)))

static uint32_t mix_64(uint32_t sum, int64_t value)
{
    return pe_mix(pe_mix(sum, (uint32_t)value), (uint32_t)((uint64_t)value >> 32));
}

static uint32_t seal_of(const pe_onset *detector)
{
    const pe_onset_params *params = pe_onset_params_of(detector);
    const uint32_t n_channels = params->head.n_channels;
    uint32_t sum = pe_mix_32(1, &detector->counts, WORDS(pe_onset_counts));

    if (params->live.n_taps) {
        sum = pe_mix(pe_mix(sum, (uint32_t)detector->match_sd_q22), (uint32_t)detector->white_sd_q22);
        sum = pe_mix_32(sum, pe_onset_lanes(detector), n_channels * WORDS(pe_onset_lane));
        return pe_mix_32(sum, pe_onset_echoes(detector), pe_onset_history_length(&params->live));
    }
    sum = mix_64(mix_64(sum, detector->center_q24), detector->sd_q24);
    sum = pe_mix(pe_mix(sum, (uint32_t)detector->latent_q16), (uint32_t)detector->previous_q16);
    for (uint32_t i = 0; i < n_channels; i++) {
        const pe_onset_channel *channel = pe_onset_channels(detector) + i;

        sum = pe_mix(mix_64(mix_64(sum, channel->levels_q8[0]), channel->levels_q8[1]), (uint32_t)channel->offset);
    }
    return pe_mix_32(sum, pe_onset_filters(detector), n_channels * params->paper.n_sections * WORDS(pe_onset_filter));
}

static void clear(volatile void *words, uint32_t n) /* volatile, or the loop becomes a call to memset */
{
    for (volatile uint32_t *word = (volatile uint32_t *)words; n > 0; n--) {
        *word++ = 0;
    }
}

/* The signal broke off. The baseline, the gate's levels and the refractory time carry on. */
static void restart(pe_onset *detector, pe_onset_reason reason)
{
    const pe_onset_params *params = pe_onset_params_of(detector);
    volatile pe_onset_counts *counts = &detector->counts;

    counts->settling = (uint32_t)reason;
    counts->hold = 0;
    counts->age = 0;
    counts->n_valid = 0;
    counts->n_in_block = 0;
    detector->latent_q16 = detector->previous_q16 = 0;
    if (params->live.n_taps) {
        for (uint32_t i = 0; i < params->head.n_channels; i++) {
            volatile pe_onset_lane *lane = pe_onset_lanes(detector) + i;

            lane->carried = 0;
            lane->previous = 0;
            lane->value = 0;
        }
        clear(pe_onset_echoes(detector), pe_onset_history_length(&params->live));
    }
}

/* Go back to where training left off. */
static void forget(pe_onset *detector)
{
    const pe_onset_params *params = pe_onset_params_of(detector);

    clear(&detector->counts, WORDS(pe_onset_counts));
    detector->center_q24 = (int64_t)params->paper.center_q16 * 256;
    detector->sd_q24 = INT64_C(1) << 24;
    detector->match_sd_q22 = detector->white_sd_q22 = PE_ONSET_ONE_Q22;
    for (uint32_t i = 0; i < params->head.n_channels; i++) {
        if (params->live.n_taps) {
            pe_onset_lanes(detector)[i].level_q8 = params->gauges[i].first_level * 256;
            pe_onset_lanes(detector)[i].n_flat = 0;
        } else {
            pe_onset_channel *channel = pe_onset_channels(detector) + i;

            channel->levels_q8[0] = (int64_t)params->gauges[2 * i].first_level * 256;
            channel->levels_q8[1] = (int64_t)params->gauges[2 * i + 1].first_level * 256;
            channel->offset = 0;
            clear(pe_onset_filters(detector) + i * params->paper.n_sections,
                  params->paper.n_sections * WORDS(pe_onset_filter));
        }
    }
    restart(detector, PE_ONSET_WARMING_UP);
    detector->seal = seal_of(detector);
}

void pe_onset_reset(pe_onset *detector)
{
    pe_stream_restart(&detector->stream);
    if (pe_stream_check(&detector->stream) == PE_VALID) {
        forget(detector);
    }
}

static void start(pe_onset *detector, const pe_onset_params *params, int32_t *samples, void *first, void *second)
{
    void *arrays[PE_ARRAYS];

    for (int i = 0; i < PE_ARRAYS; i++) {
        arrays[i] = i ? second : first;
    }
    pe_stream_init(&detector->stream, &params->head, samples, arrays);
    pe_onset_reset(detector);
}

void pe_onset_init(pe_onset *detector, const pe_onset_params *params, int32_t *samples, pe_onset_channel *channels,
                   pe_onset_filter *filters)
{
    start(detector, params, samples, channels, filters);
}

void pe_onset_init_live(pe_onset *detector, const pe_onset_params *params, int32_t *samples, pe_onset_lane *lanes,
                        int32_t *history)
{
    start(detector, params, samples, lanes, history);
}

/* Each of these two scores a bin that has no fault, or says why it has no score. */
static pe_onset_reason analyse_paper(pe_onset *detector, pe_onset_decision *decision)
{
    pe_onset_reason reason = (pe_onset_reason)detector->counts.settling;
    int32_t evidence_q16;

    pe_onset_filter_bin(detector);
    evidence_q16 = pe_onset_evidence_q16(detector);
    detector->counts.settling = PE_ONSET_VALID;
    if (reason == PE_ONSET_VALID && pe_onset_gate(detector)) {
        reason = PE_ONSET_ARTEFACT;
    }
    if (reason == PE_ONSET_VALID) {
        pe_onset_score(detector, evidence_q16, decision);
    } else { /* a Kalman step with nothing observed */
        const int64_t product = (int64_t)pe_onset_params_of(detector)->paper.transition_q30 * detector->latent_q16;

        detector->latent_q16 = (int32_t)pe_onset_round(product, 30);
    }
    return reason;
}

static pe_onset_reason analyse_live(pe_onset *detector, pe_onset_decision *decision)
{
    pe_onset_counts *counts = &detector->counts;

    if (counts->age >= 2) {
        pe_onset_live_gate(detector);
    }
    pe_onset_live_match(detector);
    if (counts->age <= pe_onset_params_of(detector)->live.n_taps) {
        counts->age++;
        return (pe_onset_reason)counts->settling;
    }
    if (counts->hold) {
        counts->n_valid = 0;
        return PE_ONSET_ARTEFACT;
    }
    decision->score = decision->margin = pe_onset_live_score(detector);
    return PE_ONSET_VALID;
}

static pe_onset_reason analyse(pe_onset *detector, pe_onset_reason fault, uint32_t sum, pe_onset_decision *decision)
{
    const bool is_live = pe_onset_params_of(detector)->live.n_taps != 0;

    if (fault == PE_ONSET_VALID) {
        fault = is_live ? pe_onset_live_values(detector, sum) : pe_onset_fault(detector, sum);
    }
    if (fault != PE_ONSET_VALID) {
        restart(detector, PE_ONSET_RECOVERING);
        return fault;
    }
    return is_live ? analyse_live(detector, decision) : analyse_paper(detector, decision);
}

/* The two lists of reasons agree up to PE_FLAT. */
static pe_onset_reason own_reason(pe_reason reason)
{
    if (reason <= PE_FLAT) {
        return (pe_onset_reason)reason;
    }
    if (reason == PE_ARTEFACT) {
        return PE_ONSET_ARTEFACT;
    }
    return reason == PE_CORRUPT_CONSTANTS ? PE_ONSET_CORRUPT_CONSTANTS : PE_ONSET_CORRUPT_STATE;
}

static pe_reason shared_reason(pe_onset_reason reason)
{
    if (reason <= PE_ONSET_FLAT) {
        return (pe_reason)reason;
    }
    if (reason == PE_ONSET_ARTEFACT) {
        return PE_ARTEFACT;
    }
    return reason == PE_ONSET_CORRUPT_CONSTANTS ? PE_CORRUPT_CONSTANTS : PE_CORRUPT_STATE;
}

bool pe_onset_end_frame(pe_onset *detector, pe_onset_decision *decision)
{
    uint32_t sum;
    const pe_reason damage = pe_stream_check(&detector->stream), gap = pe_stream_close(&detector->stream, &sum);
    const pe_onset_params *params = pe_onset_params_of(detector);

    decision->score = decision->margin = 0;
    decision->state = 0;
    if (damage != PE_VALID) {
        detector->counts.settling = PE_ONSET_CORRUPT_STATE; /* breaks the seal, in case the damage passes */
        decision->reason = (uint8_t)own_reason(damage);
        return true;
    }
    if (detector->seal != seal_of(detector)) {
        forget(detector);
        decision->reason = PE_ONSET_CORRUPT_STATE;
        return true;
    }
    decision->reason = (uint8_t)analyse(detector, own_reason(gap), sum, decision);
    if (detector->counts.refractory) {
        detector->counts.refractory--;
    } else if (decision->reason == PE_ONSET_VALID && decision->margin > params->threshold_q16) {
        decision->state = 1;
        detector->counts.refractory = params->refractory_bins;
    }
    detector->seal = seal_of(detector);
    return true;
}

bool pe_onset_push(pe_onset *detector, const int32_t *counts, pe_onset_decision *decision)
{
    return pe_stream_push(&detector->stream, counts) && pe_onset_end_frame(detector, decision);
}

bool pe_onset_skip(pe_onset *detector, pe_onset_reason reason, pe_onset_decision *decision)
{
    return pe_stream_skip(&detector->stream, (uint32_t)shared_reason(reason)) && pe_onset_end_frame(detector, decision);
}

static void kind_reset(pe_stream *stream)
{
    pe_onset_reset((pe_onset *)(void *)stream);
}

/* The link carries Z, and no margin. */
static void kind_end_frame(pe_stream *stream, pe_decision *decision)
{
    pe_onset_decision own;

    pe_onset_end_frame((pe_onset *)(void *)stream, &own);
    decision->score = own.score;
    decision->state = own.state;
    decision->reason = (uint8_t)shared_reason((pe_onset_reason)own.reason);
}

const pe_kind pe_onset_kind = {kind_reset, NULL, NULL, kind_end_frame};
