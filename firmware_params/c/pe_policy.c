/* From scores to a state, with hysteresis and onset and termination counts. The export turned the
 * policy's probabilities into scores, so no sigmoid is needed.
 *
 * Overflow: |score| < 2^30 and direction is -1, 0 or 1. The run restarts when it reaches a uint16_t.
 */
#include "pe_kernels.h"

uint32_t pe_policy_step(pe_policy *policy, const pe_policy_params *params, int32_t score)
{
    const int32_t evidence = params->direction * score;
    const bool leaving = policy->state ? evidence < params->off_below : evidence >= params->on_from;

    policy->run = (uint16_t)(leaving ? policy->run + 1 : 0);
    if (policy->run >= (policy->state ? params->termination : params->onset)) {
        policy->state = !policy->state;
        policy->run = 0;
    }
    return policy->state;
}
