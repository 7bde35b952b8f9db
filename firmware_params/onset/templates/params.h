{% set front_end = manifest.detector.front_end %}
/* An onset detector: its input and its memory.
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

#ifdef __cplusplus
extern "C" {
#endif

#define {{ NAME }}_CHANNELS {{ params.n_channels }}
#define {{ NAME }}_BIN_SAMPLES {{ params.bin_samples }}
#define {{ NAME }}_SECTIONS {{ params.sections_q30 | length }}
#define {{ NAME }}_RAIL_COUNTS INT32_C({{ params.rail_counts }})

/* All the memory of one detector. */
typedef struct {
    pe_onset detector;
    pe_onset_channel channels[{{ NAME }}_CHANNELS];
    pe_onset_filter filters[{{ NAME }}_CHANNELS * {{ NAME }}_SECTIONS];
    int32_t samples[{{ NAME }}_CHANNELS * {{ NAME }}_BIN_SAMPLES];
} {{ name }}_state;

extern const pe_onset_params {{ name }}_params;

/* Start a detector in `state`, which must then stay where it is. */
static inline pe_onset *{{ name }}_init({{ name }}_state *state)
{
    pe_onset_init(&state->detector, &{{ name }}_params, state->samples, state->channels, state->filters);
    return &state->detector;
}

/* In onset_self_test.c. Returns the number of golden decisions that come out wrong. Start again afterwards. */
uint32_t {{ name }}_self_test({{ name }}_state *state);

#ifdef __cplusplus
}
#endif

#endif
