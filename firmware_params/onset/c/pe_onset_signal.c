/* From a bin of counts to the Kalman filter's evidence, or the template's match: quality and filters.
 *
 * Overflow: a bin that is not railed is below 2^26 steps, and below 2^27 less its offset. Each section saturates
 * below 2^30. Its coefficients' sizes sum to at most 7 * 2^30, so its accumulator stays below 2^63. A sum of n
 * samples times reciprocal_q31 is below 2^61. A row's weights sum in size to below 2^31, so a projection is too.
 *
 * Live: the window's weights sum in size to below 2^29, so any counts give a sum below 2^60, and unrailed ones a
 * value below 2^27 steps. The high-pass at most doubles that. A filter's taps sum in size to at most 2^32, and
 * what it reads is below 2^30.
 */
#include "pe_onset_kernels.h"

static int32_t bin_mean(const pe_onset_params *params, int64_t total)
{
    return (int32_t)pe_onset_round(total * params->paper.reciprocal_q31, 31);
}

static int64_t sum(const int32_t *samples, uint32_t n)
{
    int64_t total = 0;

    for (uint32_t i = 0; i < n; i++) {
        total += samples[i];
    }
    return total;
}

pe_onset_reason pe_onset_fault(const pe_onset *detector, uint32_t expected)
{
    const pe_onset_params *params = pe_onset_params_of(detector);
    const int32_t *counts = pe_onset_samples(detector);

    for (uint32_t channel = 0; channel < params->head.n_channels; channel++) {
        int32_t low = INT32_MAX, high = INT32_MIN;

        for (uint32_t i = 0; i < params->head.frame_samples; i++, counts++) {
            low = *counts < low ? *counts : low;
            high = *counts > high ? *counts : high;
            expected -= (uint32_t)*counts;
        }
        if (low <= -params->rail_counts || high >= params->rail_counts) {
            return PE_ONSET_RAILED;
        }
        if (high - low <= params->flat_counts) {
            return PE_ONSET_FLAT;
        }
    }
    return expected ? PE_ONSET_CORRUPT_STATE : PE_ONSET_VALID;
}

/* A bin through one section in direct form I. With no `out`, it returns the sum of the output's sizes.
 * What rounding drops is carried to the next sample: a pole at 1 Hz would otherwise turn it into an offset. */
static inline int64_t biquad(const pe_onset_section *section, pe_onset_filter *filter, const int32_t *in, int32_t *out,
                             uint32_t n)
{
    const int32_t b0 = section->b0, b1 = section->b1, b2 = section->b2, c1 = -section->a1, c2 = -section->a2;
    int32_t x1 = filter->x1, x2 = filter->x2, y1 = filter->y1, y2 = filter->y2;
    uint32_t carry = (uint32_t)filter->carry;
    int64_t size = 0;

    for (uint32_t i = 0; i < n; i++) {
        const int32_t x = in[i];
        const int64_t total = (int64_t)carry + (int64_t)b0 * x + (int64_t)b1 * x1 + (int64_t)b2 * x2 +
                              (int64_t)c1 * y1 + (int64_t)c2 * y2;
        const bool is_small = (uint32_t)(total >> 32) + (UINT32_C(1) << 27) < UINT32_C(1) << 28;

        carry = (uint32_t)total & PE_ONSET_LIMIT;
        x2 = x1;
        x1 = x;
        y2 = y1;
        y1 = is_small ? (int32_t)(total >> 30) : pe_onset_saturate(total >> 30); /* the same, but quicker */
        if (out) {
            out[i] = y1;
        } else {
            size += pe_onset_magnitude(y1);
        }
    }
    filter->x1 = x1;
    filter->x2 = x2;
    filter->y1 = y1;
    filter->y2 = y2;
    filter->carry = (int32_t)carry;
    return size;
}

