/* Golden vectors: a made-up signal must give the integer reference's decisions, bit for bit.
 *
 * The signal is computed, so it takes no flash. It is noise on large offsets, with one response, and then
 * a stretch at full scale, one beyond 24 bits, one with a flat channel and one with a hole. It is played to the
 * detector, and then, through a queue, to a trial copy of it whose weights and limits fit this signal, so that every
 * kernel runs whatever the patient. Last, damage to the state must be noticed.
 *
 * Call pain_onset_self_test on a new compiler or chip, or define SELF_TEST_MAIN to make this a program.
 */
#include "pain_onset_golden.h"
#include "pain_onset_params.h"
#include "pe_onset_kernels.h"

/* In steps of PAIN_ONSET_STEP_BINS. */
enum { RESPONSE = 20, FULL_SCALE = 30, OUT_OF_RANGE = 36, FLAT = 39, HOLE = 42 };

#define N_SLOTS 2

typedef struct {
    pain_onset_state *state;
    int32_t rail_counts, noise_counts;
    bool is_queued;
    pe_onset_decision got;
    pe_queue queue;
    uint32_t slots[N_SLOTS * (1 + PAIN_ONSET_CHANNELS)];
} rig;

static int32_t golden_count(const rig *test, uint32_t bin, uint32_t sample, uint32_t channel)
{
    const uint32_t position = (bin * PAIN_ONSET_BIN_SAMPLES + sample) * PAIN_ONSET_CHANNELS + channel + 1;
    const uint32_t mixed = position * UINT32_C(0x9E3779B1), step = bin / PAIN_ONSET_STEP_BINS;
    const int32_t noise = (int32_t)(((mixed ^ (mixed >> 15)) * UINT32_C(0x85EBCA6B)) >> 24);
    const int32_t response = step == RESPONSE ? 8 * test->noise_counts : 0;

    if (step == FULL_SCALE) {
        return (test->rail_counts - 1 - noise) * (sample & 2 ? 1 : -1);
    }
    if (step == OUT_OF_RANGE) {
        return sample & 1 ? INT32_MAX : INT32_MIN;
    }
    if (step >= FLAT && step <= FLAT + (PAIN_ONSET_STEP_BINS > 1) && channel == PAIN_ONSET_CHANNELS - 1) {
        return 0;
    }
    return (noise * test->noise_counts >> 7) + (channel & 1 ? -1 : 1) * (test->rail_counts / 4) + response;
}

static bool take(rig *test, const int32_t *counts, bool is_lost)
{
    pe_onset *detector = &test->state->detector;

    if (!test->is_queued) {
        return is_lost ? pe_onset_skip(detector, PE_ONSET_LOST_PACKETS, &test->got)
                       : pe_onset_push(detector, counts, &test->got);
    }
    if (is_lost) {
        pe_queue_feed_gap(&test->queue, test->slots, N_SLOTS, PAIN_ONSET_CHANNELS, 1, PE_LOST_PACKETS);
    } else if (counts[0] & 1 || !pe_queue_feed_one(&test->queue, test->slots, N_SLOTS, PAIN_ONSET_CHANNELS, counts)) {
        pe_queue_feed(&test->queue, test->slots, N_SLOTS, PAIN_ONSET_CHANNELS, counts, 1);
    }
    /* Bits of the sample choose between the shortest ways and those for blocks, so that both are tried. */
    if (counts[0] & 2 && pe_queue_drain_one(&test->queue, test->slots, N_SLOTS, &detector->stream,
                                            test->state->samples, PAIN_ONSET_CHANNELS, PAIN_ONSET_BIN_SAMPLES)) {
        return false;
    }
    return pe_queue_drain(&test->queue, test->slots, N_SLOTS, &detector->stream, test->state->samples,
                          PAIN_ONSET_CHANNELS, PAIN_ONSET_BIN_SAMPLES) &&
           pe_onset_end_frame(detector, &test->got);
}

/* True if the bin's last sample, and no other, gave a decision. */
static bool play_bin(rig *test, uint32_t bin)
{
    bool is_timely = true;

    for (uint32_t sample = 0; sample < PAIN_ONSET_BIN_SAMPLES; sample++) {
        const bool is_lost = bin == HOLE * PAIN_ONSET_STEP_BINS && sample == 0;
        int32_t counts[PAIN_ONSET_CHANNELS];

        for (uint32_t channel = 0; channel < PAIN_ONSET_CHANNELS; channel++) {
            counts[channel] = golden_count(test, bin, sample, channel);
        }
        if (take(test, counts, is_lost) != (sample == PAIN_ONSET_BIN_SAMPLES - 1)) {
            is_timely = false;
        }
    }
    return is_timely;
}

static void start(volatile rig *test, const pe_onset_params *params, int32_t noise_counts) /* volatile: no memset */
{
    pain_onset_start(test->state, params);
    test->rail_counts = params->rail_counts;
    test->noise_counts = noise_counts;
    test->is_queued = params != &pain_onset_params;
    test->queue.head = 0;
    test->queue.tail = 0;
    test->queue.gap = 0;
    test->queue.feed_check = 0;
    test->queue.tail_check = 0;
}

static uint32_t goes_unnoticed(rig *test)
{
    return !play_bin(test, 0) || test->got.reason != PE_ONSET_CORRUPT_STATE;
}

uint32_t pain_onset_self_test(pain_onset_state *state)
{
    uint32_t n_wrong = 0, checksum = 0;
    rig test;
    const pe_onset_decision *got = &test.got;

    test.state = state;
    start(&test, &pain_onset_params, PAIN_ONSET_GOLDEN_NOISE);
    for (uint32_t bin = 0; bin < PAIN_ONSET_GOLDEN_BINS; bin++) {
        const pe_onset_decision *wanted = pain_onset_golden + bin;

        n_wrong += !play_bin(&test, bin) || got->score != wanted->score || got->margin != wanted->margin ||
                   got->state != wanted->state || got->reason != wanted->reason;
    }

    start(&test, &pain_onset_trial_params, PAIN_ONSET_TRIAL_NOISE);
    for (uint32_t bin = 0; bin < PAIN_ONSET_GOLDEN_BINS; bin++) {
        if (!play_bin(&test, bin)) {
            return n_wrong + 1;
        }
        checksum = pe_mix(pe_mix(checksum, (uint32_t)got->score), (uint32_t)got->margin);
        checksum = pe_mix(pe_mix(checksum, got->state), got->reason);
    }
    n_wrong += checksum != PAIN_ONSET_TRIAL_CHECKSUM;

    state->detector.stream.sum ^= 1;
    n_wrong += goes_unnoticed(&test);
    state->detector.counts.refractory ^= 1;
    return n_wrong + goes_unnoticed(&test);
}

#ifdef SELF_TEST_MAIN
int main(void)
{
    static pain_onset_state state;

    return pain_onset_self_test(&state) != 0;
}
#endif
