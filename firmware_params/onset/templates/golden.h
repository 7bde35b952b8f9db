/* What the integer reference decides on the self test's signal: score, margin, state and reason.
 *
{% include "notice.txt" %}
 */
#ifndef {{ NAME }}_GOLDEN_H
#define {{ NAME }}_GOLDEN_H

#include "pe_onset.h"

#define {{ NAME }}_GOLDEN_BINS {{ golden | length }}
#define {{ NAME }}_GOLDEN_NOISE INT32_C({{ noise_counts }})
#define {{ NAME }}_STEP_BINS {{ step_bins }}
#define {{ NAME }}_TRIAL_NOISE INT32_C({{ trial_noise_counts }})
#define {{ NAME }}_TRIAL_CHECKSUM UINT32_C({{ "0x%08X" % trial_checksum }}) /* of the trial copy's decisions */

static const pe_onset_decision {{ name }}_golden[] = {
{% for decision in golden %}
    {{ "{%d, %d, %d, %d}," % decision }}
{% endfor %}
};

#endif
