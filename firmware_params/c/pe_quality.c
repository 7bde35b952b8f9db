/* Whether a channel's frame is usable, and the gate's measures of it.
 *
 * Overflow: these see any int32_t. Sums and ranges are unsigned, and a sum may wrap. Steps are taken only
 * inside the rails, so each is within 2^24, their range is below 2^25, and their squares add up to less than 2^64.
 */
#include "pe_kernels.h"

typedef struct {
    uint32_t sum;
    int32_t previous, low;
    uint32_t range, n_held;
} pe_tally;

typedef struct {
    uint64_t squares;
    int32_t low;
    uint32_t range;
} pe_steps;

/* A new extreme is rare, so one unsigned comparison tests for both. */
PE_INLINE void extend(int32_t *low, uint32_t *range, int32_t value)
{
    if (PE_RARELY((uint32_t)value - (uint32_t)*low > *range)) {
        if (value < *low) {
            *range += (uint32_t)*low - (uint32_t)value;
            *low = value;
        } else {
            *range = (uint32_t)value - (uint32_t)*low;
        }
    }
}

static void measure_each(const int32_t *counts, uint32_t n, pe_tally *tally)
{
    int32_t previous = tally->previous, low = tally->low;
    uint32_t sum = tally->sum, range = tally->range;

    for (; n > 0; n--) {
        const int32_t value = *counts++;

        sum += (uint32_t)value;
        if (PE_RARELY(value == previous)) {
            tally->n_held++;
        }
        extend(&low, &range, value);
        previous = value;
    }
    tally->sum = sum;
    tally->previous = previous;
    tally->low = low;
    tally->range = range;
}

/* If `are_small`, each step is within 16 bits, so that its square takes one short product. */
PE_INLINE void measure_each_step(const int32_t *earlier, const int32_t *later, uint32_t n, pe_steps *steps,
                                 bool are_small)
{
    uint64_t squares = steps->squares;
    uint32_t range = steps->range;
    int32_t low = steps->low;

    for (; n > 0; n--) {
        const int32_t step = *later++ - *earlier++;

        squares += are_small ? (uint32_t)step * (uint32_t)step : pe_square(step);
        extend(&low, &range, step);
    }
    steps->squares = squares;
    steps->low = low;
    steps->range = range;
}

#ifdef PE_ARM_DSP
#define PE_ARM_QUALITY
#include "pe_arm_kernels.h"
#else
#define measure_fours(counts, n_fours, tally) measure_each(counts, 4 * (n_fours), tally)
#define measure_step_fours(earlier, later, n_fours, steps) \
    measure_each_step(earlier, later, 4 * (n_fours), steps, false)
#endif

PE_APART static void measure_steps(const int32_t *counts, uint32_t n, uint32_t lag, int32_t span, pe_steps *steps)
{
#ifdef PE_SHORT_MULTIPLY
    if (span <= UINT16_MAX) {
        measure_each_step(counts, counts + lag, n, steps, true);
        return;
    }
#endif
    (void)span;
    measure_step_fours(counts, counts + lag, n / 4, steps);
    counts += n / 4 * 4;
    measure_each_step(counts, counts + lag, n % 4, steps, false);
}

/* A frame has at least 8 samples. */
void pe_measure(const int32_t *counts, uint32_t n, pe_extent *extent)
{
    pe_tally tally;

    tally.sum = tally.range = tally.n_held = 0;
    tally.previous = ~counts[0];
    tally.low = counts[0];
    measure_fours(counts, n / 4, &tally);
    measure_each(counts + n / 4 * 4, n % 4, &tally);
    extent->sum = tally.sum;
    extent->low = tally.low;
    extent->high = (int32_t)((uint32_t)tally.low + tally.range);
    extent->n_held = tally.n_held;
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

/* Gives slope, activity and span, and returns spikiness: each a log10, as the bundle's gate defines them. */
int16_t pe_gate_measure(const pe_gate_params *gate, const int32_t *counts, uint32_t n, const pe_extent *extent,
                        int16_t wideband_q11[PE_WIDEBAND])
{
    const int32_t span = extent->high - extent->low;
    int32_t spikiness_q11;
    pe_steps steps;

    steps.squares = steps.range = 0;
    steps.low = counts[gate->lag] - counts[0];
    measure_steps(counts, n - gate->lag, gate->lag, span, &steps);
    wideband_q11[0] = (int16_t)pe_log10_q11(pe_square((int32_t)steps.range), gate->log2_square_q16);
    wideband_q11[1] = (int16_t)pe_log10_q11(steps.squares, gate->log2_mean_square_q16);
    wideband_q11[2] = (int16_t)pe_log10_q11(pe_square(span), gate->log2_square_q16);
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
