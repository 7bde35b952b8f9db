/* Whether a channel's frame is usable.
 *
 * Overflow: these see any int32_t. The total of under 2^16 samples is below 2^47. high - low is taken
 * only once both are inside the rails, so it is below 2^24.
 */
#include "pe_kernels.h"

void pe_measure(const int32_t *counts, uint32_t n, pe_extent *extent)
{
    int32_t low = counts[0], high = low, previous = low;
    int64_t total = low;
    uint32_t n_held = 0;

    for (uint32_t i = 1; i < n; i++) {
        const int32_t value = counts[i];
        total += value;
        if (value > previous) {
            high = value > high ? value : high;
        } else if (value < previous) {
            low = value < low ? value : low;
        } else {
            n_held++;
        }
        previous = value;
    }
    extent->total = total;
    extent->low = low;
    extent->high = high;
    extent->n_held = n_held;
}

pe_reason pe_range_fault(const pe_quality_params *limits, const pe_extent *extent)
{
    if (extent->high >= limits->rail_counts || extent->low <= -limits->rail_counts) {
        return PE_RAILED;
    }
    return extent->high - extent->low <= limits->flat_counts ? PE_FLAT : PE_VALID;
}

/* An amplifier that clips below the converter's rail holds its extremes; a stuck one holds any value. */
pe_reason pe_hold_fault(const pe_quality_params *limits, const int32_t *counts, uint32_t n, const pe_extent *extent)
{
    uint32_t n_clipped = 0, run = 0;
    bool stuck = false;

    if (extent->n_held < limits->clipped_samples && extent->n_held < limits->stuck_samples) {
        return PE_VALID;
    }
    for (uint32_t i = 1; i < n; i++) {
        const bool held = counts[i] == counts[i - 1];
        run = held ? run + 1 : 0;
        stuck = stuck || run >= limits->stuck_samples;
        if (held && (counts[i] == extent->low || counts[i] == extent->high)) {
            n_clipped++;
        }
    }
    if (n_clipped >= limits->clipped_samples) {
        return PE_RAILED;
    }
    return stuck ? PE_FLAT : PE_VALID;
}
