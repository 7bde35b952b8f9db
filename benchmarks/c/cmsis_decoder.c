/* The decoder's band power, score and policy in floats on CMSIS-DSP, with no quality checks, gate or checksums.
 *
 * With TUNED, the half-length complex FFT runs in place and only the bins in a band are untangled; otherwise
 * arm_rfft_fast_f32 does it all. The window is a ring of scores. firmware_cmsis.py writes constants.h.
 */
#include "arm_const_structs.h"
#include "arm_math.h"
#include "constants.h"

typedef struct {
    float score;
    uint32_t state;
} decision;

static float samples[CHANNELS][FRAME], frame[N_FFT], scores[WINDOW];
static uint32_t n_samples, oldest, state, run;

#ifdef TUNED

static void transform(void)
{
    arm_cfft_f32(&arm_cfft_sR_f32_len256, frame, 0, 1);
}

static float band_power(uint32_t first, uint32_t stop)
{
    float power = 0;

    for (uint32_t bin = first; bin < stop; bin++) {
        const float *z = frame + 2 * bin, *mirror = frame + N_FFT - 2 * bin, *turn = turns + 2 * bin;
        const float odd_re = z[1] + mirror[1], odd_im = mirror[0] - z[0];
        const float re = z[0] + mirror[0] + odd_re * turn[0] + odd_im * turn[1];
        const float im = z[1] - mirror[1] + odd_im * turn[0] - odd_re * turn[1];

        power += re * re + im * im;
    }
    return power / 4;
}

void start(void) {}

#else

static arm_rfft_fast_instance_f32 fft;
static float spectrum[N_FFT];

static void transform(void)
{
    arm_rfft_fast_f32(&fft, frame, spectrum, 0);
}

static float band_power(uint32_t first, uint32_t stop)
{
    float power;

    arm_power_f32(spectrum + 2 * first, 2 * (stop - first), &power);
    return power;
}

void start(void)
{
    arm_rfft_fast_init_512_f32(&fft);
}

#endif

/* The exponent, and the series of atanh for the mantissa. */
static float log10_of(float value)
{
    union {
        float number;
        int32_t bits;
    } parts = {value};
    const int32_t exponent = (parts.bits >> 23) - 127;

    parts.bits = (parts.bits & 0x7FFFFF) | 0x3F800000;
    const float z = (parts.number - 1) / (parts.number + 1), square = z * z;

    return 0.30103f * (float)exponent + 0.868589f * z * (1 + square * (1.f / 3 + square * (1.f / 5 + square / 7)));
}

static void end_frame(decision *out)
{
    float score = BIAS;

    for (int channel = 0; channel < CHANNELS; channel++) {
        float mean;

        arm_mean_f32(samples[channel], FRAME, &mean);
#ifdef TUNED
#pragma GCC unroll 8
        for (int i = 0; i < FRAME; i++) {
            frame[i] = (samples[channel][i] - mean) * taper[i];
        }
#else
        arm_offset_f32(samples[channel], -mean, frame, FRAME);
        arm_mult_f32(frame, taper, frame, FRAME);
#endif
        arm_fill_f32(0, frame + FRAME, N_FFT - FRAME);
        transform();
        for (int band = 0; band < BANDS; band++) {
            score += weights[channel * BANDS + band] * log10_of(SCALE * band_power(firsts[band], stops[band]));
        }
    }
    scores[oldest] = score;
    oldest = (oldest + 1) % WINDOW;
    arm_mean_f32(scores, WINDOW, &out->score);
    run = (state ? out->score < -0.2f : out->score >= 0.2f) ? run + 1 : 0;
    if (run == 2) {
        state = !state;
        run = 0;
    }
    out->state = state;
}

/* `counts` is [n][CHANNELS]. `out` is left holding the last decision. */
void push(const int32_t *counts, uint32_t n, decision *out)
{
    for (; n > 0; n--) {
#pragma GCC unroll 4
        for (int channel = 0; channel < CHANNELS; channel++) {
            samples[channel][n_samples] = (float)*counts++;
        }
        if (++n_samples == FRAME) {
            n_samples = 0;
            end_frame(out);
        }
    }
}
