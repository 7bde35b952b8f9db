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

/* Cortex-M4, M7, M33 and their like. Define PE_PORTABLE to leave out all assembly; the results are the same.
 * GCC's -fstack-protector-all would put its own code into the assembly, and overwrite arguments. */
#if defined(__GNUC__) && defined(__thumb2__) && defined(__ARM_FEATURE_DSP) && defined(__ARMEL__) && \
    !defined(__PIC__) && !defined(__ARM_RWPI) && !defined(__SSP_ALL__) && !defined(PE_PORTABLE)
#define PE_ARM_DSP
#endif

/* Cortex-M0, M0+ and M23, which have no long multiply, and the first two no division. */
#if defined(__thumb__) && !defined(__thumb2__)
#define PE_SHORT_MULTIPLY
#endif

#define PE_HOUR_STEP_BITS 7
#define PE_WIDEBAND 3 /* slope, activity and span: the gate's measures that see stimulation outside the bands */

enum { PE_SPECTRUM, PE_PAST, PE_RING, PE_CLEAN }; /* places in pe_binding.arrays */

/* The angles of a butterfly's three turned outputs. */
typedef struct {
    int32_t cos2_q31, sin2_q31, cos1_q31, sin1_q31, cos3_q31, sin3_q31;
} pe_twiddle;

/* A bin of the real signal: the two places in pe_fft's output that it is untangled from, and its angle. */
typedef struct {
    uint32_t at, mirror;
    int32_t cos_q31, sin_q31;
} pe_bin;

/* Rows of the table of bins, from `first` up to, but not including, `stop`. */
typedef struct {
    uint32_t first, stop;
} pe_band;

/* A channel's columns in the ring: the bands that are weighed or watched, then spikiness if the gate watches it. */
typedef struct {
    uint16_t n_bands, is_watched;
} pe_channel;

typedef struct {
    int16_t low_q11, high_q11; /* both pass */
} pe_bounds;

typedef struct {
    const pe_twiddle *twiddles; /* [n_fft / 8] */
    const int32_t *taper;       /* [frame_samples]: a Hann window, scaled to leave the FFT its headroom */
    const pe_bin *bins;
    const pe_band *bands; /* those of each channel in turn */
    uint32_t n_fft;
    uint32_t reciprocal_q32; /* 1 / frame_samples */
    int32_t log2_scale_q16;  /* from the FFT's units to uV^2 */
} pe_band_params;

typedef struct {
    int32_t rail_counts; /* at most 2^23 - 1 */
    int32_t flat_counts;
    uint32_t clipped_samples, stuck_samples;
} pe_quality_params;

/* The bounds are those of each watched channel in turn. */
typedef struct {
    const pe_bounds *frame;  /* bands, spikiness, slope, activity, span */
    const pe_bounds *window; /* bands, spikiness, level, tilt */
    uint32_t lag;            /* samples between the two ends of a step */
    uint32_t top_band;       /* tilt is this band less the level */
    int32_t log2_square_q16, log2_mean_square_q16; /* to uV^2, from a square of counts and from a sum of them */
} pe_gate_params;

/* One of the two is set: [lags][columns], oldest lag first. */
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
    uint32_t history_clips;
    uint32_t shift;       /* from a sum of products to a score */
    uint32_t is_sequence; /* a weight for every frame of the window, not one for their mean */
} pe_model_params;

/* The thresholds apply to direction * score, which rises with the probability of high pain. */
typedef struct {
    int32_t direction, on_from, off_below;
    uint32_t onset, termination;
} pe_policy_params;

struct pe_params {
    pe_head head;
    const pe_channel *channels;
    uint32_t fingerprint, n_columns, window_frames, min_clean_frames;
    pe_band_params bands;
    pe_quality_params quality;
    pe_gate_params gate;
    pe_model_params model;
    pe_policy_params policy;
};

/* What one pass over a channel's frame finds. */
typedef struct {
    uint32_t sum; /* it wraps */
    int32_t low, high;
    uint32_t n_held; /* samples equal to the one before */
} pe_extent;

