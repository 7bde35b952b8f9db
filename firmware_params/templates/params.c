{% set front_end, bands, quality, model, policy = params.front_end, params.bands, params.quality, params.model, params.policy %}
{% set width = "narrow" if model.bits == 16 else "wide" %}
/* The decoder's constants. pe_kernels.h explains each.
 *
{% include "notice.txt" %}
 */
#include "{{ name }}_params.h"
#include "pe_kernels.h"

{% for label, weights in (("now", model.now), ("past", model.past)) if weights is not none %}
/* Weights of {{ "the current window" if label == "now" else "the average of past clips" }}, with {{ model.weight_frac_bits }} fractional bits. A row holds the bands of one channel. */
static const int{{ model.bits }}_t weights_{{ label }}[] = {
{% for lag in weights %}
{% if model.is_sequence %}
    /* {{ loop.revindex0 }} s ago */
{% endif %}
{% for row in lag.reshape(front_end.channels | length, -1) %}
{{ row | list }}, /* {{ front_end.channels[loop.index0] | comment }} */
{% endfor %}
{% endfor %}
};

{% endfor %}
{% if model.hour_scores is not none %}
static const int32_t hour_scores[] = {
{{ model.hour_scores | list }}
};

{% endif %}
static const pe_bin_run runs[] = {
{% for run in bands.runs %}
{% set band = front_end.bands[run[0]] %}
    {{ "{%d, %d, %d}," % (run[0], run[1], run[2]) }} /* {{ band.name | comment }}, {{ "%g-%g" % (band.low_hz, band.high_hz) }} Hz */
{% endfor %}
};

static const int32_t taper[] = {
{{ bands.taper | list }}
};

static const int32_t sine_q31[] = {
{{ bands.sine_q31 | list }}
};

static const uint16_t order[] = {
{{ bands.order | list }}
};

const pe_params {{ name }}_params = {
    .fingerprint = UINT32_C({{ "0x%08X" % params.fingerprint }}),
    .n_channels = {{ NAME }}_CHANNELS,
    .n_bands = {{ NAME }}_BANDS,
    .frame_samples = {{ NAME }}_FRAME_SAMPLES,
    .window_frames = {{ NAME }}_WINDOW_FRAMES,
    .min_clean_frames = {{ front_end.min_clean_frames }},
    .bands = {
        .fft = {.n_fft = {{ front_end.n_fft }}, .sine_q31 = sine_q31, .order = order},
        .taper = taper,
        .runs = runs,
        .n_runs = {{ bands.runs | length }},
        .reciprocal_q32 = {{ bands.reciprocal_q32 }},
        .log2_scale_q16 = {{ bands.log2_scale_q16 }},
    },
    .quality = {
        .rail_counts = {{ NAME }}_RAIL_COUNTS,
        .flat_counts = {{ quality.flat_counts }},
        .clipped_samples = {{ quality.clipped_samples }},
        .stuck_samples = {{ quality.stuck_samples }},
    },
    .model = {
        .now = {.{{ width }} = weights_now},
{% if model.past is not none %}
        .past = {.{{ width }} = weights_past},
        .history_frames = UINT32_C({{ model.history_frames }}),
        .history_clips = {{ model.history_clips }},
{% endif %}
{% if model.hour_scores is not none %}
        .hour_scores = hour_scores,
{% endif %}
        .bias = {{ model.bias }},
        .frame_phase = {{ model.frame_phase }},
        .shift = {{ model.shift }},
        .is_sequence = {{ model.is_sequence | lower }},
    },
    .policy = {
        .direction = {{ policy.direction }},
        .on_from = {{ policy.on_from }}, /* probability {{ "%g" % manifest.policy.on_probability }} */
        .off_below = {{ policy.off_below }}, /* probability {{ "%g" % manifest.policy.off_probability }} */
        .onset = {{ policy.onset }},
        .termination = {{ policy.termination }},
    },
};
