{% set int = "int%d_t" % model.bits %}
/* The {{ manifest.model.name | upper }} for '{{ manifest.classes.target | comment }}' in {{ model.bits }}-bit integers.
 *
{% include "notice.txt" %}
 * {{ summary | comment }}
 *
 * input[i] = (feature[i] - center) * 2^frac_bits, rounded to the nearest and saturated to {{ int }}:
 *
 *   index  frac_bits  center                    feature
{% for feature in manifest.features %}
 *   {{ "%5d  %9d  %-24r" % (loop.index0, model.input_frac_bits[loop.index0], model.center[loop.index0].item()) }}  {{ feature | comment }}
{% endfor %}
 *
 * Overflow: for any inputs, no partial sum exceeds |bias| + 2^{{ model.bits - 1 }} * sum |weight| = {{ overflow.bound }},
 * which takes {{ overflow.bits_needed }} of the accumulator's 64 bits.
 */
#ifndef {{ NAME }}_FIXED_H
#define {{ NAME }}_FIXED_H

#include <stdint.h>

#define {{ NAME }}_FIXED_FEATURES {{ manifest.features | length }}
#define {{ NAME }}_FIXED_SCORE_FRAC_BITS ({{ model.score_frac_bits }})
#define {{ NAME }}_FIXED_BIAS INT64_C({{ model.bias }})

/* High pain begins after ONSET scores in a row with DIRECTION * score >= ON_FROM.
 * It ends after TERMINATION in a row with DIRECTION * score < OFF_BELOW. */
#define {{ NAME }}_FIXED_DIRECTION ({{ policy.direction }})
#define {{ NAME }}_FIXED_ON_FROM INT64_C({{ policy.on_from }})
#define {{ NAME }}_FIXED_OFF_BELOW INT64_C({{ policy.off_below }})
#define {{ NAME }}_FIXED_ONSET {{ policy.onset }}
#define {{ NAME }}_FIXED_TERMINATION {{ policy.termination }}

static const int16_t {{ name }}_fixed_input_frac_bits[{{ NAME }}_FIXED_FEATURES] = {
{{ model.input_frac_bits | list }}
};

static const {{ int }} {{ name }}_fixed_weights[{{ NAME }}_FIXED_FEATURES] = {
{{ model.weights | list }}
};

static inline int64_t {{ name }}_fixed_score(const {{ int }} *inputs)
{
    int64_t score = {{ NAME }}_FIXED_BIAS;

    for (uint32_t i = 0; i < {{ NAME }}_FIXED_FEATURES; i++) {
        score += (int64_t){{ name }}_fixed_weights[i] * inputs[i];
    }
    return score;
}

/* Returns the number of golden vectors that come out wrong. The last two are the worst cases. */
static inline int {{ name }}_fixed_self_test(void)
{
    static const {{ int }} inputs[][{{ NAME }}_FIXED_FEATURES] = {
{% for row in golden.inputs %}
        {
{{ row | list(12) }}
        },
{% endfor %}
    };
    static const int64_t scores[] = {
{{ golden.scores | list(8) }}
    };
    int n_wrong = 0;

    for (int i = 0; i < {{ golden.scores | length }}; i++) {
        n_wrong += {{ name }}_fixed_score(inputs[i]) != scores[i];
    }
    return n_wrong;
}

#endif
