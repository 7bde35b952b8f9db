{% set N = NAME ~ "_FIXED" %}
{% set n = name ~ "_fixed" %}
/* The {{ manifest.profile.name | comment }} detector for '{{ manifest.classes.target | comment }}', in the device's words.
 *
{% include "notice.txt" %}
 *
 * Zero a {{ n }}_t, and call {{ n }}_step at every FFT, each {{ manifest.program.sensing.interval_ms }} ms, with these bands' power:
 *
{% for band in bands %}
 *   {{ loop.index0 }}  {{ band | comment }}
{% endfor %}
 *
 * score = (output - the first detector's last threshold) / {{ calibration.scale }}
 * probability = sigmoid(score + {{ calibration.offset }})
 *
 * Overflow: a sum is under 2^32 * 65535, and a power under 2^32. Training keeps the sum of |weight| under 2^31, so an
 * output fits 63 bits. One beyond the device's own word is discarded, as on the device.
 */
#ifndef {{ N }}_H
#define {{ N }}_H

#include <stdint.h>

#define {{ N }}_BANDS {{ bands | length }}
#define {{ N }}_DETECTORS {{ detectors | length }}

typedef struct {
    int64_t weights[{{ N }}_BANDS], thresholds[2], limit;
    uint32_t bands, n_thresholds, update_rate, onset, termination, holdoff, blanking, blank_both;
} {{ n }}_detector_t;

typedef struct {
    uint64_t sums[{{ N }}_BANDS];
    int64_t output;
    uint32_t n_ffts, faults, n_held_off, blanked, runs[2], confirmed[2];
} {{ n }}_running_t;

typedef struct {
    {{ n }}_running_t detectors[{{ N }}_DETECTORS];
    uint32_t device_state; /* the first detector's level + 3 * the second's */
    uint32_t state;        /* 1 while it would stimulate for pain */
} {{ n }}_t;

static const {{ n }}_detector_t {{ n }}_detectors[{{ N }}_DETECTORS] = {
{% for detector in detectors %}
    {
        .weights = { {% for term in detector.inputs %}[{{ term.band }}] = INT64_C({{ term.weight * term.multiply }}), {% endfor %}},
        .thresholds = { INT64_C({{ detector.thresholds[0] }}), INT64_C({{ detector.thresholds[-1] }}) },
        .limit = INT64_C({{ 2 ** (detector.output_bits - 1) }}),
        .bands = 0u{% for term in detector.inputs %} | 1u << {{ term.band }}{% endfor %},
        .n_thresholds = {{ detector.thresholds | length }},
{% for key in ("update_rate", "onset", "termination", "holdoff", "blanking", "blank_both") %}
        .{{ key }} = {{ detector[key] | int }},
{% endfor %}
    },
{% endfor %}
};

/* Closes one average. An update that is over range, blanked or held off counts towards no onset or termination. */
static inline void {{ n }}_update(const {{ n }}_detector_t *detector, {{ n }}_running_t *running)
{
    int64_t output = 0;
    int counts = !running->faults && !running->blanked;

    for (uint32_t band = 0; band < {{ N }}_BANDS; band++) {
        output += detector->weights[band] * (int64_t)(running->sums[band] / detector->update_rate);
        running->sums[band] = 0;
    }
    running->n_ffts = running->faults = 0;
    counts = counts && -detector->limit <= output && output < detector->limit;
    if (counts) {
        running->output = output;
    }
    if (running->n_held_off < detector->holdoff) {
        running->n_held_off++;
        counts = 0;
    }
    for (uint32_t i = 0; counts && i < detector->n_thresholds; i++) {
        uint32_t above = output > detector->thresholds[i];

        running->runs[i] = above != running->confirmed[i] ? running->runs[i] + 1 : 0;
        if (running->runs[i] >= (above ? detector->onset : detector->termination)) {
            running->confirmed[i] = above;
            running->runs[i] = 0;
        }
    }
}

/* Bit b of `over_range` says that band b overflowed in this FFT. Returns the state. */
static inline uint32_t {{ n }}_step({{ n }}_t *self, const uint32_t *power, uint32_t over_range)
{
    uint32_t levels[2] = { 0, 0 }, blanking[2] = { 0, 0 };

    for (uint32_t at = 0; at < {{ N }}_DETECTORS; at++) {
        const {{ n }}_detector_t *detector = &{{ n }}_detectors[at];
        {{ n }}_running_t *running = &self->detectors[at];
        uint32_t before = running->confirmed[0] + running->confirmed[1];

        for (uint32_t band = 0; band < {{ N }}_BANDS; band++) {
            running->sums[band] += power[band];
        }
        running->faults |= over_range & detector->bands;
        if (++running->n_ffts == detector->update_rate) {
            {{ n }}_update(detector, running);
        }
        levels[at] = running->confirmed[0] + running->confirmed[1];
        for (uint32_t other = 0; levels[at] != before && other < {{ N }}_DETECTORS; other++) {
            if ((other == at || detector->blank_both) && detector->blanking > blanking[other]) {
                blanking[other] = detector->blanking;
            }
        }
    }
    for (uint32_t at = 0; at < {{ N }}_DETECTORS; at++) {
        uint32_t longest = blanking[at] > self->detectors[at].blanked ? blanking[at] : self->detectors[at].blanked;

        self->detectors[at].blanked = longest ? longest - 1 : 0;
    }
    self->device_state = levels[0] + 3 * levels[1];
    self->state = !levels[1] && (levels[0] == {{ n }}_detectors[0].n_thresholds || (levels[0] && self->state));
    return self->state;
}

/* Returns the number of golden vectors that come out wrong. */
static inline int {{ n }}_self_test(void)
{
    static const uint32_t power[][{{ N }}_BANDS] = {
{% for row in golden.power %}
        { {{ row | join("u, ") }}u },
{% endfor %}
    };
    static const int64_t outputs[] = {
{{ golden.output | list(8) }}
    };
    static const uint8_t device_states[] = {
{{ golden.device_state | list(8) }}
    };
    {{ n }}_t self = { .state = 0 };
    int n_wrong = 0;

    for (int i = 0; i < {{ golden.output | length }}; i++) {
        for (uint32_t fft = 0; fft < {{ golden.n_ffts }}; fft++) {
            {{ n }}_step(&self, power[i], 0);
        }
        n_wrong += self.detectors[0].output != outputs[i] || self.device_state != device_states[i];
    }
    return n_wrong;
}

#endif
