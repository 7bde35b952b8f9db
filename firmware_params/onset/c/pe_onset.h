/* painedge's onset detector: converter counts in, one decision for each bin out. A bin lasts 100 ms in the
 * paper's detector, and about 20 ms in the live one.
 *
 * Freestanding C99: integers only, no heap, no libc and no static state. The generated *_onset_params.h
 * sizes the memory and gives the function that starts a detector. A research tool, not a medical device.
 *
 * Call all of these from one task. For interrupts there is *_onset_feed; pe_queue.h has the contract.
 */
#ifndef PE_ONSET_H
#define PE_ONSET_H

#include "pe_stream.h"

#ifdef __cplusplus
extern "C" {
#endif

#define PE_ONSET_SCORE_FRAC_BITS 16

/* Why a decision is not valid. */
typedef enum {
    PE_ONSET_VALID = 0,
    PE_ONSET_WARMING_UP = 1,   /* the filters are starting: for one bin, or 0.3 s in the live detector */
    PE_ONSET_RECOVERING = 2,   /* the same, after a fault */
    PE_ONSET_LOST_PACKETS = 3, /* given to pe_onset_skip */
    PE_ONSET_NO_DATA = 4,      /* given to pe_onset_skip */
    PE_ONSET_NON_FINITE = 5,   /* given to pe_onset_skip */
    PE_ONSET_RAILED = 6,
    PE_ONSET_FLAT = 7,
    PE_ONSET_ARTEFACT = 8,          /* a blink, a jaw clench or a movement, in this bin or just before it */
    PE_ONSET_CORRUPT_CONSTANTS = 9, /* they do not match their checksum */
    PE_ONSET_CORRUPT_STATE = 10     /* RAM was damaged, and the detector has started afresh */
} pe_onset_reason;

typedef struct {
    int32_t score;  /* Z; 0 unless valid */
    int32_t margin; /* what is thresholded: |Z| less its confidence interval, or the live Z; 0 unless valid */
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

/* A channel of the live detector. */
typedef struct {
    int32_t carried, previous; /* the older half of the next window, and the whole of the last */
    int32_t value, level_q8, n_flat;
} pe_onset_lane;

#define PE_ONSET_ECHO_BLOCKS 5

/* What both detectors count, in bins. */
typedef struct {
    uint32_t n_levels, n_scored, hold, refractory, excursion;
    uint32_t settling;                 /* why the next whole bin will not be valid, or PE_ONSET_VALID */
    uint32_t age, n_valid, n_in_block; /* live */
} pe_onset_counts;

/* The fields are private. */
typedef struct {
    pe_stream stream;
    int64_t center_q24, sd_q24; /* the paper's */
    int32_t latent_q16, previous_q16;
    int32_t match_sd_q22, white_sd_q22; /* live */
    pe_onset_counts counts;
    uint32_t seal; /* a checksum of the fields above but the stream, and of the arrays */
} pe_onset;

extern const pe_kind pe_onset_kind;

/* Tie a detector to its constants and its arrays, which need not be zeroed. */
void pe_onset_init(pe_onset *detector, const pe_onset_params *params, int32_t *samples, pe_onset_channel *channels,
                   pe_onset_filter *filters);

/* The same, for a live detector. */
void pe_onset_init_live(pe_onset *detector, const pe_onset_params *params, int32_t *samples, pe_onset_lane *lanes,
                        int32_t *history);

/* Forget the stream, and all that was learned from it. */
void pe_onset_reset(pe_onset *detector);

/* Take one sample of every channel. Any value is safe; one beyond 24 bits counts as railed.
 * Returns true if it ended a bin and *decision was written. That call does the whole bin's work. */
bool pe_onset_push(pe_onset *detector, const int32_t *counts, pe_onset_decision *decision);

/* Let one sample's time pass with no signal. Call it for each lost sample, and for each that is overdue while the
 * converter is silent. Returns as pe_onset_push does. */
bool pe_onset_skip(pe_onset *detector, pe_onset_reason reason, pe_onset_decision *decision);

/* Private: the generated *_push and *_process call it on a full bin. Returns true. */
bool pe_onset_end_frame(pe_onset *detector, pe_onset_decision *decision);

#ifdef __cplusplus
}
#endif

#endif
