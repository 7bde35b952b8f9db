/* log10 band power of one channel's frame: remove the mean, taper, transform, sum the bins.
 *
 * Each frame is shifted up until its range fills 30 bits, and the logarithm takes the shift out again.
 * So tens of microvolts on an electrode offset of 60 mV keep the precision of a full-scale signal.
 *
 * Overflow: the frame passed pe_range_fault, so 1 <= high - low < 2^24 and the shift is 6 to 29. The total
 * above `low` is below n * 2^24, and times 2^32 / n it is below 2^56. A shifted sample and the shifted mean
 * are unsigned and may wrap, but they lie within 2^30 of each other, so their difference is exact. The taper
 * is at most 2^(29 - S) and the product drops 32 bits, which leaves the 2^(27 - S) that pe_fft asks for.
 * A band holds a bin only once.
 */
#include "pe_kernels.h"

static uint32_t shift_to_30_bits(uint32_t range)
{
    uint32_t shift = 6;

    while (range << shift < UINT32_C(1) << 29) {
        shift++;
    }
    return shift;
}

static void taper_frame(const pe_params *params, const int32_t *counts, const pe_extent *extent, uint32_t shift,
                        int32_t *tapered)
{
    const int32_t *taper = params->bands.taper;
    const uint32_t n = params->frame_samples, n_fft = params->bands.fft.n_fft;
    const uint64_t total_above_low = (uint64_t)(extent->total - (int64_t)extent->low * (int32_t)n);
    const uint32_t mean_above_low = (uint32_t)((total_above_low * params->bands.reciprocal_q32) >> (32 - shift));
    const uint32_t mean = ((uint32_t)extent->low << shift) + mean_above_low;

    for (uint32_t i = 0; i < n; i++) {
        tapered[i] = pe_multiply_high((int32_t)(((uint32_t)counts[i] << shift) - mean), taper[i]);
    }
    for (uint32_t i = n; i < n_fft; i++) {
        tapered[i] = 0;
    }
}

void pe_band_power(const pe_params *params, const int32_t *counts, const pe_extent *extent, int32_t *scratch,
                   int16_t *log_power_q11)
{
    const pe_band_params *bands = &params->bands;
    const pe_bin_run *run = bands->runs, *end = run + bands->n_runs;
    const uint32_t shift = shift_to_30_bits((uint32_t)(extent->high - extent->low));

    taper_frame(params, counts, extent, shift, scratch);
    pe_fft(&bands->fft, scratch);
    for (uint32_t band = 0; band < params->n_bands; band++) {
        uint64_t power = 0;

        for (; run < end && run->band == band; run++) {
            power += pe_bin_power(&bands->fft, scratch, run->first, run->stop);
        }
        log_power_q11[band] = pe_log10_q11(power, bands->log2_scale_q16 - (int32_t)(2 * shift << 16));
    }
}
