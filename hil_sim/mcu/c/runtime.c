/* The helpers that a compiler calls where a core has no instruction: a Cortex-M0+ cannot divide, nor multiply
 * or shift 64 bits. Zig has its own, but takes a quarter of a minute to build them. The names and the
 * registers are those of Arm's run-time ABI. */
#include <stdint.h>

static uint64_t join(uint32_t high, uint32_t low)
{
    return (uint64_t)high << 32 | low;
}

uint64_t __aeabi_lmul(uint64_t a, uint64_t b)
{
    uint32_t a0 = (uint16_t)a, a1 = (uint32_t)a >> 16, b0 = (uint16_t)b, b1 = (uint32_t)b >> 16;
    __asm__("" : "+r"(a1)); /* or Clang recognises a long multiply here, and calls this very function for it */
    const uint32_t first = a1 * b0 + (a0 * b0 >> 16), second = a0 * b1 + (uint16_t)first;
    const uint32_t crossed = (uint32_t)a * (uint32_t)(b >> 32) + (uint32_t)(a >> 32) * (uint32_t)b;

    return join(a1 * b1 + (first >> 16) + (second >> 16) + crossed, (uint32_t)a * (uint32_t)b);
}

uint64_t __aeabi_llsl(uint64_t value, int n)
{
    const uint32_t high = (uint32_t)(value >> 32), low = (uint32_t)value;

    return n >= 32 ? join(low << (n - 32), 0) : join(high << n | low >> 1 >> (31 - n), low << n);
}

uint64_t __aeabi_llsr(uint64_t value, int n)
{
    const uint32_t high = (uint32_t)(value >> 32), low = (uint32_t)value;

    return n >= 32 ? high >> (n - 32) : join(high >> n, low >> n | high << 1 << (31 - n));
}

uint64_t __aeabi_lasr(uint64_t value, int n)
{
    return value >> 63 ? ~__aeabi_llsr(~value, n) : __aeabi_llsr(value, n);
}

/* The quotient in the low half, and the remainder in the high half. */
uint64_t __aeabi_uidivmod(uint32_t dividend, uint32_t divisor)
{
    uint32_t quotient = 0;

    for (int bit = 31; bit >= 0; bit--) {
        if (dividend >> bit >= divisor) {
            dividend -= divisor << bit;
            quotient |= UINT32_C(1) << bit;
        }
    }
    return join(dividend, quotient);
}

uint64_t __aeabi_idivmod(int32_t dividend, int32_t divisor)
{
    const uint32_t a = (uint32_t)dividend, b = (uint32_t)divisor;
    const uint64_t both = __aeabi_uidivmod(dividend < 0 ? -a : a, divisor < 0 ? -b : b);
    const uint32_t remainder = (uint32_t)(both >> 32), quotient = (uint32_t)both;

    return join(dividend < 0 ? -remainder : remainder, (dividend < 0) != (divisor < 0) ? -quotient : quotient);
}

uint32_t __aeabi_uidiv(uint32_t dividend, uint32_t divisor)
{
    return (uint32_t)__aeabi_uidivmod(dividend, divisor);
}

uint32_t __aeabi_idiv(int32_t dividend, int32_t divisor)
{
    return (uint32_t)__aeabi_idivmod(dividend, divisor);
}
