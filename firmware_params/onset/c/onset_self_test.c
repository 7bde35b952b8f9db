/* Golden vectors: a made-up signal must give the integer reference's decisions, bit for bit.
 *
 * The signal is computed, so it takes no flash. It is noise on large offsets, with one response, and then
 * a bin at full scale, one beyond 24 bits, one with a flat channel and one with a hole.
 * Call pain_onset_self_test on a new compiler or chip, or define SELF_TEST_MAIN to make this a program.
 */
#include "pain_onset_golden.h"
#include "pain_onset_params.h"

enum { RESPONSE = 20, FULL_SCALE = 30, OUT_OF_RANGE = 36, FLAT = 39, HOLE = 42 };

static int32_t golden_count(uint32_t bin, uint32_t sample, uint32_t channel)
{
    const uint32_t position = (bin * PAIN_ONSET_BIN_SAMPLES + sample) * PAIN_ONSET_CHANNELS + channel + 1;
    const uint32_t mixed = position * UINT32_C(0x9E3779B1);
    const int32_t noise = (int32_t)(((mixed ^ (mixed >> 15)) * UINT32_C(0x85EBCA6B)) >> 24);

    switch (bin) {
    case FULL_SCALE:
        return (PAIN_ONSET_RAIL_COUNTS - 1 - noise) * (sample & 2 ? 1 : -1);
    case OUT_OF_RANGE:
        return sample & 1 ? INT32_MAX : INT32_MIN;
    default:
        if (bin == FLAT && channel == PAIN_ONSET_CHANNELS - 1) {
            return 0;
        }
        return (noise * PAIN_ONSET_GOLDEN_NOISE >> 7) + (channel & 1 ? -1 : 1) * (PAIN_ONSET_RAIL_COUNTS / 4) +
               (bin == RESPONSE ? 8 * PAIN_ONSET_GOLDEN_NOISE : 0);
    }
}

uint32_t pain_onset_self_test(pain_onset_state *state)
{
    pe_onset *detector = pain_onset_init(state);
    uint32_t n_wrong = PAIN_ONSET_GOLDEN_BINS;

    for (uint32_t bin = 0; bin < PAIN_ONSET_GOLDEN_BINS; bin++) {
        for (uint32_t sample = 0; sample < PAIN_ONSET_BIN_SAMPLES; sample++) {
            const pe_onset_decision *wanted = pain_onset_golden + bin;
            int32_t counts[PAIN_ONSET_CHANNELS];
            pe_onset_decision got;

            for (uint32_t channel = 0; channel < PAIN_ONSET_CHANNELS; channel++) {
                counts[channel] = golden_count(bin, sample, channel);
            }
            if (bin == HOLE && sample == 0 ? pe_onset_skip(detector, PE_ONSET_LOST_PACKETS, &got)
                                           : pe_onset_push(detector, counts, &got)) {
                n_wrong -= got.score == wanted->score && got.margin == wanted->margin &&
                           got.state == wanted->state && got.reason == wanted->reason;
            }
        }
    }
    return n_wrong;
}

#ifdef SELF_TEST_MAIN
int main(void)
{
    static pain_onset_state state;

    return pain_onset_self_test(&state) != 0;
}
#endif
