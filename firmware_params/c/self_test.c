/* Golden vectors: a made-up signal must give the integer reference's decisions, bit for bit.
 *
 * The signal is computed, so it takes no flash. It is noise of changing size on large offsets, with one frame of each
 * fault after the first window. It is played to the decoder, and then, through a queue, to a trial copy of it whose
 * gate and thresholds fit this signal, so that every kernel runs and both states are reached whatever the patient.
 * Last, the policy follows a script, and damage to the state must be noticed.
 *
 * Call pain_self_test on a new compiler or chip, or define SELF_TEST_MAIN to make this a program.
 */
#include "pain_golden.h"
#include "pain_params.h"
#include "pe_kernels.h"

/* Frames after the first window. */
enum { FULL_SCALE = 2, OUT_OF_RANGE = 4, FLAT = 6, HOLE = 8, QUIET = 16, CLIPPED = 18, STUCK = 20, STIMULATED = 22 };

#define N_SLOTS 2

typedef struct {
    pain_state *state;
    pe_decision got;
    pe_queue queue;
    uint32_t slots[N_SLOTS * (1 + PAIN_CHANNELS)];
} rig;

static int32_t golden_count(uint32_t frame, uint32_t sample, uint32_t channel)
{
    uint32_t noise = ((frame * PAIN_FRAME_SAMPLES + sample) * PAIN_CHANNELS + channel + 1) * UINT32_C(0x9E3779B1);
    const int32_t event = (int32_t)frame - PAIN_WINDOW_FRAMES, offset = (channel & 1 ? -1 : 1) * (PAIN_RAIL_COUNTS / 3);
    const uint32_t bits = event == QUIET ? 6 : 8 + (frame + channel) % 8;
    const bool is_last = channel == PAIN_CHANNELS - 1;

    noise = (noise ^ (noise >> 15)) * UINT32_C(0x85EBCA6B);
    noise = (noise ^ (noise >> 13)) * UINT32_C(0xC2B2AE35);
    if (event == FULL_SCALE || event == STIMULATED) {
        return (PAIN_RAIL_COUNTS - 1 - (int32_t)(noise >> 24)) * (sample & 2 ? 1 : -1);
    }
    if (event == OUT_OF_RANGE) {
        return sample & 1 ? INT32_MAX : INT32_MIN;
    }
    if (event == FLAT && is_last) {
        return 0;
    }
    if ((event == CLIPPED || event == STUCK) && is_last && sample < PAIN_FRAME_SAMPLES / 2) {
        return event == CLIPPED ? PAIN_RAIL_COUNTS - 1 : offset + (INT32_C(1) << (bits - 1));
    }
    return (int32_t)(noise >> (32 - bits)) + offset;
}

static bool take(rig *test, const int32_t *counts, bool is_lost, bool is_queued)
{
    pe_decoder *decoder = &test->state->decoder;

    if (!is_queued) {
        return is_lost ? pe_skip(decoder, PE_LOST_PACKETS, &test->got) : pain_push(test->state, counts, &test->got);
    }
    if (is_lost) {
        pe_queue_feed_gap(&test->queue, test->slots, N_SLOTS, PAIN_CHANNELS, 1, PE_LOST_PACKETS);
    } else if (counts[0] & 1 || !pe_queue_feed_one(&test->queue, test->slots, N_SLOTS, PAIN_CHANNELS, counts)) {
        pe_queue_feed(&test->queue, test->slots, N_SLOTS, PAIN_CHANNELS, counts, 1);
    }
    /* Bits of the sample choose between the shortest ways and those for blocks, so that both are tried. */
    if (counts[0] & 2 && pe_queue_drain_one(&test->queue, test->slots, N_SLOTS, &decoder->stream,
                                            decoder->stream.bindings[0].samples, PAIN_CHANNELS, PAIN_FRAME_SAMPLES)) {
        return false;
    }
    return pe_queue_drain(&test->queue, test->slots, N_SLOTS, &decoder->stream, decoder->stream.bindings[0].samples,
                          PAIN_CHANNELS, PAIN_FRAME_SAMPLES) &&
           pe_end_frame(decoder, &test->got);
}

