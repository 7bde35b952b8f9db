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

static uint32_t shift_to_30_bits(const pe_extent *extent)
{
    const uint32_t range = (uint32_t)(extent->high - extent->low);

    return pe_leading_zeros(range) - 2;
}

/* The wrapped sum tells the total only while that fits 32 bits, as it does for all but the largest signals. */
static uint64_t total_above_low(const int32_t *counts, uint32_t n, const pe_extent *extent)
{
    uint64_t total = 0;

    if ((uint64_t)(uint32_t)(extent->high - extent->low) * n <= UINT32_MAX) {
        return extent->sum - (uint32_t)extent->low * n;
    }
    for (uint32_t i = 0; i < n; i++) {
        total += (uint32_t)(counts[i] - extent->low);
    }
    return total;
}

typedef struct {
    uint32_t n_fours, scale, less_mean;
} pe_tapering;

PE_INLINE int32_t taper_one(int32_t count, int32_t taper, const pe_tapering *how)
{
    return pe_multiply_high((int32_t)((uint32_t)count * how->scale + how->less_mean), taper);
}

#ifdef PE_ARM_DSP
#define PE_ARM_TAPER
#include "pe_arm_kernels.h"
#else
static void taper_fours(const int32_t *counts, const int32_t *taper, int32_t *tapered, const pe_tapering *how)
{
    for (uint32_t i = 0; i < 4 * how->n_fours; i++) {
        tapered[i] = taper_one(counts[i], taper[i], how);
    }
}
#endif

/* `spectrum` may overlap `counts`, if it starts no later. A frame has at least 8 samples. */
void pe_spectrum(const pe_params *params, const int32_t *counts, const pe_extent *extent, int32_t *spectrum)
{
    const pe_band_params *bands = &params->bands;
    const uint32_t n = params->head.frame_samples, shift = shift_to_30_bits(extent);
    const uint64_t mean_above_low_q32 = total_above_low(counts, n, extent) * bands->reciprocal_q32;
    volatile int32_t *padding = spectrum + n; /* volatile, or a compiler may call memset */
    pe_tapering how;

    how.n_fours = n / 4;
    how.scale = UINT32_C(1) << shift;
    how.less_mean = 0 - ((uint32_t)extent->low << shift) - (uint32_t)(mean_above_low_q32 >> (32 - shift));
    taper_fours(counts, bands->taper, spectrum, &how);
    for (uint32_t i = n / 4 * 4; i < n; i++) {
        spectrum[i] = taper_one(counts[i], bands->taper[i], &how);
    }
    PE_UNROLL_4
    for (uint32_t i = bands->n_fft - n; i > 0; i--) {
        *padding++ = 0;
    }
    pe_fft(bands->twiddles, bands->n_fft, spectrum);
}

int16_t pe_band_power(const pe_band_params *params, const pe_band *band, const pe_extent *extent,
                      const int32_t *spectrum)
{
    const uint64_t power = pe_bin_power(params->bins + band->first, params->bins + band->stop, spectrum);

    return (int16_t)pe_log10_q11(power, params->log2_scale_q16 - (int32_t)(2 * shift_to_30_bits(extent) << 16));
}
