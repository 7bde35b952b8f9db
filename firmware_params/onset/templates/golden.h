/* What the integer reference decides on the signal of onset_self_test.c: score, margin, state and reason.
 *
{% include "notice.txt" %}
 */
#ifndef {{ NAME }}_GOLDEN_H
#define {{ NAME }}_GOLDEN_H

#include "pe_onset.h"

#define {{ NAME }}_GOLDEN_BINS {{ golden | length }}
#define {{ NAME }}_GOLDEN_NOISE INT32_C({{ noise_counts }})

static const pe_onset_decision {{ name }}_golden[] = {
{% for decision in golden %}
    {{ "{%d, %d, %d, %d}," % decision }}
{% endfor %}
};

#endif
