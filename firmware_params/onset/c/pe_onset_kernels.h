/* The onset detector's kernels, and the layout of its generated constants. Applications need only pe_onset.h.
 *
 * A name ending in _qN has N fractional bits. The signal is in steps: counts * 2^input_shift, below 2^26.
 * The state is in units of training's baseline SD. Each kernel's file argues that it cannot overflow.
 */
#ifndef PE_ONSET_KERNELS_H
#define PE_ONSET_KERNELS_H

#include "pe_onset.h"

/* C99 leaves this to the compiler, and the kernels rely on it. */
typedef char pe_onset_right_shift_is_arithmetic[(INT64_C(-3) >> 1) == -2 ? 1 : -1];

#define PE_ONSET_LIMIT INT32_C(0x3FFFFFFF) /* signals, states and scores saturate here, below 2^30 */

typedef enum { PE_ONSET_CHANGE, PE_ONSET_MEAN, PE_ONSET_RECTIFIED } pe_onset_amplitude;

typedef struct {
    int32_t b0, b1, b2, a1, a2;
} pe_onset_section;

/* A measure trips the gate if it passes the ceiling, or both the floor and its running level times the ratio. */
typedef struct {
    int32_t first_level, floor, ceiling, ratio_q8;
} pe_onset_gauge;

struct pe_onset_params {
    uint32_t n_channels, bin_samples, n_sections, n_rows;
    int32_t reciprocal_q31; /* 1 / bin_samples, rounded down */
    int32_t rail_counts, flat_counts;
    uint8_t input_shift;
    const pe_onset_section *sections_q30; /* the band-pass and notches, then one more that keeps muscle activity */

    const pe_onset_gauge *gauges; /* [channels][2]: peak, muscle */
    int32_t min_level_q8;
    uint32_t hold_bins;

    uint8_t amplitude;      /* a pe_onset_amplitude. Unless rectified, there is one row. */
    const int32_t *weights; /* [rows][channels]: the spatial matrix times the Kalman gain */
    const int8_t *signs;    /* [rows]: the gain's sign, which rectifying would lose */
    uint8_t weight_shift;   /* from a sum of products to Q16 */

    int32_t bias_q16, decay_q30, transition_q30;
    int32_t center_q16, interval_q16, threshold_q16;
    uint32_t refractory_bins, memory_bins, skip_bins;
};

static inline int64_t pe_onset_clamp(int64_t value, int64_t low, int64_t high)
{
    return value < low ? low : value > high ? high : value;
}

static inline int32_t pe_onset_saturate(int64_t value)
{
    return (int32_t)pe_onset_clamp(value, -PE_ONSET_LIMIT, PE_ONSET_LIMIT);
}

/* value / 2^shift, with halves rounded up. */
static inline int64_t pe_onset_round(int64_t value, unsigned shift)
{
    return ((value >> (shift - 1)) + 1) >> 1;
}

pe_onset_reason pe_onset_fault(const pe_onset *detector);
void pe_onset_filter_bin(pe_onset *detector);
int32_t pe_onset_evidence_q16(pe_onset *detector);

bool pe_onset_gate(pe_onset *detector);
void pe_onset_score(pe_onset *detector, int32_t evidence_q16, pe_onset_decision *decision);

#endif
