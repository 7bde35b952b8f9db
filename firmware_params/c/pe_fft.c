/* The power spectrum of n_fft real values, through a complex FFT of half that length.
 *
 * Decimation in frequency: S radix-4 stages with twiddles, each of which halves its output, then one
 * radix-4 or radix-2 stage that needs none. So n_fft <= 8 * 4^S, and the spectrum is divided by 2^S.
 *
 * Overflow: the caller keeps each value within R = 2^(27 - S), so a complex input is within sqrt(2) R.
 * A twiddled stage adds four and halves: it doubles the bound. The last stage multiplies it by at most
 * 4, and pe_bin_power adds two outputs: at most 8 sqrt(2) 2^S R = 0.71 * 2^31. Rounding adds under 3 a
 * stage, which grows to less than 2^13. By Parseval's theorem the power of all bins together is at most
 * (n_fft^2 / 2) R^2 / 4^S <= 2^59. The taper averages a half, so an output is in fact within n_fft R / 2^(S + 1)
 * <= 2^29, and the sum of two with their rounding is within what pe_multiply_high takes.
 */
#include "pe_kernels.h"

#ifdef PE_ARM_DSP
#define PE_ARM_FFT
#include "pe_arm_kernels.h"
#else

typedef struct {
    int32_t re, im;
} pe_complex;

/* z * exp(-i * angle) / 2. */
PE_INLINE pe_complex rotate_half(int32_t re, int32_t im, int32_t cos_q31, int32_t sin_q31)
{
    pe_complex z;

    z.re = pe_multiply_high(re, cos_q31) + pe_multiply_high(im, sin_q31);
    z.im = pe_multiply_high(im, cos_q31) - pe_multiply_high(re, sin_q31);
    return z;
}

PE_INLINE void store(int32_t *at, pe_complex z)
{
    at[0] = z.re;
    at[1] = z.im;
}

/* rotate_half by no angle, whose cosine is held as 1 - 2^-31. */
PE_INLINE pe_complex halve(int32_t re, int32_t im)
{
    pe_complex z;

    z.re = (re - (re > 0)) >> 1;
    z.im = (im - (im > 0)) >> 1;
    return z;
}

/* The four inputs lie `gap` values apart. Outputs 1 and 2 change places, so that the result is in bit-reversed order
 * whichever radix the last stage has. The first of a group turns by nothing. */
PE_INLINE void butterfly(int32_t *a, uint32_t gap, const pe_twiddle *w, bool is_first)
{
    int32_t *b = a + gap, *c = b + gap, *d = c + gap;
    const int32_t even_re = a[0] + c[0], even_im = a[1] + c[1], t_re = a[0] - c[0], t_im = a[1] - c[1];
    const int32_t odd_re = b[0] + d[0], odd_im = b[1] + d[1], u_re = b[0] - d[0], u_im = b[1] - d[1];

    a[0] = (even_re + odd_re) >> 1;
    a[1] = (even_im + odd_im) >> 1;
    if (!is_first) {
        store(b, rotate_half(even_re - odd_re, even_im - odd_im, w->cos2_q31, w->sin2_q31));
        store(c, rotate_half(t_re + u_im, t_im - u_re, w->cos1_q31, w->sin1_q31));
        store(d, rotate_half(t_re - u_im, t_im + u_re, w->cos3_q31, w->sin3_q31));
    } else {
        store(b, halve(even_re - odd_re, even_im - odd_im));
        store(c, halve(t_re + u_im, t_im - u_re));
        store(d, halve(t_re - u_im, t_im + u_re));
    }
}

/* Those that follow the first, at `a`, of a group. */
PE_APART static void turning_butterflies(int32_t *a, uint32_t gap, uint32_t stride, const pe_twiddle *w)
{
    const int32_t *end = a + gap;

    while ((a += 2) != end) {
        butterfly(a, gap, w += stride, false);
    }
}

/* One stage: `n_groups` groups of 4 * gap values. It steps through the twiddles n_groups at a time. */
static void butterflies(int32_t *data, uint32_t gap, uint32_t n_groups, const pe_twiddle *twiddles)
{
    for (uint32_t group = 0; group < n_groups; group++, data += 4 * gap) {
        butterfly(data, gap, twiddles, true);
        turning_butterflies(data, gap, n_groups, twiddles);
    }
}

static void last_radix4_stage(int32_t *z, const int32_t *end)
{
    for (; z < end; z += 8) {
        const int32_t even_re = z[0] + z[4], even_im = z[1] + z[5], t_re = z[0] - z[4], t_im = z[1] - z[5];
        const int32_t odd_re = z[2] + z[6], odd_im = z[3] + z[7], u_re = z[2] - z[6], u_im = z[3] - z[7];

        z[0] = even_re + odd_re;
        z[1] = even_im + odd_im;
        z[2] = even_re - odd_re;
        z[3] = even_im - odd_im;
        z[4] = t_re + u_im;
        z[5] = t_im - u_re;
        z[6] = t_re - u_im;
        z[7] = t_im + u_re;
    }
}

static uint64_t bin_power(const pe_bin *bin, const pe_bin *end, const int32_t *data)
{
    uint64_t power = 0;

    for (; bin != end; bin++) {
        const int32_t *z = data + bin->at, *mirror = data + bin->mirror;
        const pe_complex odd = rotate_half(z[1] + mirror[1], mirror[0] - z[0], bin->cos_q31, bin->sin_q31);
        const int32_t re = ((z[0] + mirror[0]) >> 1) + odd.re, im = ((z[1] - mirror[1]) >> 1) + odd.im;

        power += pe_square(re) + pe_square(im);
    }
    return power;
}

#endif

static void last_radix2_stage(int32_t *z, const int32_t *end)
{
    for (; z < end; z += 4) {
        const int32_t re = z[0] - z[2], im = z[1] - z[3];

        z[0] += z[2];
        z[1] += z[3];
        z[2] = re;
        z[3] = im;
    }
}

/* In place. Even values of `data` are taken as real parts, and odd ones as imaginary parts. */
void pe_fft(const pe_twiddle *twiddles, uint32_t n_fft, int32_t *data)
{
    uint32_t gap = n_fft / 4;

    for (uint32_t n_groups = 1; gap > 2; gap /= 4, n_groups *= 4) {
        butterflies(data, gap, n_groups, twiddles);
    }
    if (gap == 2) {
        last_radix4_stage(data, data + n_fft);
    } else {
        last_radix2_stage(data, data + n_fft);
    }
}

/* The summed power of some bins of the real signal. Each is untangled from two of pe_fft's outputs here, so that
 * bins outside every band cost nothing. */
uint64_t pe_bin_power(const pe_bin *bin, const pe_bin *end, const int32_t *data)
{
    return bin == end ? 0 : bin_power(bin, end, data);
}
