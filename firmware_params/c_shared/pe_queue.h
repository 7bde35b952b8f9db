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
#if !defined(PE_FENCE) && defined(__GNUC__) && UINT_MAX > 0xFFFF
#define PE_FENCE() __atomic_thread_fence(__ATOMIC_ACQ_REL)
typedef uint32_t pe_slot; /* this fence binds the compiler too, which may then move several words at once */
#else
typedef volatile uint32_t pe_slot;
#endif
#ifndef PE_FENCE
#define PE_FENCE()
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

/* Each side reads its own index as it likes. The other reads it, and its owner writes it, through PE_SHARED. */
typedef struct {
    pe_index head;
    uint32_t feed_check, gap; /* the feeder's: head + gap, and a gap that waits for a slot */
    pe_index tail;
    uint32_t tail_check; /* the task's */
} pe_queue;

#define PE_SHARED(index) (*(volatile pe_index *)&(index))

PE_INLINE pe_slot *pe_queue_slot(pe_slot *slots, uint32_t n_slots, uint32_t n_channels, pe_index index)
{
    return slots + (index & (n_slots - 1)) * (1 + n_channels);
}

/* A gap has both a length and a reason, so it is no power of two: one flipped bit cannot hide it from the feeder. */
static inline uint32_t pe_queue_widen(uint32_t gap, uint32_t n_samples, uint32_t reason)
{
    const uint32_t room = PE_GAP_MOST - (gap >> 8);

    reason &= 255;
    return ((gap >> 8) + (n_samples < room ? n_samples : room)) << 8 | (reason ? reason : (uint32_t)PE_LOST_PACKETS);
}

/* Adds n_lost samples to the gap that waits, and gives that a slot if there is one. */
PE_APART static void pe_queue_feed_gap(pe_queue *queue, pe_slot *slots, uint32_t n_slots,
                                       uint32_t n_channels, uint32_t n_lost, uint32_t reason)
{
    pe_index head = queue->head;
    uint32_t gap = queue->feed_check == head + queue->gap ? queue->gap : pe_queue_widen(0, 1, PE_CORRUPT_STATE);

    if (n_lost) {
        gap = pe_queue_widen(gap, n_lost, reason);
    }
    if (gap && (pe_index)(head - PE_SHARED(queue->tail)) < n_slots) {
        pe_slot *slot = pe_queue_slot(slots, n_slots, n_channels, head);

        PE_FENCE();
        slot[0] = head++ + gap + PE_GAP_TAG;
        slot[1] = gap;
        gap = 0;
    }
    queue->gap = gap;
    queue->feed_check = head + gap;
    PE_FENCE();
    PE_SHARED(queue->head) = head;
}

PE_INLINE void pe_queue_put(pe_slot *PE_RESTRICT slot, uint32_t tag, const int32_t *PE_RESTRICT counts,
                            uint32_t n_channels)
{
    PE_UNROLL_4
    for (uint32_t channel = 0; channel < n_channels; channel++) {
        slot[1 + channel] = (uint32_t)counts[channel];
        tag += (uint32_t)counts[channel];
    }
    slot[0] = tag;
}

/* Returns how many samples found room. */
PE_INLINE uint32_t pe_queue_feed(pe_queue *queue, pe_slot *slots, uint32_t n_slots, uint32_t n_channels,
                                 const int32_t *counts, uint32_t n_samples)
{
    pe_index head = queue->head;
    uint32_t n_used, n_taken = n_samples;

    if (PE_RARELY(queue->feed_check != head)) { /* a gap waits, or there is damage */
        pe_queue_feed_gap(queue, slots, n_slots, n_channels, 0, 0);
        head = queue->head;
        if (queue->gap) {
            pe_queue_feed_gap(queue, slots, n_slots, n_channels, n_samples, PE_LOST_PACKETS);
            return 0;
        }
    }
    n_used = (pe_index)(head - PE_SHARED(queue->tail));
    if (PE_RARELY(n_samples > n_slots || n_used > n_slots - n_samples)) {
        n_taken = n_used < n_slots ? n_slots - n_used : 0;
    }
    PE_FENCE();
    for (const pe_index end = (pe_index)(head + n_taken); head != end; head++, counts += n_channels) {
        pe_queue_put(pe_queue_slot(slots, n_slots, n_channels, head), head, counts, n_channels);
    }
    queue->feed_check = head;
    PE_FENCE();
    PE_SHARED(queue->head) = head;
    if (PE_RARELY(n_taken != n_samples)) {
        pe_queue_feed_gap(queue, slots, n_slots, n_channels, n_samples - n_taken, PE_LOST_PACKETS);
    }
    return n_taken;
}

/* The shortest way, for an interrupt at every sample: true if it is now in the queue. Otherwise pe_queue_feed must
 * follow. No core makes a store before the test that it depends on, so the slot needs no fence before it. */
