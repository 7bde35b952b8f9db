/* An onset detector's constants. pe_onset_kernels.h says what each one means.
 *
{% include "notice.txt" %}
 */
#include "{{ name }}_params.h"
#include "pe_onset_kernels.h"

static const pe_onset_section sections_q30[{{ NAME }}_SECTIONS] = {
{% for section in params.sections_q30 %}
    {{ "{" }}{{ section | join(", ") }}},
{% endfor %}
};

static const pe_onset_gauge gauges[{{ NAME }}_CHANNELS * 2] = {
{% for peak, muscle in params.gauges | batch(2) %}
    {{ "{" }}{{ peak | join(", ") }}}, {{ "{" }}{{ muscle | join(", ") }}}, /* {{ manifest.detector.front_end.channels[loop.index0] | comment }} */
{% endfor %}
};

static const int32_t weights[] = {
{% for row in params.weights %}
{{ row | list }},
{% endfor %}
};

static const int8_t signs[] = {
{{ params.signs | list }}
};

const pe_onset_params {{ name }}_params = {
    .n_channels = {{ NAME }}_CHANNELS,
    .bin_samples = {{ NAME }}_BIN_SAMPLES,
    .n_sections = {{ NAME }}_SECTIONS,
    .n_rows = {{ params.weights | length }},
    .rail_counts = {{ NAME }}_RAIL_COUNTS,
    .sections_q30 = sections_q30,
    .gauges = gauges,
    .amplitude = PE_ONSET_{{ manifest.detector.front_end.amplitude | upper }},
    .weights = weights,
    .signs = signs,
{% for field in (
    "reciprocal_q31", "flat_counts", "input_shift", "min_level_q8", "hold_bins", "weight_shift", "bias_q16", "decay_q30",
    "transition_q30", "center_q16", "interval_q16", "threshold_q16", "refractory_bins", "memory_bins", "skip_bins"
) %}
    .{{ field }} = {{ params[field] }},
{% endfor %}
};