/* What one pass over the ring finds. */
typedef struct {
    int32_t now, past; /* the window's share of the score, and its share as a past clip */
    uint32_t total;    /* of its values */
    uint32_t unfamiliar; /* the first channel out of bounds, or PE_NO_CHANNEL */
} pe_window;

static inline const pe_params *pe_params_of(const pe_binding *binding)
{
    return (const pe_params *)(const void *)binding->head;
}

/* a * b / 2^32, rounded down, for |a| < 2^30 + 2^15. */
PE_INLINE int32_t pe_multiply_high(int32_t a, int32_t b)
{
#ifdef PE_SHORT_MULTIPLY
    /* Halves give the same bits without a library call. With a0 signed, each cross term is within 2^30, and all
     * three add up in one word. */
    const int32_t a0 = (int16_t)a, a1 = (a - a0) >> 16, b0 = b & 0xFFFF, b1 = b >> 16;

    return a1 * b1 + ((a1 * b0 + a0 * b1 + (a0 * b0 >> 16)) >> 16);
#else
    return (int32_t)(((int64_t)a * b) >> 32);
#endif
}

/* a^2 / 2^32, rounded down. */
PE_INLINE uint32_t pe_square_high(uint32_t a)
{
#ifdef PE_SHORT_MULTIPLY
    const uint32_t a1 = a >> 16, a0 = a & 0xFFFF;

    return a1 * a1 + ((a1 * a0 + (a0 * a0 >> 17)) >> 15);
#else
    return (uint32_t)((uint64_t)a * a >> 32);
#endif
}

PE_INLINE uint64_t pe_square(int32_t a)
{
#ifdef PE_SHORT_MULTIPLY
    const uint32_t size = a < 0 ? 0 - (uint32_t)a : (uint32_t)a;

    return (uint64_t)pe_square_high(size) << 32 | size * size;
#else
    return (uint64_t)((int64_t)a * a);
#endif
}

/* For a value that is not 0. */
PE_INLINE uint32_t pe_leading_zeros(uint32_t value)
{
#ifdef PE_ARM_DSP
    return (uint32_t)__builtin_clz(value);
#else
    uint32_t n = 0;

    for (uint32_t step = 16; step > 0; step /= 2) {
        if (value >> (32 - step) == 0) {
            value <<= step;
            n += step;
        }
    }
    return n;
#endif
}

PE_INLINE bool pe_outside(int32_t value_q11, const pe_bounds *bounds)
{
    return value_q11 < bounds->low_q11 || value_q11 > bounds->high_q11;
}

void pe_measure(const int32_t *counts, uint32_t n, pe_extent *extent);
pe_reason pe_range_fault(const pe_quality_params *limits, const pe_extent *extent);
pe_reason pe_hold_fault(const pe_quality_params *limits, const int32_t *counts, uint32_t n, const pe_extent *extent);
int16_t pe_gate_measure(const pe_gate_params *gate, const int32_t *counts, uint32_t n, const pe_extent *extent,
                        int16_t wideband_q11[PE_WIDEBAND]);
bool pe_is_artefact(const pe_bounds *bounds, const int16_t *columns_q11, uint32_t n_columns,
                    const int16_t wideband_q11[PE_WIDEBAND], bool is_stimulating);

void pe_fft(const pe_twiddle *twiddles, uint32_t n_fft, int32_t *data);
uint64_t pe_bin_power(const pe_bin *bin, const pe_bin *end, const int32_t *data);

int32_t pe_log10_q11(uint64_t value, int32_t log2_scale_q16);

void pe_spectrum(const pe_params *params, const int32_t *counts, const pe_extent *extent, int32_t *spectrum);
int16_t pe_band_power(const pe_band_params *params, const pe_band *band, const pe_extent *extent,
                      const int32_t *spectrum);

void pe_read_window(const pe_decoder *decoder, uint32_t n_clean, pe_window *window);
int32_t pe_score(pe_decoder *decoder, const pe_window *window);

uint32_t pe_policy_step(pe_policy *policy, const pe_policy_params *params, int32_t score);

#endif