/* True if the frame's last sample, and no other, gave a decision. */
static bool play_frame(rig *test, uint32_t frame, bool is_queued)
{
    bool is_timely = true;

    for (uint32_t sample = 0; sample < PAIN_FRAME_SAMPLES; sample++) {
        const bool is_lost = frame == PAIN_WINDOW_FRAMES + HOLE && sample == 1;
        int32_t counts[PAIN_CHANNELS];

        for (uint32_t channel = 0; channel < PAIN_CHANNELS; channel++) {
            counts[channel] = golden_count(frame, sample, channel);
        }
        if (take(test, counts, is_lost, is_queued) != (sample == PAIN_FRAME_SAMPLES - 1)) {
            is_timely = false;
        }
    }
    return is_timely;
}

static uint32_t play(rig *test, const pe_params *params, const pe_decision *wanted, const uint16_t *channels,
                     uint32_t n_frames)
{
    pe_decoder *decoder = pain_start(test->state, params);
    uint32_t n_wrong = 0;

    pe_set_clock(decoder, PAIN_GOLDEN_SECOND_OF_DAY);
    for (uint32_t frame = 0; frame < n_frames; frame++, wanted++) {
        pe_set_stimulating(decoder, frame == PAIN_WINDOW_FRAMES + STIMULATED);
        n_wrong += !play_frame(test, frame, params != &pain_params) || test->got.score != wanted->score ||
                   test->got.state != wanted->state || test->got.reason != wanted->reason ||
                   pe_channel_at_fault(decoder) != channels[frame];
    }
    return n_wrong;
}

/* Scores at and beside each threshold, in runs that just do and just do not count. */
static uint32_t follow_script(void)
{
    static const pe_policy_params rule = {-1, 5, -5, 2, 3};
    static const int8_t scores[] = {-5, -4, -5, -5, 6, 6, 5, 6, 6, 6, -9, 0, 9, -9, -9};
    static const uint8_t states[] = {0, 0, 0, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 1};
    pe_policy policy;
    uint32_t n_wrong = 0;

    policy.run = policy.state = 0;
    for (uint32_t i = 0; i < sizeof states; i++) {
        n_wrong += pe_policy_step(&policy, &rule, scores[i]) != states[i];
    }
    return n_wrong;
}

static uint32_t goes_unnoticed(rig *test)
{
    return !play_frame(test, PAIN_TRIAL_FRAMES - 1, false) || test->got.reason != PE_CORRUPT_STATE;
}

uint32_t pain_self_test(pain_state *state)
{
    volatile rig *cleared;
    uint32_t n_wrong = follow_script();
    rig test;

    cleared = &test; /* or a compiler may call memset */
    cleared->state = state;
    cleared->queue.head = 0;
    cleared->queue.tail = 0;
    cleared->queue.gap = 0;
    cleared->queue.feed_check = 0;
    cleared->queue.tail_check = 0;
    n_wrong += play(&test, &pain_params, pain_golden, pain_golden_channels, PAIN_GOLDEN_FRAMES);
    n_wrong += play(&test, &pain_trial_params, pain_trial, pain_trial_channels, PAIN_TRIAL_FRAMES);

    if (test.got.reason == PE_VALID || test.got.reason == PE_UNFAMILIAR) { /* only clean signal is checked */
        state->log_power[0] ^= 1;
        n_wrong += goes_unnoticed(&test);
        state->decoder.stream.sum ^= 1;
        n_wrong += goes_unnoticed(&test);
    }
    state->decoder.policy.state ^= 1;
    return n_wrong + goes_unnoticed(&test);
}

#ifdef SELF_TEST_MAIN
int main(void)
{
    static pain_state state;

    return pain_self_test(&state) != 0;
}
#endif
