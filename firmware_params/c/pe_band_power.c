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

PE_APART static void taper_frame(const int32_t *counts, const int32_t *taper, uint32_t n, uint32_t scale,
                                 uint32_t less_mean, int32_t *tapered)
{
    for (const int32_t *end = taper + n / 4 * 4; taper != end; counts += 4, taper += 4, tapered += 4) {
        const uint32_t a = (uint32_t)counts[0], b = (uint32_t)counts[1], c = (uint32_t)counts[2];
        const uint32_t d = (uint32_t)counts[3];
        const int32_t first = pe_multiply_high((int32_t)(a * scale + less_mean), taper[0]);
        const int32_t second = pe_multiply_high((int32_t)(b * scale + less_mean), taper[1]);
        const int32_t third = pe_multiply_high((int32_t)(c * scale + less_mean), taper[2]);
        const int32_t fourth = pe_multiply_high((int32_t)(d * scale + less_mean), taper[3]);

        tapered[0] = first;
        tapered[1] = second;
        tapered[2] = third;
        tapered[3] = fourth;
    }
    for (n %= 4; n > 0; n--) {
        *tapered++ = pe_multiply_high((int32_t)((uint32_t)*counts++ * scale + less_mean), *taper++);
    }
}

/* `spectrum` may overlap `counts`, if it starts no later. */
void pe_spectrum(const pe_params *params, const int32_t *counts, const pe_extent *extent, int32_t *spectrum)
{
    const pe_band_params *bands = &params->bands;
    const uint32_t n = params->head.frame_samples, shift = shift_to_30_bits(extent);
    const uint64_t total_above_low = (uint64_t)(extent->total - (int64_t)extent->low * (int32_t)n);
    const uint32_t mean_above_low = (uint32_t)((total_above_low * bands->reciprocal_q32) >> (32 - shift));
    const uint32_t mean = ((uint32_t)extent->low << shift) + mean_above_low;
    volatile int32_t *padding = spectrum + n; /* volatile, or a compiler may call memset */

    taper_frame(counts, bands->taper, n, UINT32_C(1) << shift, 0 - mean, spectrum);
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
