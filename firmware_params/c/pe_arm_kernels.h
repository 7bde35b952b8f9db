/* The hottest loops in Thumb-2 assembly, for cores with the DSP extension. Compilers run out of registers in them.
 *
 * Each has the same name, arguments and result, bit for bit, as the C beside its caller, which is the one to read.
 * A source file asks for its own with PE_ARM_FFT, PE_ARM_TAPER, PE_ARM_QUALITY or PE_ARM_MODEL.
 * `sub x, y, x, lsl #1` turns the sum y = a + x into the difference a - x, with no spare register.
 */
#ifndef PE_ARM_KERNELS_H
#define PE_ARM_KERNELS_H

#define PE_NAKED __attribute__((naked, noinline, no_instrument_function)) static
#define PE_UNUSED __attribute__((unused))

/* Runs `body`, which moves `at` on by `bytes`, until `at` is `end`: at least once. It is written out twice a turn,
 * and an odd count enters in the middle. It overwrites r4. */
#define PE_IN_PAIRS(at, end, bytes, body)                       \
    "sub r4, " end ", " at "\n tst r4, #" bytes "\n bne 2f\n"   \
    "1:\n" body "2:\n" body "cmp " at ", " end "\n bne 1b\n"

#ifdef PE_ARM_FFT

/* Turns (re, im) by the next angle at r3, halves it, and stores it at `to`. */
#define PE_ROTATE(re, im, to)             \
    "ldrd r4, r5, [r3], #8\n"             \
    "smmul lr, " re ", r4\n"              \
    "smmla lr, " im ", r5, lr\n"          \
    "smmul r4, " im ", r4\n"              \
    "smmul r5, " re ", r5\n"              \
    "subs r4, r4, r5\n"                   \
    "strd lr, r4, [" to "], #8\n"

/* The same for no angle, whose sine is 0. */
#define PE_HALVE(re, im, to) "smmul r4, " re ", lr\n smmul r5, " im ", lr\n strd r4, r5, [" to "], #8\n"

/* r0, r1, r2 and r12 point to a, b, c and d, and move on. */
#define PE_BUTTERFLY(TURN)                                                                                       \
    "ldrd r4, r5, [r0]\n ldrd r8, r9, [r2]\n ldrd r6, r7, [r1]\n ldrd r10, r11, [r12]\n"                         \
    "add r4, r8\n add r5, r9\n sub r8, r4, r8, lsl #1\n sub r9, r5, r9, lsl #1\n"       /* even and t */         \
    "add r6, r10\n add r7, r11\n sub r10, r6, r10, lsl #1\n sub r11, r7, r11, lsl #1\n" /* odd and u */          \
    "add r4, r6\n add r5, r7\n sub r6, r4, r6, lsl #1\n sub r7, r5, r7, lsl #1\n"                                \
    "asrs r4, r4, #1\n asrs r5, r5, #1\n strd r4, r5, [r0], #8\n"                                                \
    TURN("r6", "r7", "r1")                                                                                       \
    "add r6, r8, r11\n sub r7, r9, r10\n" TURN("r6", "r7", "r2")                                                 \
    "sub r6, r8, r11\n add r7, r9, r10\n" TURN("r6", "r7", "r12")

PE_NAKED void butterflies(PE_UNUSED int32_t *data, PE_UNUSED uint32_t gap, PE_UNUSED uint32_t n_groups,
                          PE_UNUSED const pe_twiddle *twiddles)
{
    __asm__("push {r4-r11, lr}\n"
            "lsls r6, r1, #2\n"
            "subs r1, r2, #1\n"
            "movs r4, #24\n"
            "muls r1, r4\n"
            "add r3, r1\n"
            "adds r3, #24\n"
            /* Where a ends; the bytes from one twiddle's end to the next; groups left; the second twiddle; the gap. */
            "push {r0, r1, r2, r3, r6}\n"
            "0:\n"
            "adds r1, r0, r6\n"
            "adds r2, r1, r6\n"
            "add r12, r2, r6\n"
            "str r1, [sp]\n"
            "mvn lr, #0x80000000\n"
            PE_BUTTERFLY(PE_HALVE)
            "1:\n" PE_BUTTERFLY(PE_ROTATE)
            "ldrd r4, r5, [sp]\n"
            "add r3, r5\n"
            "cmp r0, r4\n"
            "bne 1b\n"
            "ldm sp, {r0, r1, r2, r3, r6}\n"
            "mov r0, r12\n"
            "subs r2, #1\n"
            "str r2, [sp, #8]\n"
            "bne 0b\n"
            "add sp, #20\n"
            "pop {r4-r11, pc}\n");
}

