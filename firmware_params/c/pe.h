/* painedge's decoder: converter counts in, one decision a second out.
 *
 * Freestanding C99: integers only, no heap, no libc and no static state. The generated *_params.h
 * sizes the memory and gives the function that starts a decoder. A research tool, not a medical device.
 */
#ifndef PE_H
#define PE_H

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Why a decision is not valid. */
typedef enum {
    PE_VALID = 0,
    PE_WARMING_UP = 1,   /* the first window is not yet full */
    PE_RECOVERING = 2,   /* too few of the window's frames are clean */
    PE_LOST_PACKETS = 3, /* given to pe_skip */
    PE_NO_DATA = 4,      /* given to pe_skip */
    PE_NON_FINITE = 5,   /* given to pe_skip */
    PE_RAILED = 6,
    PE_FLAT = 7,
    PE_NO_CLOCK = 8 /* the model reads the hour, and pe_set_clock has not been called */
} pe_reason;

typedef struct {
    int32_t score;  /* with *_SCORE_FRAC_BITS fractional bits; 0 unless valid */
    uint8_t state;  /* 1 is high pain; 0 is low pain, and the safe state of every invalid decision */
    uint8_t reason; /* a pe_reason */
} pe_decision;

typedef struct pe_params pe_params;

typedef struct {
    uint16_t run; /* decisions in a row that favour the other state */
    uint8_t state;
} pe_policy;

/* The arrays of one decoder. */
typedef struct {
    int32_t *samples;   /* [channels][frame_samples]: the frame being filled */
    int32_t *spectrum;  /* [n_fft]: scratch */
    int32_t *past;      /* [history_clips]: each past clip's share of the score */
    int16_t *log_power; /* [window_frames][channels][bands]: a ring of frames */
    uint8_t *clean;     /* [window_frames]: which of them are usable */
} pe_memory;

/* The fields are private. */
typedef struct {
    const pe_params *params;
    pe_memory memory;
    uint32_t day_phase; /* time of day, in 2^-32 of a day */
    uint32_t past_wait; /* frames until the next clip is remembered */
    uint16_t n_samples; /* in the frame being filled */
    uint16_t n_frames;  /* seen, up to window_frames */
    uint16_t n_clean;
    uint16_t oldest; /* the ring's slot that the next frame takes */
    uint8_t n_past, next_past;
    uint8_t gap; /* why the frame being filled has a hole, or PE_VALID */
    bool has_clock;
    pe_policy policy;
} pe_decoder;

/* Tie a decoder to its constants and its arrays, which need not be zeroed. */
void pe_init(pe_decoder *decoder, const pe_params *params, const pe_memory *memory);

/* Forget the stream and the time of day. */
void pe_reset(pe_decoder *decoder);

/* Give the local time, in seconds since midnight. Only a model that reads the hour needs it. */
void pe_set_clock(pe_decoder *decoder, uint32_t second_of_day);

/* Take one sample of every channel. Any value is safe; one beyond 24 bits counts as railed.
 * Returns true if it ended a frame and *decision was written. That call does the whole frame's work,
 * so make it from a task that drains a queue, not from the converter's interrupt. */
bool pe_push(pe_decoder *decoder, const int32_t *counts, pe_decision *decision);

/* Let one sample's time pass with no signal. Call it for each lost sample, and from a timer while the
 * converter is silent: a decoder that is never called cannot leave state 1. Returns as pe_push does. */
bool pe_skip(pe_decoder *decoder, pe_reason reason, pe_decision *decision);

/* Private. They are here so that the generated *_push can give the frame's shape as constants. */
bool pe_end_frame(pe_decoder *decoder, pe_decision *decision);

static inline bool pe_push_shaped(pe_decoder *decoder, const int32_t *counts, uint32_t n_channels,
                                  uint32_t frame_samples, pe_decision *decision)
{
    int32_t *samples = decoder->memory.samples + decoder->n_samples;

    for (uint32_t channel = 0; channel < n_channels; channel++) {
        samples[channel * frame_samples] = counts[channel];
    }
    return ++decoder->n_samples == frame_samples && pe_end_frame(decoder, decision);
}

#ifdef __cplusplus
}
#endif

#endif
