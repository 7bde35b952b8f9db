/* What adapts: the gate's levels, the Kalman filter's state, and the baseline that makes a Z-score of it.
 *
 * Overflow: a level or the centre moves part of the way toward a value below 2^38, and so stays below it.
 * A rate is below 2^21, a ratio below 2^23 and the SD at most 2^32. The largest product, of a ratio and a
 * level, is below 2^61; the largest numerator is below 2^55.
 *
 * Live: a level or an SD is at most 2^30 in its format, spike_sds is 1 to 100, and per_echo at most 1. So a divisor
 * is 2^8 to 2^31, and the largest product, of a clipped size and SD_PER_MEAN_Q24, is below 2^56.
 */
#include "pe_onset_kernels.h"

#define ONE_Q24 (INT64_C(1) << 24)
#define PRIOR_BINS 10                     /* what training's values count for, against the bins of a new stream */
#define CLIP 2                            /* a bin counts for no more than this many SDs, or times the level */
#define SD_PER_MEAN_Q24 INT64_C(21484462) /* 1 / mean of min(|Z|, CLIP), for Gaussian Z */
#define SD_RANGE 256
#define LIVE_PRIOR_BINS UINT32_C(100)
#define EXCURSION_Q16 (3 * INT32_C(65536))
#define MOST_LEVEL (INT32_C(1) << 22) /* in steps: about a sixteenth of the rail */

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
static int32_t next_rate_q24(const pe_onset_params *params, uint32_t *n_seen)
{
    uint32_t n = (params->live.n_taps ? LIVE_PRIOR_BINS : PRIOR_BINS) + *n_seen, rest = 8, rate_q24 = 0;

    *n_seen += n < params->memory_bins;
    n = n < params->memory_bins ? n : params->memory_bins;
    for (int bit = 0; bit < 21; bit++) { /* 2^24 / n, for n over 8 */
        rest *= 2;
        rate_q24 *= 2;
        if (rest >= n) {
            rest -= n;
            rate_q24++;
        }
    }
    return (int32_t)rate_q24;
}

/* Whether the baseline may use a valid bin. After Z passes 3, skip_bins are left out, and half as many are not. */
static bool is_quiet(pe_onset *detector, int32_t z_q16)
{
    const uint32_t skip_bins = pe_onset_params_of(detector)->skip_bins;
    uint32_t *left = &detector->counts.excursion;

    *left -= *left > 0;
    if (z_q16 > EXCURSION_Q16 && !*left) {
        *left = skip_bins + skip_bins / 2;
    }
    return *left <= skip_bins / 2;
}

static bool trips(const pe_onset_gauge *gauge, int32_t measure, int64_t level_q8)
{
    return measure > gauge->ceiling || (measure > gauge->floor && measure * INT64_C(65536) > gauge->ratio_q8 * level_q8);
}

/* True if the bin is artefact. Levels follow such bins too, or a lasting change of gain would shut the gate. */
bool pe_onset_gate(pe_onset *detector)
{
    const pe_onset_params *params = pe_onset_params_of(detector);
    const int64_t rate_q24 = next_rate_q24(params, &detector->counts.n_levels);
    pe_onset_channel *channels = pe_onset_channels(detector);

    detector->counts.hold -= detector->counts.hold > 0;
    for (uint32_t i = 0; i < 2 * params->head.n_channels; i++) {
        const int64_t measure = channels[i / 2].measures[i % 2];
        int64_t *level_q8 = channels[i / 2].levels_q8 + i % 2;

        if (trips(params->gauges + i, (int32_t)measure, *level_q8)) {
            detector->counts.hold = params->hold_bins + 1;
        }
        *level_q8 += pe_onset_round(rate_q24 * (pe_onset_clamp(measure * 256, 0, CLIP * *level_q8) - *level_q8), 24);
        if (*level_q8 < params->min_level_q8) {
            *level_q8 = params->min_level_q8;
        }
    }
    return detector->counts.hold > 0;
}

/* Huber estimates of centre and scale. */
static void adapt(pe_onset *detector, int64_t distance_q24)
{
    const int64_t rate_q24 = next_rate_q24(pe_onset_params_of(detector), &detector->counts.n_scored);
    const int64_t sd_q24 = detector->sd_q24;
    const int64_t clipped = pe_onset_clamp(distance_q24, -CLIP * sd_q24, CLIP * sd_q24);
    const int64_t size = pe_onset_round((clipped < 0 ? -clipped : clipped) * SD_PER_MEAN_Q24, 24);

    detector->center_q24 += pe_onset_round(rate_q24 * clipped, 24);
    detector->sd_q24 = pe_onset_clamp(sd_q24 + pe_onset_round(rate_q24 * (size - sd_q24), 24), ONE_Q24 / SD_RANGE,
                                      ONE_Q24 * SD_RANGE);
}