#define PE_LAST_BUTTERFLY                                                                  \
    "ldm r0, {r4-r11}\n"                                                                   \
    "add r4, r8\n add r5, r9\n sub r8, r4, r8, lsl #1\n sub r9, r5, r9, lsl #1\n"          \
    "sub r2, r6, r10\n sub r3, r7, r11\n add r6, r10\n add r7, r11\n"                      \
    "add r4, r6\n add r5, r7\n sub r6, r4, r6, lsl #1\n sub r7, r5, r7, lsl #1\n"          \
    "sub r10, r8, r3\n add r11, r9, r2\n add r8, r3\n sub r9, r9, r2\n"                    \
    "stm r0!, {r4-r11}\n"

PE_NAKED void last_radix4_stage(PE_UNUSED int32_t *z, PE_UNUSED const int32_t *end)
{
    __asm__("push {r4-r11}\n"
            PE_IN_PAIRS("r0", "r1", "32", PE_LAST_BUTTERFLY)
            "pop {r4-r11}\n"
            "bx lr\n");
}

/* r3 and r12 hold the power so far. */
#define PE_BIN                                                                                  \
    "ldm r0!, {r4, r6, r8, r9}\n"                                                               \
    "add r4, r2, r4, lsl #2\n add r6, r2, r6, lsl #2\n ldrd r4, r5, [r4]\n ldrd r6, r7, [r6]\n" \
    "add r10, r5, r7\n sub lr, r6, r4\n add r4, r6\n subs r5, r5, r7\n"                         \
    "smmul r6, r10, r8\n smmla r6, lr, r9, r6\n add r6, r6, r4, asr #1\n"                       \
    "smmul r7, r10, r9\n rsb r7, r7, r5, asr #1\n smmla r7, lr, r8, r7\n"                       \
    "smlal r3, r12, r6, r6\n smlal r3, r12, r7, r7\n"

/* For at least one bin. */
PE_NAKED uint64_t bin_power(PE_UNUSED const pe_bin *bin, PE_UNUSED const pe_bin *end, PE_UNUSED const int32_t *data)
{
    __asm__("push {r4-r10, lr}\n"
            "movs r3, #0\n"
            "mov r12, #0\n"
            PE_IN_PAIRS("r0", "r1", "16", PE_BIN)
            "mov r0, r3\n"
            "mov r1, r12\n"
            "pop {r4-r10, pc}\n");
}

#endif
#ifdef PE_ARM_TAPER

#define PE_TAPER(count, weight) "mla " count ", " count ", r12, lr\n smmul " count ", " count ", " weight "\n"
#define PE_TAPER_FOUR                                                                       \
    "ldm r0!, {r4-r7}\n ldm r1!, {r8-r11}\n"                                                \
    PE_TAPER("r4", "r8") PE_TAPER("r5", "r9") PE_TAPER("r6", "r10") PE_TAPER("r7", "r11")   \
    "stm r2!, {r4-r7}\n"

PE_NAKED void taper_fours(PE_UNUSED const int32_t *counts, PE_UNUSED const int32_t *taper, PE_UNUSED int32_t *tapered,
                          PE_UNUSED const pe_tapering *how)
{
    __asm__("push {r4-r11, lr}\n"
            "ldm r3, {r3, r12, lr}\n"
            "add r3, r0, r3, lsl #4\n"
            PE_IN_PAIRS("r0", "r3", "16", PE_TAPER_FOUR)
            "pop {r4-r11, pc}\n");
}

#endif
#ifdef PE_ARM_QUALITY

/* r12 holds the lowest so far, and lr the range. They are extended unless r4 to r7 all lie inside. */
#define PE_EXTEND(value) \
    "cmp " value ", r12\n it lt\n movlt r12, " value "\n cmp " value ", lr\n it gt\n movgt lr, " value "\n"
#define PE_EXTEND_FOUR                                                                                     \
    "sub r8, r4, r12\n sub r9, r5, r12\n sub r10, r6, r12\n sub r11, r7, r12\n"                            \
    "cmp r8, lr\n ittt ls\n cmpls r9, lr\n cmpls r10, lr\n cmpls r11, lr\n bls 9f\n"                       \
    "add lr, r12\n" PE_EXTEND("r4") PE_EXTEND("r5") PE_EXTEND("r6") PE_EXTEND("r7") "sub lr, lr, r12\n"    \
    "9:\n"

