/* A queue of samples from one interrupt to one task. Use it through the generated *_feed, *_feed_gap and *_process.
 *
 * The contract:
 *  - One context calls *_feed and *_feed_gap: an interrupt, a DMA callback or a thread. Two interrupts may share
 *    that role only if neither can preempt the other. These calls copy, and never wait or compute.
 *  - One task calls *_process and every other function of the decoder. It may be interrupted anywhere, and
 *    needs no lock. To leave state 1 when the converter falls silent, it calls pe_skip after a timeout.
 *  - Report each missing sample once: with *_feed_gap or with pe_skip, never both, or the clock runs ahead.
 *  - The queue starts zeroed, as a static variable does. Zero it again only while neither side runs.
 *  - A sample that finds the queue full is counted as lost, so time stays true and its frame is invalid.
 *
 * Each side writes only its own index, after the slot. A slot is a tag and one sample of every channel, or a tag and
 * a gap. The tag covers the slot's content and its index, so damage gives PE_CORRUPT_STATE, not a wrong sample.
 */
#ifndef PE_QUEUE_H
#define PE_QUEUE_H

#include <limits.h>

#include "pe_stream.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Volatile orders the accesses on one core. If the two sides run on two, and the compiler is neither GCC nor Clang,
 * define PE_FENCE() as a memory barrier. */
#ifndef PE_FENCE
#if defined(__GNUC__) && UINT_MAX > 0xFFFF
#define PE_FENCE() __atomic_thread_fence(__ATOMIC_ACQ_REL)
#else
#define PE_FENCE()
#endif
#endif

/* An index must be read and written in one instruction. */
#if UINT_MAX > 0xFFFF
typedef uint32_t pe_index;
#define PE_QUEUE_MOST 65536
#else
typedef uint8_t pe_index;
#define PE_QUEUE_MOST 128
#endif

#define PE_QUEUE_FITS(n) ((n) >= 2 && (n) <= PE_QUEUE_MOST && ((n) & ((n) - 1)) == 0)
#define PE_GAP_TAG UINT32_C(0x5A5A5A5B)
#define PE_GAP_MOST UINT32_C(0xFFFFFF) /* samples. A gap is held as samples * 256 + reason. */

typedef struct {
    volatile pe_index head, tail;
    uint32_t gap, feed_check; /* the feeder's: a gap that waits for a slot, and head + gap */
    uint32_t tail_check;      /* the task's */
} pe_queue;

PE_INLINE uint32_t pe_queue_tag(pe_index index)
{
    return (uint32_t)index * 257;
}

static inline uint32_t pe_queue_widen(uint32_t gap, uint32_t n_samples, uint32_t reason)
{
    const uint32_t room = PE_GAP_MOST - (gap >> 8);

    return ((gap >> 8) + (n_samples < room ? n_samples : room)) << 8 | (reason & 255);
}

/* Adds n_lost samples to the gap that waits, and gives that a slot if there is one. */
PE_APART static void pe_queue_feed_gap(pe_queue *queue, volatile uint32_t *slots, uint32_t n_slots,
                                       uint32_t n_channels, uint32_t n_lost, uint32_t reason)
{
    pe_index head = queue->head;
    uint32_t gap = queue->feed_check == head + queue->gap ? queue->gap : pe_queue_widen(0, 1, PE_CORRUPT_STATE);

    if (n_lost) {
        gap = pe_queue_widen(gap, n_lost, reason);
    }
    if (gap && (pe_index)(head - queue->tail) < n_slots) {
        volatile uint32_t *slot = slots + (head & (n_slots - 1)) * (1 + n_channels);

        PE_FENCE();
        slot[0] = pe_queue_tag(head++) + gap + PE_GAP_TAG;
        slot[1] = gap;
        gap = 0;
    }
    queue->gap = gap;
    queue->feed_check = head + gap;
    PE_FENCE();
    queue->head = head;
}

/* Returns how many samples found room. */
PE_INLINE uint32_t pe_queue_feed(pe_queue *queue, volatile uint32_t *slots, uint32_t n_slots, uint32_t n_channels,
                                 const int32_t *counts, uint32_t n_samples)
{
    pe_index head = queue->head;
    uint32_t n_used, n_taken = n_samples;

    if (PE_RARELY(((queue->feed_check ^ head) | queue->gap) != 0)) {
        pe_queue_feed_gap(queue, slots, n_slots, n_channels, 0, 0);
        head = queue->head;
        if (queue->gap) {
            pe_queue_feed_gap(queue, slots, n_slots, n_channels, n_samples, PE_LOST_PACKETS);
            return 0;
        }
    }
    n_used = (pe_index)(head - queue->tail);
    if (PE_RARELY(n_samples > n_slots || n_used > n_slots - n_samples)) {
        n_taken = n_used < n_slots ? n_slots - n_used : 0;
    }
    PE_FENCE();
    for (const pe_index end = (pe_index)(head + n_taken); head != end; head++) {
        volatile uint32_t *slot = slots + (head & (n_slots - 1)) * (1 + n_channels);
        uint32_t tag = pe_queue_tag(head);

        PE_UNROLL_4
        for (uint32_t channel = 0; channel < n_channels; channel++) {
            const uint32_t count = (uint32_t)*counts++;

            slot[1 + channel] = count;
            tag += count;
        }
        slot[0] = tag;
    }
    queue->feed_check = head;
    PE_FENCE();
    queue->head = head;
    if (PE_RARELY(n_taken != n_samples)) {
        pe_queue_feed_gap(queue, slots, n_slots, n_channels, n_samples - n_taken, PE_LOST_PACKETS);
    }
    return n_taken;
}

