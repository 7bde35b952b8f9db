{# Part of every kind's params.h. It needs `member`, the state's first, and `samples`, where the frame lies. #}
#define {{ NAME }}_BUNDLE_ID "{{ bundle_id }}"
#define {{ NAME }}_PAINEDGE_VERSION "{{ version }}"
#define {{ NAME }}_FINGERPRINT UINT32_C({{ "0x%08X" % parts.fingerprint }}) /* what the serial link answers with */

/* The export's id is part of the name, so that an object file from another export does not link. */
{% for struct in structs %}
#define {{ struct }} {{ struct }}_{{ export_id }}
extern const {{ kind.stem }}_params {{ struct }};
{% endfor %}

/* {{ kind.stem }}_push for this decoder. It knows the shape when compiled, and so takes fewer instructions. */
static inline bool {{ name }}_push({{ name }}_state *state, const int32_t counts[{{ NAME }}_CHANNELS], {{ kind.stem }}_decision *decision)
{
    return pe_stream_store(&state->{{ member }}.stream, {{ samples }}, {{ parts.n_channels }}, {{ parts.frame_samples }}, counts) &&
           {{ kind.stem }}_end_frame(&state->{{ member }}, decision);
}

/* Samples from an interrupt: pe_queue.h has the contract. The queue must hold a block, and all that arrives while
 * the task is late or at work. To change its size, define this for the whole project, as a power of two. */
#ifndef {{ NAME }}_QUEUE_SAMPLES
#define {{ NAME }}_QUEUE_SAMPLES {{ queue_samples }}
#endif
#if !PE_QUEUE_FITS({{ NAME }}_QUEUE_SAMPLES)
#error "{{ NAME }}_QUEUE_SAMPLES must be a power of two, from 2 to PE_QUEUE_MOST."
#endif

typedef struct {
    pe_queue queue;
    pe_slot slots[{{ NAME }}_QUEUE_SAMPLES * (1 + {{ NAME }}_CHANNELS)];
} {{ name }}_queue;

/* Private, as is {{ name }}_drain. They are apart, so that the shortest ways need few registers. */
PE_APART static uint32_t {{ name }}_feed_block({{ name }}_queue *queue, const int32_t *counts, uint32_t n_samples)
{
    return pe_queue_feed(&queue->queue, queue->slots, {{ NAME }}_QUEUE_SAMPLES, {{ NAME }}_CHANNELS, counts, n_samples);
}

/* For the interrupt. `counts` is [n_samples][channels]. Returns how many found room; the rest count as lost. */
PE_INLINE uint32_t {{ name }}_feed({{ name }}_queue *queue, const int32_t *counts, uint32_t n_samples)
{
    if (n_samples == 1 && pe_queue_feed_one(&queue->queue, queue->slots, {{ NAME }}_QUEUE_SAMPLES, {{ NAME }}_CHANNELS, counts)) {
        return 1;
    }
    return {{ name }}_feed_block(queue, counts, n_samples);
}

/* For the same interrupt: `n_samples` will never come. `reason` is PE_LOST_PACKETS, PE_NO_DATA or PE_NON_FINITE. */
static inline void {{ name }}_feed_gap({{ name }}_queue *queue, uint32_t n_samples, pe_reason reason)
{
    pe_queue_feed_gap(&queue->queue, queue->slots, {{ NAME }}_QUEUE_SAMPLES, {{ NAME }}_CHANNELS, n_samples, (uint32_t)reason);
}

PE_APART static bool {{ name }}_drain({{ name }}_state *state, {{ name }}_queue *queue, {{ kind.stem }}_decision *decision)
{
    return pe_queue_drain(&queue->queue, queue->slots, {{ NAME }}_QUEUE_SAMPLES, &state->{{ member }}.stream,
                          {{ samples }}, {{ parts.n_channels }}, {{ parts.frame_samples }}) &&
           {{ kind.stem }}_end_frame(&state->{{ member }}, decision);
}

/* For the task. Returns true if it ended a frame and *decision was written; call it until it returns false. */
PE_INLINE bool {{ name }}_process({{ name }}_state *state, {{ name }}_queue *queue, {{ kind.stem }}_decision *decision)
{
    return !pe_queue_drain_one(&queue->queue, queue->slots, {{ NAME }}_QUEUE_SAMPLES, &state->{{ member }}.stream,
                               {{ samples }}, {{ parts.n_channels }}, {{ parts.frame_samples }}) &&
           {{ name }}_drain(state, queue, decision);
}
