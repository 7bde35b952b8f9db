/* From a bin of counts to the Kalman filter's evidence: quality, filters and the spatial matrix.
 *
 * Overflow: a bin that is not railed is below 2^26 steps, and below 2^27 less its offset. Each section saturates
 * below 2^30. Its coefficients' sizes sum to at most 7 * 2^30, so its accumulator stays below 2^63. A sum of n
 * samples times reciprocal_q31 is below 2^61. A row's weights sum in size to below 2^31, so a projection is too.
 */
#include "pe_onset_kernels.h"

static int32_t magnitude(int32_t value)
{
    return value < 0 ? -value : value;
}

static int32_t bin_mean(const pe_onset_params *params, int64_t total)
{
    return (int32_t)pe_onset_round(total * params->reciprocal_q31, 31);
}

static int64_t sum(const int32_t *samples, uint32_t n)
{
    int64_t total = 0;

    for (uint32_t i = 0; i < n; i++) {
        total += samples[i];
    }
    return total;
}

pe_onset_reason pe_onset_fault(const pe_onset *detector)
{
    const pe_onset_params *params = detector->params;
    const int32_t *counts = detector->samples;

    for (uint32_t channel = 0; channel < params->n_channels; channel++) {
        int32_t low = INT32_MAX, high = INT32_MIN;

        for (uint32_t i = 0; i < params->bin_samples; i++, counts++) {
            low = *counts < low ? *counts : low;
            high = *counts > high ? *counts : high;
        }
        if (low <= -params->rail_counts || high >= params->rail_counts) {
            return PE_ONSET_RAILED;
        }
        if (high - low <= params->flat_counts) {
            return PE_ONSET_FLAT;
        }
    }
    return PE_ONSET_VALID;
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
            size += magnitude(y1);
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
    channel->offset = bin_mean(params, sum(counts, params->bin_samples) * (INT32_C(1) << params->input_shift));
    for (uint32_t i = 0; i < params->n_sections; i++) {
        filters[i].x1 = filters[i].x2 = 0;
        filters[i].y1 = filters[i].y2 = filters[i].carry = 0;
    }
}

/* Band-passes a channel's bin in place, and takes the gate's two measures of it. */
static void filter_channel(const pe_onset_params *params, int32_t *samples, pe_onset_channel *channel,
                           pe_onset_filter *filters)
{
    const pe_onset_section *sections = params->sections_q30;
    const uint32_t n = params->bin_samples, last = params->n_sections - 1;
    const int32_t steps_per_count = INT32_C(1) << params->input_shift, offset = channel->offset;
    int32_t peak = 0;

    for (uint32_t i = 0; i < n; i++) {
        samples[i] = samples[i] * steps_per_count - offset;
    }
    for (uint32_t k = 0; k < last; k++) {
        biquad(sections + k, filters + k, samples, samples, n);
    }
    for (uint32_t i = 0; i < n; i++) {
        peak = magnitude(samples[i]) > peak ? magnitude(samples[i]) : peak;
    }
    channel->measures[0] = peak;
    channel->measures[1] = bin_mean(params, biquad(sections + last, filters + last, samples, 0, n));
}

void pe_onset_filter_bin(pe_onset *detector)
{
    const pe_onset_params *params = detector->params;

    for (uint32_t channel = 0; channel < params->n_channels; channel++) {
        int32_t *samples = detector->samples + channel * params->bin_samples;
        pe_onset_filter *filters = detector->filters + channel * params->n_sections;

        if (detector->settling) {
            start_channel(params, samples, detector->channels + channel, filters);
        }
        filter_channel(params, samples, detector->channels + channel, filters);
    }
}

/* One row of weights on one column of the bin. */
static int32_t project_q16(const pe_onset_params *params, uint32_t row, const int32_t *column)
{
    const int32_t *weights = params->weights + row * params->n_channels;
    int64_t total = 0;

    for (uint32_t channel = 0; channel < params->n_channels; channel++) {
        total += (int64_t)weights[channel] * column[channel * params->bin_samples];
    }
    return pe_onset_saturate(pe_onset_round(total, params->weight_shift));
}

static int32_t rectified_q16(const pe_onset_params *params, const int32_t *samples)
{
    int64_t total = 0;

    for (uint32_t row = 0; row < params->n_rows; row++) {
        int64_t size = 0;

        for (uint32_t i = 0; i < params->bin_samples; i++) {
            size += magnitude(project_q16(params, row, samples + i));
        }
        total += params->signs[row] * bin_mean(params, size);
    }
    return pe_onset_saturate(total);
}

/* The Kalman gain times the bin's values. It uses up the bin. */
int32_t pe_onset_evidence_q16(pe_onset *detector)
{
    const pe_onset_params *params = detector->params;
    const int32_t previous_q16 = detector->previous_q16;

    if (params->amplitude == PE_ONSET_RECTIFIED) {
        return rectified_q16(params, detector->samples);
    }
    for (uint32_t channel = 0; channel < params->n_channels; channel++) {
        int32_t *samples = detector->samples + channel * params->bin_samples;

        samples[0] = bin_mean(params, sum(samples, params->bin_samples));
    }
    detector->previous_q16 = project_q16(params, 0, detector->samples);
    return params->amplitude == PE_ONSET_MEAN ? detector->previous_q16
                                              : pe_onset_saturate(detector->previous_q16 - previous_q16);
}
