{% set front_end, model = params.front_end, params.model %}
/* The {{ manifest.linear.name | upper }} decoder for '{{ manifest.classes.target | comment }}': its input, its memory and its scores.
 *
{% include "notice.txt" %}
 *
 * Input: {{ "%g" % front_end.sfreq }} samples a second, {{ "%.9g" % params.uv_per_count }} uV a count, with the channels in this order:
{% for channel in front_end.channels %}
 *   {{ "%3d" % loop.index0 }}  {{ channel | comment }}{{ "" if params.kept[loop.index0].any() else " (no weight: only checked for flat and railed signal)" }}
{% endfor %}
 *
 * Probability of high pain: 1 / (1 + exp(-({{ "%.9g" % manifest.linear.probability_slope }} * score / 2^{{ model.score_frac_bits }} + {{ "%.9g" % manifest.linear.probability_offset }}))).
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
#include "pe_queue.h"

#ifdef __cplusplus
extern "C" {
#endif

#define {{ NAME }}_CHANNELS {{ front_end.channels | length }}
#define {{ NAME }}_BANDS {{ front_end.bands | length + (1 if params.gate else 0) }}{{ " /* with the gate's spikiness */" if params.gate else "" }}
#define {{ NAME }}_COLUMNS {{ n_columns }} /* those of all channels that are weighed or watched */
#define {{ NAME }}_FRAME_SAMPLES {{ front_end.frame_samples }}
#define {{ NAME }}_FFT_SAMPLES {{ front_end.n_fft }}
#define {{ NAME }}_WINDOW_FRAMES {{ front_end.window_frames }}
#define {{ NAME }}_RAIL_COUNTS INT32_C({{ params.quality.rail_counts }})
#define {{ NAME }}_SCORE_FRAC_BITS ({{ model.score_frac_bits }})

/* All the memory of one decoder. Each spectrum is worked out over the padding and the first channel's samples. */
typedef struct {
    pe_decoder decoder;
    int32_t samples[{{ NAME }}_FFT_SAMPLES + {{ (front_end.channels | length - 1) * front_end.frame_samples }}];
    int32_t past[{{ model.history_clips or 1 }}];
    int16_t log_power[{{ front_end.window_frames * n_columns }}];
    uint8_t clean[{{ NAME }}_WINDOW_FRAMES];
} {{ name }}_state;

{% set member, samples = "decoder", "state->samples + %d" % (front_end.n_fft - front_end.frame_samples) %}
{% include "stream.h" %}

/* Private. */
static inline pe_decoder *{{ name }}_start({{ name }}_state *state, const pe_params *params)
{
    pe_memory memory;

    memory.samples = {{ samples }};
    memory.spectrum = state->samples;
    memory.past = state->past;
    memory.log_power = state->log_power;
    memory.clean = state->clean;
    pe_init(&state->decoder, params, &memory);
    return &state->decoder;
}

/* Start a decoder in `state`, which must then stay where it is. */
static inline pe_decoder *{{ name }}_init({{ name }}_state *state)
{
    return {{ name }}_start(state, &{{ name }}_params);
}

/* In the self test's file. Returns the number of checks that fail. Start the decoder again afterwards. */
uint32_t {{ name }}_self_test({{ name }}_state *state);

#ifdef __cplusplus
}
#endif

#endif
