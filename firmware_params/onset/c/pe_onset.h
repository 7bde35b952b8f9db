/* painedge's onset detector: converter counts in, one decision for each 100 ms bin out.
 *
 * Freestanding C99: integers only, no heap, no libc and no static state. The generated *_onset_params.h
 * sizes the memory and gives the function that starts a detector. A research tool, not a medical device.
 */
#ifndef PE_ONSET_H
#define PE_ONSET_H

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define PE_ONSET_SCORE_FRAC_BITS 16

/* Why a decision is not valid. */
typedef enum {
    PE_ONSET_VALID = 0,
    PE_ONSET_WARMING_UP = 1,   /* the first bin only starts the filters */
    PE_ONSET_RECOVERING = 2,   /* so does the first after a fault */
    PE_ONSET_LOST_PACKETS = 3, /* given to pe_onset_skip */
    PE_ONSET_NO_DATA = 4,      /* given to pe_onset_skip */
    PE_ONSET_NON_FINITE = 5,   /* given to pe_onset_skip */
    PE_ONSET_RAILED = 6,
    PE_ONSET_FLAT = 7,
    PE_ONSET_ARTEFACT = 8 /* a blink, a jaw clench or a movement, in this bin or just before it */
} pe_onset_reason;

typedef struct {
    int32_t score;  /* Z; 0 unless valid */
    int32_t margin; /* |Z| less its confidence interval; 0 unless valid */
    uint8_t state;  /* 1 in the bin where an onset is detected, and never in an invalid one */
    uint8_t reason; /* a pe_onset_reason */
} pe_onset_decision;

typedef struct pe_onset_params pe_onset_params;

typedef struct {
    int32_t x1, x2, y1, y2, carry;
} pe_onset_filter;

typedef struct {
    int64_t levels_q8[2]; /* where the peak and the muscle activity usually lie */
    int32_t measures[2];  /* what they are in this bin */
    int32_t offset;
} pe_onset_channel;

/* The fields are private. */
typedef struct {
    const pe_onset_params *params;
    int32_t *samples;           /* [channels][bin_samples]: the bin being filled */
    pe_onset_channel *channels; /* [channels] */
    pe_onset_filter *filters;   /* [channels][sections] */
    int64_t center_q24, sd_q24;
    int32_t latent_q16, previous_q16;
    uint32_t n_samples, n_levels, n_scored, hold, refractory, excursion;
    uint8_t gap;      /* why the bin being filled has a hole, or PE_ONSET_VALID */
    uint8_t settling; /* why the next whole bin will not be valid, or PE_ONSET_VALID */
} pe_onset;

/* Tie a detector to its constants and its arrays, which need not be zeroed. */
void pe_onset_init(pe_onset *detector, const pe_onset_params *params, int32_t *samples, pe_onset_channel *channels,
                   pe_onset_filter *filters);

/* Take one sample of every channel. Any value is safe; one beyond 24 bits counts as railed.
 * Returns true if it ended a bin and *decision was written. That call does the whole bin's work,
 * so make it from a task that drains a queue, not from the converter's interrupt. */
bool pe_onset_push(pe_onset *detector, const int32_t *counts, pe_onset_decision *decision);

/* Let one sample's time pass with no signal. Call it for each lost sample, and from a timer while the
 * converter is silent. Returns as pe_onset_push does. */
bool pe_onset_skip(pe_onset *detector, pe_onset_reason reason, pe_onset_decision *decision);

#ifdef __cplusplus
}
#endif

#endif
