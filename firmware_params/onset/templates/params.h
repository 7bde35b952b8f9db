{% set front_end = manifest.detector.front_end %}
/* {{ 'The live' if live else "The paper's" }} onset detector: its input and its memory.
 *
{% include "notice.txt" %}
 *
 * Input: {{ "%g" % front_end.sfreq }} samples a second, {{ "%.9g" % params.uv_per_count }} uV a count, with the channels in this order:
{% for sensor in front_end.sensors %}
 *   {{ "%3d" % loop.index0 }}  {{ sensor.name | comment }}{{ " (watched for blinks)" if sensor.eye else "" }}
{% endfor %}
 */
#ifndef {{ NAME }}_PARAMS_H
#define {{ NAME }}_PARAMS_H

#include "pe_onset.h"
#include "pe_queue.h"

#ifdef __cplusplus
extern "C" {
#endif

#define {{ NAME }}_CHANNELS {{ params.n_channels }}
#define {{ NAME }}_BIN_SAMPLES {{ params.bin_samples }}
#define {{ NAME }}_SECTIONS {{ 0 if live else params.sections_q30 | length }}
#define {{ NAME }}_RAIL_COUNTS INT32_C({{ params.rail_counts }})

/* All the memory of one detector. */
typedef struct {
    pe_onset detector;
{% if live %}
    pe_onset_lane lanes[{{ NAME }}_CHANNELS];
    int32_t history[PE_ONSET_ECHO_BLOCKS + {{ params.template_q24 | length }} + {{ params.spike_bins }} + {{ params.whitening_q24 | length }}];
{% else %}
    pe_onset_channel channels[{{ NAME }}_CHANNELS];
    pe_onset_filter filters[{{ NAME }}_CHANNELS * {{ NAME }}_SECTIONS];
{% endif %}
    int32_t samples[{{ NAME }}_CHANNELS * {{ NAME }}_BIN_SAMPLES];
} {{ name }}_state;

{% set member, samples = "detector", "state->samples" %}
{% include "stream.h" %}

/* Private. */
static inline pe_onset *{{ name }}_start({{ name }}_state *state, const pe_onset_params *params)
{
{% if live %}
    pe_onset_init_live(&state->detector, params, state->samples, state->lanes, state->history);
{% else %}
    pe_onset_init(&state->detector, params, state->samples, state->channels, state->filters);
{% endif %}
    return &state->detector;
}

/* Start a detector in `state`, which must then stay where it is. */
static inline pe_onset *{{ name }}_init({{ name }}_state *state)
{
    return {{ name }}_start(state, &{{ name }}_params);
}

/* In the self test's file. Returns the number of checks that fail. Start again afterwards. */
uint32_t {{ name }}_self_test({{ name }}_state *state);

#ifdef __cplusplus
}
#endif

#endif
