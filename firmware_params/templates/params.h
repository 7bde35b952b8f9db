{% set front_end, model = params.front_end, params.model %}
/* The {{ manifest.model.name | upper }} decoder for '{{ manifest.classes.target | comment }}': its input, its memory and its scores.
 *
{% include "notice.txt" %}
 *
 * Input: {{ "%g" % front_end.sfreq }} samples a second, {{ "%.9g" % params.uv_per_count }} uV a count, with the channels in this order:
{% for channel in front_end.channels %}
 *   {{ "%3d" % loop.index0 }}  {{ channel | comment }}
{% endfor %}
 *
 * Probability of high pain: 1 / (1 + exp(-({{ "%.9g" % manifest.model.probability_slope }} * score / 2^{{ model.score_frac_bits }} + {{ "%.9g" % manifest.model.probability_offset }}))).
{% if model.hour_scores is not none %}
 * This model reads the hour: decisions are invalid until pe_set_clock is called.
{% endif %}
 *
 * Overflow: for any signal, |sum of products| <= {{ model.sum_bound }} < 2^62
 * and |score| <= {{ model.score_bound }} < 2^30.
 */
#ifndef {{ NAME }}_PARAMS_H
#define {{ NAME }}_PARAMS_H

#include "pe.h"

#ifdef __cplusplus
extern "C" {
#endif

#define {{ NAME }}_CHANNELS {{ front_end.channels | length }}
#define {{ NAME }}_BANDS {{ front_end.bands | length }}
#define {{ NAME }}_FRAME_SAMPLES {{ front_end.frame_samples }}
#define {{ NAME }}_WINDOW_FRAMES {{ front_end.window_frames }}
#define {{ NAME }}_RAIL_COUNTS INT32_C({{ params.quality.rail_counts }})
#define {{ NAME }}_SCORE_FRAC_BITS ({{ model.score_frac_bits }})

/* All the memory of one decoder. */
typedef struct {
    pe_decoder decoder;
    int32_t samples[{{ NAME }}_CHANNELS * {{ NAME }}_FRAME_SAMPLES];
    int32_t spectrum[{{ front_end.n_fft }}];
    int32_t past[{{ model.history_clips or 1 }}];
    int16_t log_power[{{ NAME }}_WINDOW_FRAMES * {{ NAME }}_CHANNELS * {{ NAME }}_BANDS];
    uint8_t clean[{{ NAME }}_WINDOW_FRAMES];
} {{ name }}_state;

extern const pe_params {{ name }}_params;

/* Start a decoder in `state`, which must then stay where it is. */
static inline pe_decoder *{{ name }}_init({{ name }}_state *state)
{
    const pe_memory memory = {state->samples, state->spectrum, state->past, state->log_power, state->clean};

    pe_init(&state->decoder, &{{ name }}_params, &memory);
    return &state->decoder;
}

/* pe_push for this decoder. It knows the shape when compiled, and so takes fewer instructions. */
static inline bool {{ name }}_push({{ name }}_state *state, const int32_t counts[{{ NAME }}_CHANNELS], pe_decision *decision)
{
    return pe_push_shaped(&state->decoder, counts, {{ NAME }}_CHANNELS, {{ NAME }}_FRAME_SAMPLES, decision);
}

/* In self_test.c. Returns the number of golden decisions that come out wrong. */
uint32_t {{ name }}_self_test({{ name }}_state *state);

#ifdef __cplusplus
}
#endif

#endif