static void start_channel(const pe_onset_params *params, const int32_t *counts, pe_onset_channel *channel,
                          volatile pe_onset_filter *filters) /* volatile, or the loop becomes a call to memset */
{
    const int64_t total = sum(counts, params->head.frame_samples);

    channel->offset = bin_mean(params, total * (INT32_C(1) << params->input_shift));
    for (uint32_t i = 0; i < params->paper.n_sections; i++) {
        filters[i].x1 = filters[i].x2 = 0;
        filters[i].y1 = filters[i].y2 = filters[i].carry = 0;
    }
}

/* Band-passes a channel's bin in place, and takes the gate's two measures of it. */
static void filter_channel(const pe_onset_params *params, int32_t *samples, pe_onset_channel *channel,
                           pe_onset_filter *filters)
{
    const pe_onset_section *sections = params->paper.sections_q30;
    const uint32_t n = params->head.frame_samples, last = params->paper.n_sections - 1;
    const int32_t steps_per_count = INT32_C(1) << params->input_shift, offset = channel->offset;
    int32_t peak = 0;

    for (uint32_t i = 0; i < n; i++) {
        samples[i] = samples[i] * steps_per_count - offset;
    }
    for (uint32_t k = 0; k < last; k++) {
        biquad(sections + k, filters + k, samples, samples, n);
    }
    for (uint32_t i = 0; i < n; i++) {
        peak = pe_onset_magnitude(samples[i]) > peak ? pe_onset_magnitude(samples[i]) : peak;
    }
    channel->measures[0] = peak;
    channel->measures[1] = bin_mean(params, biquad(sections + last, filters + last, samples, 0, n));
}

void pe_onset_filter_bin(pe_onset *detector)
{
    const pe_onset_params *params = pe_onset_params_of(detector);

    for (uint32_t channel = 0; channel < params->head.n_channels; channel++) {
        int32_t *samples = pe_onset_samples(detector) + channel * params->head.frame_samples;
        pe_onset_filter *filters = pe_onset_filters(detector) + channel * params->paper.n_sections;

        if (detector->counts.settling) {
            start_channel(params, samples, pe_onset_channels(detector) + channel, filters);
        }
        filter_channel(params, samples, pe_onset_channels(detector) + channel, filters);
    }
}

/* One row of weights on one column of the bin. */
static int32_t project_q16(const pe_onset_params *params, uint32_t row, const int32_t *column)
{
    const int32_t *weights = params->weights + row * params->head.n_channels;
    int64_t total = 0;

    for (uint32_t channel = 0; channel < params->head.n_channels; channel++) {
        total += (int64_t)weights[channel] * column[channel * params->head.frame_samples];
    }
    return pe_onset_saturate(pe_onset_round(total, params->weight_shift));
}

static int32_t rectified_q16(const pe_onset_params *params, const int32_t *samples)
{
    int64_t total = 0;

    for (uint32_t row = 0; row < params->paper.n_rows; row++) {
        int64_t size = 0;

        for (uint32_t i = 0; i < params->head.frame_samples; i++) {
            size += pe_onset_magnitude(project_q16(params, row, samples + i));
        }
        total += params->paper.signs[row] * bin_mean(params, size);
    }
    return pe_onset_saturate(total);
}

/* The Kalman gain times the bin's values. It uses up the bin. */
int32_t pe_onset_evidence_q16(pe_onset *detector)
{
    const pe_onset_params *params = pe_onset_params_of(detector);
    const int32_t previous_q16 = detector->previous_q16;

    if (params->paper.amplitude == PE_ONSET_RECTIFIED) {
        return rectified_q16(params, pe_onset_samples(detector));
    }
    for (uint32_t channel = 0; channel < params->head.n_channels; channel++) {
        int32_t *samples = pe_onset_samples(detector) + channel * params->head.frame_samples;

        samples[0] = bin_mean(params, sum(samples, params->head.frame_samples));
    }
    detector->previous_q16 = project_q16(params, 0, pe_onset_samples(detector));
    if (params->paper.amplitude == PE_ONSET_MEAN) {
        return detector->previous_q16;
    }
    return pe_onset_saturate(detector->previous_q16 - previous_q16);
}

