/* Gathers samples into bins, and decides at the end of each.
 *
 * Overflow: every counter stops at a size in pe_onset_params, so a detector can run for ever.
 * The state and the transition are each at most 2^30, so their product is at most 2^60.
 */
#include "pe_onset_kernels.h"

/* The signal broke off. The baseline, the gate's levels and the refractory time carry on. */
static void restart(pe_onset *detector, pe_onset_reason reason)
{
    detector->settling = (uint8_t)reason;
    detector->latent_q16 = detector->previous_q16 = 0;
    detector->hold = 0;
}

void pe_onset_init(pe_onset *detector, const pe_onset_params *params, int32_t *samples, pe_onset_channel *channels,
                   pe_onset_filter *filters)
{
    detector->params = params;
    detector->samples = samples;
    detector->channels = channels;
    detector->filters = filters;
    detector->center_q24 = (int64_t)params->center_q16 * 256;
    detector->sd_q24 = INT64_C(1) << 24;
    detector->n_samples = detector->n_levels = detector->n_scored = detector->refractory = detector->excursion = 0;
    detector->gap = PE_ONSET_VALID;
    for (uint32_t i = 0; i < 2 * params->n_channels; i++) {
        channels[i / 2].levels_q8[i % 2] = (int64_t)params->gauges[i].first_level * 256;
    }
    restart(detector, PE_ONSET_WARMING_UP);
}

/* Scores the bin, or says why it has no score. */
static pe_onset_reason analyse_bin(pe_onset *detector, pe_onset_decision *decision)
{
    pe_onset_reason reason = detector->gap ? (pe_onset_reason)detector->gap : pe_onset_fault(detector);
    int32_t evidence_q16;

    if (reason != PE_ONSET_VALID) {
        restart(detector, PE_ONSET_RECOVERING);
        return reason;
    }
    pe_onset_filter_bin(detector);
    evidence_q16 = pe_onset_evidence_q16(detector);
    reason = (pe_onset_reason)detector->settling;
    detector->settling = PE_ONSET_VALID;
    if (reason == PE_ONSET_VALID && pe_onset_gate(detector)) {
        reason = PE_ONSET_ARTEFACT;
    }
    if (reason == PE_ONSET_VALID) {
        pe_onset_score(detector, evidence_q16, decision);
    } else { /* a Kalman step with nothing observed */
        const int64_t product = (int64_t)detector->params->transition_q30 * detector->latent_q16;

        detector->latent_q16 = (int32_t)pe_onset_round(product, 30);
    }
    return reason;
}

static bool end_bin(pe_onset *detector, pe_onset_decision *decision)
{
    decision->score = decision->margin = 0;
    decision->state = 0;
    decision->reason = (uint8_t)analyse_bin(detector, decision);
    if (detector->refractory) {
        detector->refractory--;
    } else if (decision->reason == PE_ONSET_VALID && decision->margin > detector->params->threshold_q16) {
        decision->state = 1;
        detector->refractory = detector->params->refractory_bins;
    }
    detector->n_samples = 0;
    detector->gap = PE_ONSET_VALID;
    return true;
}

bool pe_onset_push(pe_onset *detector, const int32_t *counts, pe_onset_decision *decision)
{
    const uint32_t n = detector->params->bin_samples, n_channels = detector->params->n_channels;
    int32_t *column = detector->samples + detector->n_samples;

    for (uint32_t channel = 0; channel < n_channels; channel++) {
        column[channel * n] = counts[channel];
    }
    return ++detector->n_samples == n && end_bin(detector, decision);
}

bool pe_onset_skip(pe_onset *detector, pe_onset_reason reason, pe_onset_decision *decision)
{
    detector->gap = (uint8_t)(reason == PE_ONSET_VALID ? PE_ONSET_LOST_PACKETS : reason);
    return ++detector->n_samples == detector->params->bin_samples && end_bin(detector, decision);
}
