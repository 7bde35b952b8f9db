/* What every kind of painedge decoder shares: reasons, decisions, and gathering samples into a frame.
 *
 * Memory may be damaged at any time, so nothing here is trusted. The constants are checked before each frame's
 * work, the pointers are held twice, the place in the frame three times, and the samples carry a running sum.
 * Applications need only the reasons and pe_decision.
 */
#ifndef PE_STREAM_H
#define PE_STREAM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Code that runs for each sample is compiled with the frame's shape as constants, even at -Os. PE_APART keeps a
 * function's registers to itself, and its frame off its caller's stack. */
#ifdef __GNUC__
#define PE_INLINE static inline __attribute__((always_inline))
#define PE_APART __attribute__((noinline, unused))
#define PE_RARELY(condition) __builtin_expect(condition, 0)
#define PE_RESTRICT __restrict__
#else
#define PE_INLINE static inline
#define PE_APART
#define PE_RARELY(condition) (condition)
#define PE_RESTRICT
#endif

#if defined(__clang__)
#define PE_UNROLL_4 _Pragma("clang loop unroll_count(4)")
#elif defined(__GNUC__) && __GNUC__ >= 8
#define PE_UNROLL_4 _Pragma("GCC unroll 4")
#else
#define PE_UNROLL_4
#endif

/* Why a decision is not valid. */
typedef enum {
    PE_VALID = 0,
    PE_WARMING_UP = 1,   /* the first window is not yet full */
    PE_RECOVERING = 2,   /* too few of the window's frames are clean */
    PE_LOST_PACKETS = 3, /* given to pe_skip, or the queue was full */
    PE_NO_DATA = 4,      /* given to pe_skip */
    PE_NON_FINITE = 5,   /* given to pe_skip */
    PE_RAILED = 6,
    PE_FLAT = 7,
    PE_NO_CLOCK = 8,           /* the model reads the hour, and pe_set_clock has not been called */
    PE_ARTEFACT = 9,           /* the frame is outside the gate's bounds */
    PE_UNFAMILIAR = 10,        /* the window is unlike any in training */
    PE_CORRUPT_CONSTANTS = 11, /* they do not match their checksum */
    PE_CORRUPT_STATE = 12      /* RAM was damaged, and what it held has been forgotten */
} pe_reason;

typedef struct {
    int32_t score;  /* with *_SCORE_FRAC_BITS fractional bits; 0 unless valid */
    uint8_t state;  /* 1 is high pain; 0 is low pain, and the safe state of every invalid decision */
    uint8_t reason; /* a pe_reason */
} pe_decision;

/* The first member of every kind's constants. The export generates is_intact, which checks all of them. */
typedef struct {
    bool (*is_intact)(void);
    bool (*is_intact_again)(void); /* the same, so that a damaged pointer is never called */
    uint32_t fingerprint;          /* so that a host can tell which decoder a board holds */
    uint32_t n_channels, frame_samples, samples_per_second;
} pe_head;

#define PE_ARRAYS 4

/* Where a decoder's constants and arrays are. */
typedef struct {
    const pe_head *head;
    int32_t *samples;        /* [channels][frame_samples]: the frame being filled */
    void *arrays[PE_ARRAYS]; /* the kind's own */
    uintptr_t check;
    uint16_t n_channels, frame_samples; /* no channels, if the constants were damaged at the start */
} pe_binding;

/* The first member of every kind's state. */
typedef struct {
    uint32_t n_filled[3];
    uint32_t sum; /* of the samples in the frame being filled */
    uint32_t gap; /* why it has a hole, or PE_VALID */
    pe_binding bindings[2];
} pe_stream;

/* What the serial link asks of a kind. set_clock and set_stimulating may be null. */
typedef struct {
    void (*reset)(pe_stream *stream);
    void (*set_clock)(pe_stream *stream, uint32_t second_of_day);
    void (*set_stimulating)(pe_stream *stream, bool stimulating);
    void (*end_frame)(pe_stream *stream, pe_decision *decision);
} pe_kind;