PE_INLINE void pe_queue_release(pe_queue *queue, pe_index tail)
{
    queue->tail_check = tail;
    PE_FENCE();
    queue->tail = tail;
}

/* Takes one sample from the slot at `tail`, if it holds a whole one, into the frame `at` its place. */
PE_INLINE bool pe_queue_take(volatile uint32_t *slots, uint32_t n_slots, pe_index tail, int32_t *at,
                             uint32_t n_channels, uint32_t frame_samples, uint32_t *total)
{
    volatile uint32_t *slot = slots + (tail & (n_slots - 1)) * (1 + n_channels);
    uint32_t sum = 0;

    PE_UNROLL_4
    for (uint32_t channel = 0; channel < n_channels; channel++) {
        const uint32_t count = slot[1 + channel];

        at[channel * frame_samples] = (int32_t)count;
        sum += count;
    }
    if (PE_RARELY(slot[0] != pe_queue_tag(tail) + sum)) {
        return false;
    }
    *total += sum;
    return true;
}

/* Takes a slot that is no whole sample. True if that filled the frame; a gap that runs past it keeps its slot. */
static inline bool pe_queue_lose(pe_queue *queue, volatile uint32_t *slot, pe_stream *stream, uint32_t frame_samples)
{
    const uint32_t tag = pe_queue_tag(queue->tail) + PE_GAP_TAG, stored = slot[1];
    const uint32_t gap = slot[0] == tag + stored ? stored : pe_queue_widen(0, 1, PE_CORRUPT_STATE);
    uint32_t n_lost = gap >> 8;
    const bool is_full = pe_stream_lose(stream, frame_samples, &n_lost, gap & 255);

    if (n_lost) {
        slot[1] = pe_queue_widen(0, n_lost, gap);
        slot[0] = tag + slot[1];
    } else {
        pe_queue_release(queue, (pe_index)(queue->tail + 1));
    }
    return is_full;
}

/* pe_queue_drain, for any slots and any damage. */
PE_APART static bool pe_queue_drain_slowly(pe_queue *queue, volatile uint32_t *slots, uint32_t n_slots,
                                           pe_stream *stream, int32_t *samples, uint32_t n_channels,
                                           uint32_t frame_samples)
{
    const pe_index head = queue->head;
    bool is_full = false;

    PE_FENCE();
    if (queue->tail_check != queue->tail || (pe_index)(head - queue->tail) > n_slots) {
        stream->gap = PE_CORRUPT_STATE;
        pe_queue_release(queue, head);
    }
    for (pe_index tail = queue->tail; tail != head && !is_full; tail++) {
        const uint32_t n = pe_stream_place(stream, frame_samples);

        if (pe_queue_take(slots, n_slots, tail, samples + n, n_channels, frame_samples, &stream->sum)) {
            pe_stream_set_filled(stream, n + 1);
            pe_queue_release(queue, (pe_index)(tail + 1));
            is_full = n + 1 == frame_samples;
        } else {
            is_full = pe_queue_lose(queue, slots + (tail & (n_slots - 1)) * (1 + n_channels), stream, frame_samples);
        }
    }
    return is_full;
}

/* Moves what has arrived into the frame, as far as its end. True if that filled it. This is only the short way for
 * whole samples before the frame's last. */
PE_INLINE bool pe_queue_drain(pe_queue *queue, volatile uint32_t *slots, uint32_t n_slots, pe_stream *stream,
                              int32_t *samples, uint32_t n_channels, uint32_t frame_samples)
{
    const pe_index head = queue->head;
    pe_index tail = queue->tail;
    uint32_t n = stream->n_filled[0], total = stream->sum;

    if (!PE_RARELY(((queue->tail_check ^ tail) | (n ^ stream->n_filled[1])) != 0)) {
        PE_FENCE();
        while (tail != head && n < frame_samples - 1 &&
               pe_queue_take(slots, n_slots, tail, samples + n, n_channels, frame_samples, &total)) {
            tail++;
            n++;
        }
        stream->sum = total;
        pe_stream_set_filled(stream, n);
        pe_queue_release(queue, tail);
        if (!PE_RARELY(tail != head)) {
            return false;
        }
    }
    return pe_queue_drain_slowly(queue, slots, n_slots, stream, samples, n_channels, frame_samples);
}

#ifdef __cplusplus
}
#endif

#endif
