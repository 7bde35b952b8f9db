/* The constants, and the function that checks them before each frame's work. {{ kind.stem }}_kernels.h explains each.
 *
{% include "notice.txt" %}
 */
#include "{{ name }}_params.h"
#include "{{ kind.stem }}_kernels.h"

{{ constants -}}
