/* What the integer reference decides on the signal of self_test.c: score, state and reason.
 *
{% include "notice.txt" %}
 */
#ifndef {{ NAME }}_GOLDEN_H
#define {{ NAME }}_GOLDEN_H

#include "pe.h"

#define {{ NAME }}_GOLDEN_FRAMES {{ golden | length }}
#define {{ NAME }}_GOLDEN_SECOND_OF_DAY {{ second_of_day }}

static const pe_decision {{ name }}_golden[{{ NAME }}_GOLDEN_FRAMES] = {
{% for decision in golden %}
    {{ "{%d, %d, %d}," % decision }}
{% endfor %}
};

#endif