/* One step of a checksum. It is one-to-one in each argument, so any change to one word changes the result. */
PE_INLINE uint32_t pe_mix(uint32_t sum, uint32_t word)
{
    return (word ^ (sum << 13 | sum >> 19)) * UINT32_C(0x9E3779B1);
}

/* Moves *word past the four that it mixes. */
PE_INLINE uint32_t pe_mix_four(uint32_t sum, const volatile uint32_t **word)
{
#if defined(__GNUC__) && defined(__thumb2__) && !defined(PE_PORTABLE)
    /* A compiler must load volatile words one by one. */
    register uint32_t a __asm__("r4"), b __asm__("r5"), c __asm__("r6"), d __asm__("r8");

    __asm__ volatile("ldm %4!, {%0, %1, %2, %3}" : "=&r"(a), "=&r"(b), "=&r"(c), "=&r"(d), "+r"(*word) : : "memory");
#else
    const uint32_t a = (*word)[0], b = (*word)[1], c = (*word)[2], d = (*word)[3];

    *word += 4;
#endif
    return pe_mix(pe_mix(pe_mix(pe_mix(sum, a), b), c), d);
}

PE_APART static uint32_t pe_mix_32(uint32_t sum, const volatile void *words, uint32_t n)
{
    const volatile uint32_t *word = (const volatile uint32_t *)words;

    for (const volatile uint32_t *end = word + n / 8 * 8; word != end;) {
        sum = pe_mix_four(pe_mix_four(sum, &word), &word);
    }
    for (n %= 8; n > 0; n--) {
        sum = pe_mix(sum, *word++);
    }
    return sum;
}

PE_APART static uint32_t pe_mix_16(uint32_t sum, const volatile void *words, uint32_t n)
{
    const volatile uint16_t *word = (const volatile uint16_t *)words;

    PE_UNROLL_4
    for (; n > 0; n--) {
        sum = pe_mix(sum, *word++);
    }
    return sum;
}

static inline uint32_t pe_mix_8(uint32_t sum, const volatile void *bytes, uint32_t n)
{
    const volatile uint8_t *byte = (const volatile uint8_t *)bytes;

    for (; n > 0; n--) {
        sum = pe_mix(sum, *byte++);
    }
    return sum;
}

static inline bool pe_constants_hold(const volatile pe_head *head)
{
    bool (*const is_intact)(void) = head->is_intact;

    return is_intact == head->is_intact_again && is_intact();
}

static inline uintptr_t pe_binding_check(const pe_binding *binding)
{
    uintptr_t check = (uintptr_t)binding->head + (uintptr_t)binding->samples + 1;

    for (int i = 0; i < PE_ARRAYS; i++) {
        check += (uintptr_t)binding->arrays[i];
    }
    return check + binding->n_channels + binding->frame_samples;
}

static inline void pe_bind(pe_binding *binding, const pe_head *head, int32_t *samples, void *const *arrays,
                           uint32_t n_channels, uint32_t frame_samples)
{
    volatile pe_binding *to = binding; /* or a compiler may call memcpy */

    to->head = head;
    to->samples = samples;
    for (int i = 0; i < PE_ARRAYS; i++) {
        to->arrays[i] = arrays[i];
    }
    to->n_channels = (uint16_t)n_channels;
    to->frame_samples = (uint16_t)frame_samples;
    to->check = pe_binding_check(binding);
}

/* The first copy that is whole, or null. */
static inline const pe_binding *pe_stream_binding(const pe_stream *stream)
{
    const pe_binding *binding = stream->bindings;

    if (binding->check != pe_binding_check(binding)) {
        binding++;
        return binding->check == pe_binding_check(binding) ? binding : NULL;
    }
    return binding;
}

PE_INLINE void pe_stream_set_filled(pe_stream *stream, uint32_t n)
{
    stream->n_filled[0] = stream->n_filled[1] = stream->n_filled[2] = n;
}

/* Forget the frame being filled. */
static inline void pe_stream_restart(pe_stream *stream)
{
    pe_stream_set_filled(stream, 0);
    stream->gap = PE_VALID;
    stream->sum = 0;
}

