/* painedge's chronic pain decoder: converter counts in, one decision a second out.
 *
 * Freestanding C99: integers only, no heap, no libc and no static state. The generated *_params.h
 * sizes the memory and gives the function that starts a decoder. A research tool, not a medical device.
 *
 * Call all of these from one task. For interrupts there is *_feed; pe_queue.h has the contract.
 */
#ifndef PE_H
#define PE_H

#include "pe_stream.h"

#ifdef __cplusplus
extern "C" {
#endif

#define PE_NO_CHANNEL 0xFFFFu

typedef struct pe_params pe_params;

typedef struct {
    uint16_t run; /* decisions in a row that favour the other state */
    uint16_t state;
} pe_policy;

/* The arrays of one decoder. `spectrum` may overlap `samples`, if it starts no later and ends with their first row. */
typedef struct {
    int32_t *samples;   /* [channels][frame_samples]: the frame being filled */
    int32_t *spectrum;  /* [n_fft]: scratch */
    int32_t *past;      /* [history_clips]: each past clip's share of the score */
    int16_t *log_power; /* [window_frames][*_COLUMNS]: a ring of frames */
    uint8_t *clean;     /* [window_frames]: which of them are usable */
} pe_memory;

/* The fields are private. */
typedef struct {
    pe_stream stream;
    uint32_t seal;       /* a checksum of the fields below, and of the past clips */
    uint32_t ring_total; /* of every value and flag in the ring */
    uint32_t day_phase;  /* time of day, in 2^-32 of a day */
    uint32_t past_wait;  /* frames until the next clip is remembered */
    pe_policy policy;
    uint16_t n_frames; /* seen, up to window_frames */
    uint16_t oldest;   /* the ring's slot that the next frame takes */
    uint16_t channel;  /* at fault */
    uint8_t n_past, next_past, has_clock, is_stimulating;
} pe_decoder;

extern const pe_kind pe_decoder_kind;

/* Tie a decoder to its constants and its arrays, which need not be zeroed. */
void pe_init(pe_decoder *decoder, const pe_params *params, const pe_memory *memory);

/* Forget the stream, the time of day and the stimulator. */
void pe_reset(pe_decoder *decoder);

/* Give the local time, in seconds since midnight. Only a model that reads the hour needs it.
 * Give it again whenever a decision's reason is PE_NO_CLOCK. */
void pe_set_clock(pe_decoder *decoder, uint32_t second_of_day);

/* Say whether your own stimulator is on, so that the gate does not take it for artefact.
 * Say it again after a decision whose reason is PE_CORRUPT_STATE. */
void pe_set_stimulating(pe_decoder *decoder, bool stimulating);

/* Take one sample of every channel. Any value is safe; one beyond 24 bits counts as railed.
 * Returns true if it ended a frame and *decision was written. That call does the whole frame's work. */
bool pe_push(pe_decoder *decoder, const int32_t *counts, pe_decision *decision);

/* Let one sample's time pass with no signal. Call it for each lost sample, and for each that is overdue while the
 * converter is silent: a decoder that is never called cannot leave state 1. Returns as pe_push does. */
bool pe_skip(pe_decoder *decoder, pe_reason reason, pe_decision *decision);

/* The channel that made the latest decision railed, flat, artefact or unfamiliar; otherwise PE_NO_CHANNEL. */
uint32_t pe_channel_at_fault(const pe_decoder *decoder);

/* Private: the generated *_push and *_process call it on a full frame. Returns true. */
bool pe_end_frame(pe_decoder *decoder, pe_decision *decision);

#ifdef __cplusplus
}
#endif

#endif
