/* The kernels, and the layout of the generated constants. Applications need only pe.h.
 *
 * A name ending in _qN has N fractional bits. Each kernel's file argues that it cannot overflow.
 */
#ifndef PE_KERNELS_H
#define PE_KERNELS_H

#include "pe.h"

/* C99 leaves these to the compiler, and the kernels rely on them. */
typedef char pe_conversion_to_signed_wraps[(int32_t)UINT32_MAX == -1 ? 1 : -1];
typedef char pe_right_shift_is_arithmetic[(-3 >> 1) == -2 ? 1 : -1];

#define PE_HOUR_STEP_BITS 7

/* FFT bins from `first` up to, but not including, `stop`. Excluded ranges split a band into several. */
typedef struct {
    uint16_t band, first, stop;
} pe_bin_run;

typedef struct {
    uint32_t n_fft;
    const int32_t *sine_q31; /* [n_fft]: one turn */
    const uint16_t *order;   /* [n_fft / 2]: bit reversal */
} pe_fft_params;

typedef struct {
    pe_fft_params fft;
    const int32_t *taper;   /* [frame_samples]: a Hann window, scaled to leave the FFT its headroom */
    const pe_bin_run *runs; /* in order of band */
    uint32_t n_runs;
    uint32_t reciprocal_q32; /* 1 / frame_samples */
    int32_t log2_scale_q16;  /* from the FFT's units to uV^2 */
} pe_band_params;

typedef struct {
    int32_t rail_counts; /* at most 2^23 - 1 */
    int32_t flat_counts;
    uint32_t clipped_samples, stuck_samples;
} pe_quality_params;

/* One of the two is set: [lags][channels][bands], oldest lag first. */
typedef struct {
    const int16_t *narrow;
    const int32_t *wide;
} pe_weights;

typedef struct {
    pe_weights now, past;
    const int32_t *hour_scores; /* [2^PE_HOUR_STEP_BITS + 1] over a day, or null */
    int32_t bias;
    uint32_t history_frames; /* between remembered clips */
    uint32_t frame_phase;    /* one frame, in 2^-32 of a day */
    uint8_t history_clips;
    uint8_t shift;    /* from a sum of products to a score */
    bool is_sequence; /* a weight for every frame of the window, not one for their mean */
} pe_model_params;

/* The thresholds apply to direction * score, which rises with the probability of high pain. */
typedef struct {
    int32_t direction, on_from, off_below;
    uint16_t onset, termination;
} pe_policy_params;

struct pe_params {
    uint32_t fingerprint; /* of these constants, so that a host can tell which decoder a board holds */
    uint16_t n_channels, n_bands, frame_samples, window_frames, min_clean_frames;
    pe_band_params bands;
    pe_quality_params quality;
    pe_model_params model;
    pe_policy_params policy;
};

/* What one pass over a channel's frame finds. */
typedef struct {
    int64_t total;
    int32_t low, high;
    uint32_t n_held; /* samples equal to the one before */
} pe_extent;

/* a * b / 2^32, rounded down: one instruction on a Cortex-M4. */
static inline int32_t pe_multiply_high(int32_t a, int32_t b)
{
#ifdef __ARM_ARCH_6M__ /* a Cortex-M0+ has no long multiply; halves give the same bits without a library call */
    const int32_t a1 = a >> 16, a0 = a & 0xFFFF, b1 = b >> 16, b0 = b & 0xFFFF;
    const int32_t first = a1 * b0 + (int32_t)((uint32_t)a0 * (uint32_t)b0 >> 16);

    return a1 * b1 + (first >> 16) + ((a0 * b1 + (first & 0xFFFF)) >> 16);
#else
    return (int32_t)(((int64_t)a * b) >> 32);
#endif
}

void pe_measure(const int32_t *counts, uint32_t n, pe_extent *extent);
pe_reason pe_range_fault(const pe_quality_params *limits, const pe_extent *extent);
pe_reason pe_hold_fault(const pe_quality_params *limits, const int32_t *counts, uint32_t n, const pe_extent *extent);

void pe_fft(const pe_fft_params *fft, int32_t *data);
uint64_t pe_bin_power(const pe_fft_params *fft, const int32_t *data, uint32_t first, uint32_t stop);

int16_t pe_log10_q11(uint64_t value, int32_t log2_scale_q16);

void pe_band_power(const pe_params *params, const int32_t *counts, const pe_extent *extent, int32_t *scratch,
                   int16_t *log_power_q11);

int32_t pe_score(pe_decoder *decoder);

uint8_t pe_policy_step(pe_policy *policy, const pe_policy_params *params, int32_t score);

#endif