/* Fills in the score and the margin. The baseline takes in the bin only after it has been scored. */
void pe_onset_score(pe_onset *detector, int32_t evidence_q16, pe_onset_decision *decision)
{
    const pe_onset_params *params = pe_onset_params_of(detector);
    const int64_t kept_q16 = pe_onset_round((int64_t)params->paper.decay_q30 * detector->latent_q16, 30);
    int64_t distance_q24, beyond_q24;

    detector->latent_q16 = pe_onset_saturate(kept_q16 + evidence_q16 - params->paper.bias_q16);
    distance_q24 = (int64_t)detector->latent_q16 * 256 - detector->center_q24;
    beyond_q24 = (distance_q24 < 0 ? -distance_q24 : distance_q24) - (int64_t)params->paper.interval_q16 * 256;
    decision->score = divide(distance_q24 * 65536, detector->sd_q24);
    decision->margin = divide(beyond_q24 * 65536, detector->sd_q24);
    if (is_quiet(detector, pe_onset_magnitude(decision->score))) {
        adapt(detector, distance_q24);
    }
}

void pe_onset_live_gate(pe_onset *detector)
{
    const pe_onset_params *params = pe_onset_params_of(detector);
    const int32_t rate_q24 = next_rate_q24(params, &detector->counts.n_levels), min_level_q8 = params->min_level_q8;
    const pe_onset_gauge *gauge = params->gauges;
    pe_onset_lane *lane = pe_onset_lanes(detector);

    detector->counts.hold -= detector->counts.hold > 0;
    for (uint32_t n = params->head.n_channels; n > 0; n--, lane++, gauge++) {
        const int32_t size = pe_onset_magnitude(lane->value), level_q8 = lane->level_q8;
        const int32_t size_q8 = (size < MOST_LEVEL ? size : MOST_LEVEL) * 256;
        const int32_t step_q8 = size_q8 - level_q8 < level_q8 ? size_q8 - level_q8 : level_q8;
        const int32_t next_q8 = level_q8 + (int32_t)pe_onset_round((int64_t)rate_q24 * step_q8, 24);

        if (trips(gauge, size, level_q8)) {
            detector->counts.hold = params->hold_bins + 1;
        }
        lane->level_q8 = next_q8 > min_level_q8 ? next_q8 : min_level_q8;
    }
}

/* A Huber estimate of scale, after one more value. */
static int32_t followed_q22(int32_t sd_q22, int32_t value_q16, int32_t rate_q24)
{
    const int64_t clipped = pe_onset_clamp((int64_t)pe_onset_magnitude(value_q16) * 64, 0, CLIP * (int64_t)sd_q22);
    const int64_t size = pe_onset_round(clipped * SD_PER_MEAN_Q24, 24);

    return (int32_t)pe_onset_clamp(sd_q22 + pe_onset_round(rate_q24 * (size - sd_q22), 24),
                                   PE_ONSET_ONE_Q22 / SD_RANGE, PE_ONSET_ONE_Q22 * SD_RANGE);
}

static int32_t largest_size(const int32_t *values, uint32_t n)
{
    int32_t largest = 0;

    for (; n > 0; n--, values++) {
        largest = pe_onset_magnitude(*values) > largest ? pe_onset_magnitude(*values) : largest;
    }
    return largest;
}

/* The match's usual SD, or more near a heartbeat: that is sharper than a response, and it repeats. */
static int32_t scale_q16(const pe_onset *detector)
{
    const pe_onset_live *live = &pe_onset_params_of(detector)->live;
    const int32_t spike = largest_size(pe_onset_white(detector), live->spike_bins);
    const int64_t echo = largest_size(pe_onset_echoes(detector), PE_ONSET_ECHO_BLOCKS);
    const int64_t limit = pe_onset_round((int64_t)live->spike_sds_q16 * detector->white_sd_q22, 22);
    const int32_t by_echo = (int32_t)pe_onset_round(echo * live->per_echo_q16, 16);
    int32_t scale = (int32_t)pe_onset_round(detector->match_sd_q22, 6);

    if (spike > limit) {
        scale = divide((int64_t)scale * spike, limit);
    }
    return by_echo > scale ? by_echo : scale;
}

/* Z of a valid bin. What is remembered is one template old, so it never holds the start of this response. */
int32_t pe_onset_live_score(pe_onset *detector)
{
    const pe_onset_params *params = pe_onset_params_of(detector);
    const uint32_t oldest = params->live.n_taps - 1;
    const int32_t *matches = pe_onset_matches(detector);
    const int32_t z_q16 = divide(matches[0] * INT64_C(65536), scale_q16(detector));
    const bool may_adapt = is_quiet(detector, z_q16);
    int32_t *echo = pe_onset_echoes(detector);

    if (detector->counts.n_valid < oldest) {
        detector->counts.n_valid++;
        return z_q16;
    }
    *echo = matches[oldest] > *echo ? matches[oldest] : *echo;
    if (may_adapt) {
        const int32_t rate_q24 = next_rate_q24(params, &detector->counts.n_scored);

        detector->match_sd_q22 = followed_q22(detector->match_sd_q22, matches[oldest], rate_q24);
        detector->white_sd_q22 = followed_q22(detector->white_sd_q22, pe_onset_white(detector)[oldest], rate_q24);
    }
    return z_q16;
}
