/* What the integer reference decides on the self test's signal.
 *
{% include "notice.txt" %}
 */
#ifndef {{ NAME }}_GOLDEN_H
#define {{ NAME }}_GOLDEN_H

#include "pe.h"

#define {{ NAME }}_GOLDEN_SECOND_OF_DAY {{ second_of_day }}
{% for label, rows in golden.items() %}

#define {{ NAME }}_{{ label | upper }}_FRAMES {{ rows | length }}

static const pe_decision {{ name }}_{{ label }}[{{ NAME }}_{{ label | upper }}_FRAMES] = {
{% for row in rows %}
    {{ "{%d, %d, %d}," % row[:3] }}
{% endfor %}
};

static const uint16_t {{ name }}_{{ label }}_channels[{{ NAME }}_{{ label | upper }}_FRAMES] = {
{{ rows | map("last") | list }}
};
{% endfor %}

#endif