#define FLAT_BINS 5 /* a few equal samples are common, so a lead is flat only after this many flat bins */

/* Checks the bin, and gives each lane its next value. The first two bins after a start leave the values at 0. */
pe_onset_reason pe_onset_live_values(pe_onset *detector, uint32_t expected)
{
    const pe_onset_params *params = pe_onset_params_of(detector);
    const uint32_t n = params->head.frame_samples;
    const int32_t steps_per_count = INT32_C(1) << params->input_shift;
    const int32_t *counts = pe_onset_samples(detector);
    pe_onset_lane *const first = pe_onset_lanes(detector), *const end = first + params->head.n_channels;
    pe_onset_reason fault = PE_ONSET_VALID;

    for (pe_onset_lane *lane = first; lane < end; lane++) {
        const int32_t *window_q28 = params->live.window_q28;
        int32_t low = *counts, high = *counts, smooth;
        int64_t older = 0, newer = 0;

        for (const int32_t *const last = counts + n; counts < last; counts++, window_q28 += 2) {
            const int32_t count = *counts;

            low = count < low ? count : low;
            high = count > high ? count : high;
            expected -= (uint32_t)count;
            older += (int64_t)count * window_q28[0];
            newer += (int64_t)count * window_q28[1];
        }
        if (low <= -params->rail_counts || high >= params->rail_counts) {
            for (lane = first; lane < end; lane++) {
                lane->n_flat = 0;
            }
            return PE_ONSET_RAILED;
        }
        if (high - low > params->flat_counts) {
            lane->n_flat = 0;
        } else if (lane->n_flat < FLAT_BINS - 1) {
            lane->n_flat++;
        } else {
            fault = PE_ONSET_FLAT;
        }
        smooth = lane->carried + (int32_t)((newer * steps_per_count) >> 28);
        if (detector->counts.age >= 2) {
            lane->value = (int32_t)pe_onset_round((int64_t)params->live.pole_q30 * lane->value, 30);
            lane->value += smooth - lane->previous;
        }
        lane->carried = (int32_t)((older * steps_per_count) >> 28);
        lane->previous = smooth;
    }
    return expected ? PE_ONSET_CORRUPT_STATE : fault;
}

/* Puts a value at the head of `n` earlier ones, and returns the first `n_taps` through a filter. */
static int32_t shift_in(int32_t *history, uint32_t n, int32_t value, const int32_t *taps_q24, uint32_t n_taps)
{
    int64_t total = 0;
    uint32_t i = 0;

    for (; i < n_taps; i++) {
        const int32_t earlier = history[i];

        total += (int64_t)taps_q24[i] * value;
        history[i] = value;
        value = earlier;
    }
    for (; i < n; i++) {
        const int32_t earlier = history[i];

        history[i] = value;
        value = earlier;
    }
    return pe_onset_saturate(pe_onset_round(total, 24));
}

/* The lanes through the spatial filter, the whitening filter and the template. */
void pe_onset_live_match(pe_onset *detector)
{
    const pe_onset_params *params = pe_onset_params_of(detector);
    const pe_onset_live *live = &params->live;
    const pe_onset_lane *lanes = pe_onset_lanes(detector);
    int32_t *white = pe_onset_white(detector), value;
    int64_t total = 0;

    for (uint32_t channel = 0; channel < params->head.n_channels; channel++) {
        total += (int64_t)params->weights[channel] * lanes[channel].value;
    }
    value = pe_onset_saturate(pe_onset_round(total, params->weight_shift));
    value = shift_in(white + live->spike_bins, live->n_whitening, value, live->whitening_q24, live->n_whitening);
    value = shift_in(white, live->spike_bins, value, live->template_q24, live->n_taps);
    shift_in(pe_onset_matches(detector), live->n_taps, value, NULL, 0);
    if (++detector->counts.n_in_block == live->n_taps) {
        detector->counts.n_in_block = 0;
        shift_in(pe_onset_echoes(detector), PE_ONSET_ECHO_BLOCKS, 0, NULL, 0);
    }
}