PE_INLINE bool pe_queue_feed_one(pe_queue *queue, pe_slot *slots, uint32_t n_slots, uint32_t n_channels,
                                 const int32_t *counts)
{
    const pe_index head = queue->head, next = (pe_index)(head + 1);

    if (PE_RARELY(queue->feed_check != head) || PE_RARELY((pe_index)(head - PE_SHARED(queue->tail)) >= n_slots)) {
        return false;
    }
    pe_queue_put(pe_queue_slot(slots, n_slots, n_channels, head), head, counts, n_channels);
    queue->feed_check = next;
    PE_FENCE();
    PE_SHARED(queue->head) = next;
    return true;
}

PE_INLINE void pe_queue_release(pe_queue *queue, pe_index tail)
{
    queue->tail_check = tail;
    PE_FENCE();
    PE_SHARED(queue->tail) = tail;
}

/* Takes one sample from a slot, if it holds a whole one with this index, into the frame `at` its place. */
PE_INLINE bool pe_queue_take(const pe_slot *PE_RESTRICT slot, uint32_t index, int32_t *PE_RESTRICT at,
                             uint32_t n_channels, uint32_t frame_samples, uint32_t *total)
{
    uint32_t sum = 0;

    PE_UNROLL_4
    for (uint32_t channel = 0; channel < n_channels; channel++) {
        const uint32_t count = slot[1 + channel];

        at[channel * frame_samples] = (int32_t)count;
        sum += count;
    }
    if (PE_RARELY(slot[0] != index + sum)) {
        return false;
    }
    *total += sum;
    return true;
}

/* Takes a slot that is no whole sample. True if that filled the frame; a gap that runs past it keeps its slot. */
static inline bool pe_queue_lose(pe_queue *queue, pe_slot *slot, pe_stream *stream, uint32_t frame_samples)
{
    const uint32_t tag = queue->tail + PE_GAP_TAG, stored = slot[1];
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
PE_APART static bool pe_queue_drain_slowly(pe_queue *queue, pe_slot *slots, uint32_t n_slots,
                                           pe_stream *stream, int32_t *samples, uint32_t n_channels,
                                           uint32_t frame_samples)
{
    const pe_index head = PE_SHARED(queue->head);
    bool is_full = false;

    PE_FENCE();
    if (queue->tail_check != queue->tail || (pe_index)(head - queue->tail) > n_slots) {
        stream->gap = PE_CORRUPT_STATE;
        pe_queue_release(queue, head);
    }
    for (pe_index tail = queue->tail; tail != head && !is_full; tail++) {
        const uint32_t n = pe_stream_place(stream, frame_samples);
        pe_slot *slot = pe_queue_slot(slots, n_slots, n_channels, tail);

        if (pe_queue_take(slot, tail, samples + n, n_channels, frame_samples, &stream->sum)) {
            pe_stream_set_filled(stream, n + 1);
            pe_queue_release(queue, (pe_index)(tail + 1));
            is_full = n + 1 == frame_samples;
        } else {
            is_full = pe_queue_lose(queue, slot, stream, frame_samples);
        }
    }
    return is_full;
}

/* Moves what has arrived into the frame, as far as its end. True if that filled it. This is only the short way for
 * whole samples before the frame's last. */
PE_INLINE bool pe_queue_drain(pe_queue *queue, pe_slot *slots, uint32_t n_slots, pe_stream *stream,
                              int32_t *samples, uint32_t n_channels, uint32_t frame_samples)
{
    const pe_index head = PE_SHARED(queue->head);
    pe_index tail = queue->tail;
    uint32_t n = stream->n_filled[0], total = stream->sum;

    if (!PE_RARELY(((queue->tail_check ^ tail) | (n ^ stream->n_filled[1])) != 0)) {
        PE_FENCE();
        while (tail != head && n < frame_samples - 1 &&
               pe_queue_take(pe_queue_slot(slots, n_slots, n_channels, tail), tail, samples + n, n_channels,
                             frame_samples, &total)) {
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

/* The shortest way, for a task that wakes at every sample: true if just one waited, and it is now in the frame, which
 * is not yet full. Otherwise pe_queue_drain must follow. The tag is checked with the tail's copy, so it checks both. */
PE_INLINE bool pe_queue_drain_one(pe_queue *queue, pe_slot *slots, uint32_t n_slots, pe_stream *stream,
                                  int32_t *samples, uint32_t n_channels, uint32_t frame_samples)
{
    const pe_index tail = queue->tail;
    const uint32_t index = queue->tail_check, n = stream->n_filled[0], n_again = stream->n_filled[1];
    uint32_t total = stream->sum;
    const pe_index head = PE_SHARED(queue->head);

    PE_FENCE();
    if (PE_RARELY(head != (pe_index)(tail + 1)) || PE_RARELY(n != n_again) || PE_RARELY(n >= frame_samples - 1)) {
        return false;
    }
    if (PE_RARELY(!pe_queue_take(pe_queue_slot(slots, n_slots, n_channels, tail), index, samples + n, n_channels,
                                 frame_samples, &total))) {
        return false;
    }
    stream->sum = total;
    pe_stream_set_filled(stream, n + 1);
    pe_queue_release(queue, head);
    return true;
}

#ifdef __cplusplus
}
#endif

#endif
