/* What adapts: the gate's levels, the Kalman filter's state, and the baseline that makes a Z-score of it.
 *
 * Overflow: a level or the centre moves part of the way toward a value below 2^38, and so stays below it.
 * A rate is below 2^21, a ratio below 2^23 and the SD at most 2^32. The largest product, of a ratio and a
 * level, is below 2^61; the largest numerator is below 2^55.
 */
#include "pe_onset_kernels.h"

#define ONE_Q24 (INT64_C(1) << 24)
#define PRIOR_BINS 10                     /* what training's values count for, against the bins of a new stream */
#define CLIP 2                            /* a bin counts for no more than this many SDs, or times the level */
#define SD_PER_MEAN_Q24 INT64_C(21484462) /* 1 / mean of min(|Z|, CLIP), for Gaussian Z */
#define SD_RANGE 256

/* Rounds toward zero and saturates. By long division, so that no core needs a library for it. */
static int32_t divide(int64_t numerator, int64_t denominator)
{
    int64_t rest = numerator < 0 ? -numerator : numerator, part = denominator * (INT64_C(1) << 29);
    int32_t quotient = 0;

    for (int bit = 0; bit < 30; bit++, part >>= 1) {
        quotient *= 2;
        if (rest >= part) {
            rest -= part;
            quotient++;
        }
    }
    return numerator < 0 ? -quotient : quotient;
}

/* Counts a bin, and gives its weight: a plain average at first, then an exponential one. */
static int64_t next_rate_q24(const pe_onset_params *params, uint32_t *n_seen)
{
    const uint32_t n = PRIOR_BINS + *n_seen;

    *n_seen += n < params->memory_bins;
    return divide(ONE_Q24, n);
}

/* True if the bin is artefact. Levels follow such bins too, or a lasting change of gain would shut the gate. */
bool pe_onset_gate(pe_onset *detector)
{
    const pe_onset_params *params = detector->params;
    const int64_t rate_q24 = next_rate_q24(params, &detector->n_levels);

    if (detector->hold) {
        detector->hold--;
    }
    for (uint32_t i = 0; i < 2 * params->n_channels; i++) {
        const pe_onset_gauge *gauge = params->gauges + i;
        const int64_t measure = detector->channels[i / 2].measures[i % 2];
        int64_t *level_q8 = detector->channels[i / 2].levels_q8 + i % 2;

        if (measure > gauge->ceiling || (measure > gauge->floor && measure * 65536 > gauge->ratio_q8 * *level_q8)) {
            detector->hold = params->hold_bins + 1;
        }
        *level_q8 += pe_onset_round(rate_q24 * (pe_onset_clamp(measure * 256, 0, CLIP * *level_q8) - *level_q8), 24);
        if (*level_q8 < params->min_level_q8) {
            *level_q8 = params->min_level_q8;
        }
    }
    return detector->hold > 0;
}

/* Huber estimates of centre and scale. */
static void adapt(pe_onset *detector, int64_t distance_q24)
{
    const int64_t rate_q24 = next_rate_q24(detector->params, &detector->n_scored), sd_q24 = detector->sd_q24;
    const int64_t clipped = pe_onset_clamp(distance_q24, -CLIP * sd_q24, CLIP * sd_q24);
    const int64_t size = pe_onset_round((clipped < 0 ? -clipped : clipped) * SD_PER_MEAN_Q24, 24);

    detector->center_q24 += pe_onset_round(rate_q24 * clipped, 24);
    detector->sd_q24 = pe_onset_clamp(sd_q24 + pe_onset_round(rate_q24 * (size - sd_q24), 24), ONE_Q24 / SD_RANGE,
                                      ONE_Q24 * SD_RANGE);
}

/* Fills in the score and the margin. The baseline takes in the bin only after it has been scored. */
void pe_onset_score(pe_onset *detector, int32_t evidence_q16, pe_onset_decision *decision)
{
    const pe_onset_params *params = detector->params;
    const int64_t kept_q16 = pe_onset_round((int64_t)params->decay_q30 * detector->latent_q16, 30);
    int64_t distance_q24, beyond_q24;

    detector->latent_q16 = pe_onset_saturate(kept_q16 + evidence_q16 - params->bias_q16);
    distance_q24 = (int64_t)detector->latent_q16 * 256 - detector->center_q24;
    beyond_q24 = (distance_q24 < 0 ? -distance_q24 : distance_q24) - (int64_t)params->interval_q16 * 256;
    decision->score = divide(distance_q24 * 65536, detector->sd_q24);
    decision->margin = divide(beyond_q24 * 65536, detector->sd_q24);
    detector->excursion -= detector->excursion > 0;
    if (!detector->excursion && (decision->score > 3 * INT32_C(65536) || decision->score < -3 * INT32_C(65536))) {
        detector->excursion = params->skip_bins + params->skip_bins / 2;
    }
    if (detector->excursion <= params->skip_bins / 2) {
        adapt(detector, distance_q24);
    }
}
