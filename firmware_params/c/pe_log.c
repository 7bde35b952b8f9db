/* The logarithm of a power.
 *
 * Overflow: the mantissa is below 2^32, so its square fits 64 bits. log2 of the value is below 64 and
 * the scale is within +-256, so their sum in Q16 is below 2^25, and its product with a Q31 constant is
 * below 2^55. The result saturates.
 */
#include "pe_kernels.h"

#define LOG10_OF_2_Q31 646456993
#define FLOOR_Q11 (-9 * 2048) /* 1e-9 uV^2, as in training */

/* Squaring a mantissa in [1, 2) doubles its logarithm, which brings the next bit before the point. */
static int32_t log2_q16(uint64_t value)
{
    const bool is_long = value >> 32 != 0;
    const uint32_t high = (uint32_t)(is_long ? value >> 32 : value), low = is_long ? (uint32_t)value : 0;
    const uint32_t shift = pe_leading_zeros(high);
    uint32_t mantissa_q31 = high << shift | low >> 1 >> (31 - shift);
    uint32_t inverted = (is_long ? 0 : 32) + shift; /* the result's bits: six before the point, and then the rest */

    PE_UNROLL_4
    for (int bit = 0; bit < 16; bit++) {
        const uint32_t square_q30 = pe_square_high(mantissa_q31);
#ifdef PE_ARM_DSP
        const uint32_t below_two = pe_leading_zeros(square_q30); /* the same, in one instruction */
#else
        const uint32_t below_two = ~square_q30 >> 31;
#endif

        inverted = 2 * inverted + below_two;
        mantissa_q31 = square_q30 << below_two;
    }
    return (int32_t)((UINT32_C(64) << 16) - 1 - inverted);
}

/* log10(value * 2^scale), rounded to the nearest. */
int32_t pe_log10_q11(uint64_t value, int32_t log2_scale_q16)
{
    int64_t log10_q47;
    int32_t log10_q11;

    if (value == 0) {
        return FLOOR_Q11;
    }
    log10_q47 = (int64_t)(log2_q16(value) + log2_scale_q16) * LOG10_OF_2_Q31;
    log10_q11 = (int32_t)((log10_q47 + ((int64_t)1 << 35)) >> 36);
    return log10_q11 < FLOOR_Q11 ? FLOOR_Q11 : log10_q11 > INT16_MAX ? INT16_MAX : log10_q11;
}