/* r2 holds the sum, r3 the previous sample, and the top of the stack the tally, in which held samples are counted. */
#define PE_COUNT_HELD(a, b) "cmp " a ", " b "\n it eq\n addeq r8, #1\n"
#define PE_MEASURE_FOUR                                                                                        \
    "ldm r0!, {r4-r7}\n"                                                                                       \
    "add r2, r4\n add r2, r5\n add r2, r6\n add r2, r7\n"                                                      \
    "cmp r3, r4\n ittt ne\n cmpne r4, r5\n cmpne r5, r6\n cmpne r6, r7\n bne 8f\n"                             \
    "ldr r9, [sp]\n ldr r8, [r9, #16]\n"                                                                       \
    PE_COUNT_HELD("r3", "r4") PE_COUNT_HELD("r4", "r5") PE_COUNT_HELD("r5", "r6") PE_COUNT_HELD("r6", "r7")    \
    "str r8, [r9, #16]\n"                                                                                      \
    "8:\n mov r3, r7\n" PE_EXTEND_FOUR

PE_NAKED void measure_fours(PE_UNUSED const int32_t *counts, PE_UNUSED uint32_t n_fours, PE_UNUSED pe_tally *tally)
{
    __asm__("push {r2, r4-r11, lr}\n"
            "ldm r2, {r2, r3, r12, lr}\n" /* sum, previous, low, range */
            "add r1, r0, r1, lsl #4\n"
            PE_IN_PAIRS("r0", "r1", "16", PE_MEASURE_FOUR)
            "pop {r0}\n"
            "stm r0, {r2, r3, r12, lr}\n"
            "pop {r4-r11, pc}\n");
}

#define PE_STEP_FOUR                                                                               \
    "ldm r1!, {r4-r7}\n ldm r0!, {r8-r11}\n"                                                       \
    "sub r4, r4, r8\n sub r5, r5, r9\n sub r6, r6, r10\n sub r7, r7, r11\n"                        \
    "smlal r2, r3, r4, r4\n smlal r2, r3, r5, r5\n smlal r2, r3, r6, r6\n smlal r2, r3, r7, r7\n"  \
    PE_EXTEND_FOUR

PE_NAKED void measure_step_fours(PE_UNUSED const int32_t *earlier, PE_UNUSED const int32_t *later,
                                 PE_UNUSED uint32_t n_fours, PE_UNUSED pe_steps *steps)
{
    __asm__("push {r3-r11, lr}\n"
            "add r4, r0, r2, lsl #4\n"
            "push {r4}\n" /* where `earlier` ends: PE_IN_PAIRS has no register for it here */
            "tst r2, #1\n"
            "ldm r3, {r2, r3, r12, lr}\n" /* the two halves of squares, low, range */
            "bne 2f\n"
            "1:\n" PE_STEP_FOUR
            "2:\n" PE_STEP_FOUR
            "ldr r4, [sp]\n"
            "cmp r0, r4\n"
            "bne 1b\n"
            "pop {r0, r1}\n"
            "stm r1, {r2, r3, r12, lr}\n"
            "pop {r4-r11, pc}\n");
}

#endif
#ifdef PE_ARM_MODEL

#define PE_ADD_ROW(offset) "ldrsh r12, [r0" offset "]\n add r3, r12\n"

/* Five rows a turn leave none over in the usual windows. */
PE_NAKED int32_t column_total_q11(PE_UNUSED const int16_t *column_q11, PE_UNUSED uint32_t n_frames,
                                  PE_UNUSED uint32_t n_columns)
{
    __asm__("push {r4, r5, lr}\n"
            "lsls r2, r2, #1\n" /* r2, r4 and r5 are the bytes of 1, 3 and 5 rows */
            "add r4, r2, r2, lsl #1\n"
            "add r5, r2, r2, lsl #2\n"
            "movs r3, #0\n"
            "subs r1, #5\n"
            "blo 2f\n"
            "1:\n"
            PE_ADD_ROW("") PE_ADD_ROW(", r2") PE_ADD_ROW(", r2, lsl #1") PE_ADD_ROW(", r4") PE_ADD_ROW(", r2, lsl #2")
            "add r0, r5\n"
            "subs r1, #5\n"
            "bhs 1b\n"
            "2:\n"
            "adds r1, #5\n"
            "beq 4f\n"
            "3:\n"
            PE_ADD_ROW("")
            "add r0, r2\n"
            "subs r1, #1\n"
            "bne 3b\n"
            "4:\n"
            "mov r0, r3\n"
            "pop {r4, r5, pc}\n");
}

#endif

#endif