static inline void pe_stream_init(pe_stream *stream, const pe_head *head, int32_t *samples, void *const *arrays)
{
    const bool holds = pe_constants_hold(head);

    for (int i = 0; i < 2; i++) {
        pe_bind(stream->bindings + i, head, samples, arrays, holds ? head->n_channels : 0,
                holds ? head->frame_samples : 1);
    }
    pe_stream_restart(stream);
}

/* Where the next sample goes: always inside the frame. */
PE_INLINE uint32_t pe_stream_place(pe_stream *stream, uint32_t frame_samples)
{
    uint32_t n = stream->n_filled[0];

    if (PE_RARELY(n != stream->n_filled[1])) {
        n = *(volatile uint32_t *)&stream->n_filled[2]; /* volatile, so that it is read only here */
    }
    if (PE_RARELY(n >= frame_samples)) {
        stream->gap = PE_CORRUPT_STATE;
        n = 0;
    }
    return n;
}

/* Take one sample of every channel. True if that filled the frame, which must then be closed. */
PE_INLINE bool pe_stream_store(pe_stream *stream, int32_t *samples, uint32_t n_channels, uint32_t frame_samples,
                               const int32_t *counts)
{
    const uint32_t n = pe_stream_place(stream, frame_samples);
    uint32_t sum = stream->sum;

    samples += n;
    PE_UNROLL_4
    for (uint32_t channel = 0; channel < n_channels; channel++) {
        sum += (uint32_t)(samples[channel * frame_samples] = counts[channel]);
    }
    stream->sum = sum;
    pe_stream_set_filled(stream, n + 1);
    return n + 1 == frame_samples;
}

/* Let up to *n_lost samples pass, as far as the frame's end, and take them off it. Returns as pe_stream_store does. */
static inline bool pe_stream_lose(pe_stream *stream, uint32_t frame_samples, uint32_t *n_lost, uint32_t reason)
{
    const uint32_t n = pe_stream_place(stream, frame_samples), room = frame_samples - n;
    const uint32_t n_taken = *n_lost < room ? *n_lost : room;

    stream->gap = reason == PE_VALID ? (uint32_t)PE_LOST_PACKETS : reason;
    stream->sum += UINT32_C(0x9E3779B1); /* so the hole shows even if `gap` is damaged */
    *n_lost -= n_taken;
    pe_stream_set_filled(stream, n + n_taken);
    return n_taken == room;
}

/* The same two, for callers that do not know the shape. With no binding left, every call ends a frame. */
static inline bool pe_stream_push(pe_stream *stream, const int32_t *counts)
{
    const pe_binding *binding = pe_stream_binding(stream);

    return !binding || pe_stream_store(stream, binding->samples, binding->n_channels, binding->frame_samples, counts);
}

static inline bool pe_stream_skip(pe_stream *stream, uint32_t reason)
{
    const pe_binding *binding = pe_stream_binding(stream);
    uint32_t n_lost = 1;

    return !binding || pe_stream_lose(stream, binding->frame_samples, &n_lost, reason);
}

/* Mends the bindings and checks the constants. Only if this gives PE_VALID may stream->bindings[0] be used. */
static inline pe_reason pe_stream_check(pe_stream *stream)
{
    const pe_binding *whole = pe_stream_binding(stream);

    if (!whole) {
        return PE_CORRUPT_STATE;
    }
    pe_bind(stream->bindings + (whole == stream->bindings), whole->head, whole->samples, whole->arrays,
            whole->n_channels, whole->frame_samples);
    return whole->n_channels && pe_constants_hold(whole->head) ? PE_VALID : PE_CORRUPT_CONSTANTS;
}

/* Starts the next frame. Says why the full one has a hole, and gives what its samples must add up to. */
static inline pe_reason pe_stream_close(pe_stream *stream, uint32_t *sum)
{
    const uint32_t gap = stream->gap;

    *sum = stream->sum;
    pe_stream_restart(stream);
    return gap <= PE_CORRUPT_STATE ? (pe_reason)gap : PE_CORRUPT_STATE;
}

#ifdef __cplusplus
}
#endif

#endif
