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

#define PE_ONSET_ONE_Q22 (INT32_C(1) << 22)
#define PE_ONSET_LIMIT INT32_C(0x3FFFFFFF) /* signals, states and scores saturate here, below 2^30 */

typedef enum { PE_ONSET_CHANGE, PE_ONSET_MEAN, PE_ONSET_RECTIFIED } pe_onset_amplitude;

typedef struct {
    int32_t b0, b1, b2, a1, a2;
} pe_onset_section;

/* A measure trips the gate if it passes the ceiling, or both the floor and its running level times the ratio. */
typedef struct {
    int32_t first_level, floor, ceiling, ratio_q8;
} pe_onset_gauge;

/* The paper's detector. */
typedef struct {
    uint32_t n_sections, n_rows;
    int32_t reciprocal_q31;               /* 1 / frame_samples, rounded down */
    const pe_onset_section *sections_q30; /* the band-pass and notches, then one more that keeps muscle activity */
    uint32_t amplitude;                   /* a pe_onset_amplitude. Unless rectified, there is one row. */
    const int8_t *signs;                  /* [rows]: the gain's sign, which rectifying would lose */
    int32_t bias_q16, decay_q30, transition_q30, center_q16, interval_q16;
} pe_onset_paper;

/* The live detector. Each filter has the newest bin's tap first, and gives quiet signal an SD near 1. */
typedef struct {
    uint32_t n_taps; /* of the template; 0 in the paper's detector */
    uint32_t n_whitening, spike_bins;
    const int32_t *window_q28; /* [frame_samples][2]: a sample's weight in the next bin's value, and in this one's */
    const int32_t *whitening_q24, *template_q24;
    int32_t pole_q30;
    int32_t spike_sds_q16, per_echo_q16; /* Z is divided by any excess over spike_sds, or over 1 / per_echo */
} pe_onset_live;

struct pe_onset_params {
    pe_head head;
    int32_t rail_counts, flat_counts;
    uint32_t input_shift;

    const pe_onset_gauge *gauges; /* [channels][2]: peak, muscle. In the live detector, [channels]: size. */
    int32_t min_level_q8;
    uint32_t hold_bins;

    const int32_t *weights; /* [rows][channels]: the spatial matrix, times the Kalman gain if there is one */
    uint32_t weight_shift;  /* from a sum of products to Q16 */

    int32_t threshold_q16;
    uint32_t refractory_bins, memory_bins, skip_bins;

    pe_onset_paper paper;
    pe_onset_live live;
};

/* These may be used only once pe_stream_check has passed. */
static inline const pe_onset_params *pe_onset_params_of(const pe_onset *detector)
{
    return (const pe_onset_params *)(const void *)detector->stream.bindings[0].head;
}

static inline int32_t *pe_onset_samples(const pe_onset *detector)
{
    return detector->stream.bindings[0].samples;
}

static inline pe_onset_channel *pe_onset_channels(const pe_onset *detector)
{
    return (pe_onset_channel *)detector->stream.bindings[0].arrays[0];
}

static inline pe_onset_filter *pe_onset_filters(const pe_onset *detector) /* [channels][sections] */
{
    return (pe_onset_filter *)detector->stream.bindings[0].arrays[1];
}

static inline pe_onset_lane *pe_onset_lanes(const pe_onset *detector)
{
    return (pe_onset_lane *)detector->stream.bindings[0].arrays[0];
}

/* The live detector's latest values in Q16, newest first: its echoes, matches, whitened values and source. */
static inline int32_t *pe_onset_echoes(const pe_onset *detector)
{
    return (int32_t *)detector->stream.bindings[0].arrays[1];
}

static inline int32_t *pe_onset_matches(const pe_onset *detector)
{
    return pe_onset_echoes(detector) + PE_ONSET_ECHO_BLOCKS;
}

static inline int32_t *pe_onset_white(const pe_onset *detector)
{
    return pe_onset_matches(detector) + pe_onset_params_of(detector)->live.n_taps;
}

static inline uint32_t pe_onset_history_length(const pe_onset_live *live)
{
    return PE_ONSET_ECHO_BLOCKS + live->n_taps + live->spike_bins + live->n_whitening;
}

static inline int32_t pe_onset_magnitude(int32_t value)
{
    return value < 0 ? -value : value;
}

static inline int64_t pe_onset_clamp(int64_t value, int64_t low, int64_t high)
{
    return value < low ? low : value > high ? high : value;
}

static inline int32_t pe_onset_saturate(int64_t value)
{
    return (int32_t)pe_onset_clamp(value, -PE_ONSET_LIMIT, PE_ONSET_LIMIT);
}

/* value / 2^shift, with halves rounded up. */
static inline int64_t pe_onset_round(int64_t value, uint32_t shift)
{
    return ((value >> (shift - 1)) + 1) >> 1;
}

/* `sum` is what the bin's samples must add up to. */
pe_onset_reason pe_onset_fault(const pe_onset *detector, uint32_t sum);
void pe_onset_filter_bin(pe_onset *detector);
int32_t pe_onset_evidence_q16(pe_onset *detector);
bool pe_onset_gate(pe_onset *detector);
void pe_onset_score(pe_onset *detector, int32_t evidence_q16, pe_onset_decision *decision);

pe_onset_reason pe_onset_live_values(pe_onset *detector, uint32_t sum);
void pe_onset_live_match(pe_onset *detector);
void pe_onset_live_gate(pe_onset *detector);
int32_t pe_onset_live_score(pe_onset *detector);

#endif
