/* Whether a channel's frame is usable, and the gate's measures of it.
 *
 * Overflow: these see any int32_t. The total of under 2^16 samples is below 2^47. high - low is taken
 * only once both are inside the rails, so it is below 2^24. So is a step, whose range is then below 2^25,
 * and whose squares add up to less than 2^64.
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

typedef struct {
    uint64_t squares;
    uint32_t range;
} pe_steps;

/* A new extreme is rare, so one unsigned comparison tests for both. */
PE_APART static void measure_steps(const int32_t *earlier, const int32_t *later, uint32_t n, pe_steps *steps)
{
    int32_t low = *later - *earlier;
    uint32_t range = 0;
    uint64_t squares = 0;

    PE_UNROLL_4
    for (; n > 0; n--) {
        const int32_t step = *later++ - *earlier++;

        squares += (uint64_t)((int64_t)step * step);
        if (PE_RARELY((uint32_t)(step - low) > range)) {
            if (step < low) {
                range += (uint32_t)(low - step);
                low = step;
            } else {
                range = (uint32_t)(step - low);
            }
        }
    }
    steps->squares = squares;
    steps->range = range;
}

/* Gives slope, activity and span, and returns spikiness: each a log10, as the bundle's gate defines them. */
int16_t pe_gate_measure(const pe_gate_params *gate, const int32_t *counts, uint32_t n, const pe_extent *extent,
                        int16_t wideband_q11[PE_WIDEBAND])
{
    const uint32_t span = (uint32_t)(extent->high - extent->low);
    int32_t spikiness_q11;
    pe_steps steps;

    measure_steps(counts, counts + gate->lag, n - gate->lag, &steps);
    wideband_q11[0] = (int16_t)pe_log10_q11((uint64_t)steps.range * steps.range, gate->log2_square_q16);
    wideband_q11[1] = (int16_t)pe_log10_q11(steps.squares, gate->log2_mean_square_q16);
    wideband_q11[2] = (int16_t)pe_log10_q11((uint64_t)span * span, gate->log2_square_q16);
    spikiness_q11 = (int32_t)wideband_q11[0] - wideband_q11[1];
    return (int16_t)(spikiness_q11 < INT16_MIN ? INT16_MIN : spikiness_q11); /* it is below log10(4 n) */
}

bool pe_is_artefact(const pe_bounds *bounds, const int16_t *columns_q11, uint32_t n_columns,
                    const int16_t wideband_q11[PE_WIDEBAND], bool is_stimulating)
{
    for (uint32_t i = 0; i < n_columns; i++) {
        if (pe_outside(columns_q11[i], bounds++)) {
            return true;
        }
    }
    for (uint32_t i = 0; i < PE_WIDEBAND; i++, bounds++) {
        if (is_stimulating ? wideband_q11[i] < bounds->low_q11 : pe_outside(wideband_q11[i], bounds)) {
            return true;
        }
    }
    return false;
}
