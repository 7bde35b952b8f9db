/* Golden vectors: a made-up signal must give the integer reference's decisions, bit for bit.
 *
 * The signal is computed, so it takes no flash. It is noise of changing size on large offsets. After the
 * first window come a frame at full scale, one beyond 24 bits, one with a flat channel and one with a hole.
 * Call pain_self_test on a new compiler or chip, or define SELF_TEST_MAIN to make this a program.
 */
#include "pain_golden.h"
#include "pain_params.h"

enum { FULL_SCALE = 2, OUT_OF_RANGE = 4, FLAT = 6, HOLE = 8 }; /* frames after the first window */

static int32_t golden_count(uint32_t frame, uint32_t sample, uint32_t channel)
{
    uint32_t noise = ((frame * PAIN_FRAME_SAMPLES + sample) * PAIN_CHANNELS + channel + 1) * UINT32_C(0x9E3779B1);
    const uint32_t bits = 8 + (frame + channel) % 8;

    noise = (noise ^ (noise >> 15)) * UINT32_C(0x85EBCA6B);
    noise = (noise ^ (noise >> 13)) * UINT32_C(0xC2B2AE35);
    if (frame == PAIN_WINDOW_FRAMES + FULL_SCALE) {
        return (PAIN_RAIL_COUNTS - 1 - (int32_t)(noise >> 24)) * (sample & 2 ? 1 : -1);
    }
    if (frame == PAIN_WINDOW_FRAMES + OUT_OF_RANGE) {
        return sample & 1 ? INT32_MAX : INT32_MIN;
    }
    if (frame == PAIN_WINDOW_FRAMES + FLAT && channel == PAIN_CHANNELS - 1) {
        return 0;
    }
    return (int32_t)(noise >> (32 - bits)) + (channel & 1 ? -1 : 1) * (PAIN_RAIL_COUNTS / 3);
}

/* Returns the number of wrong decisions. Start the decoder again afterwards. */
uint32_t pain_self_test(pain_state *state)
{
    pe_decoder *decoder = pain_init(state);
    uint32_t n_right = 0;

    pe_set_clock(decoder, PAIN_GOLDEN_SECOND_OF_DAY);
    for (uint32_t frame = 0; frame < PAIN_GOLDEN_FRAMES; frame++) {
        for (uint32_t sample = 0; sample < PAIN_FRAME_SAMPLES; sample++) {
            const bool is_lost = frame == PAIN_WINDOW_FRAMES + HOLE && sample == 1;
            const pe_decision *wanted = &pain_golden[frame];
            int32_t counts[PAIN_CHANNELS];
            pe_decision got;

            for (uint32_t channel = 0; channel < PAIN_CHANNELS; channel++) {
                counts[channel] = golden_count(frame, sample, channel);
            }
            if (is_lost ? pe_skip(decoder, PE_LOST_PACKETS, &got) : pain_push(state, counts, &got)) {
                n_right += got.score == wanted->score && got.state == wanted->state && got.reason == wanted->reason;
            }
        }
    }
    return PAIN_GOLDEN_FRAMES - n_right;
}

#ifdef SELF_TEST_MAIN
int main(void)
{
    static pain_state state;

    return pain_self_test(&state) != 0;
}
#endif
