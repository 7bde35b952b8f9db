/* Flips bits of a decoder's state, one at a time, and judges what it then decides. Any kind will do.
 *
 * Standard input holds int32 counts, [samples][channels]. The arguments are the samples in a frame, the sample before
 * which a bit flips, the first bit and the step to the next. A valid decision is right if a decoder with no damage
 * gives its score: one that missed nothing, one that lost that frame, or one restarted after it. It prints the flips,
 * those that changed a decision, those that gave a wrong valid one, and those still invalid at the end.
 *
 * With FLIP_QUEUE the bits are the queue's. Frames may then end at other samples, so the judge is a fresh decoder on
 * the window that ends there.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include HEADER

#define PASTED(start, end) start##end
#define JOINED(start, end) PASTED(start, end)
#define OWN(end) JOINED(NAME, end)
#define KIND(end) JOINED(STEM, end)
#define MOST_FRAMES 256

typedef KIND(_decision) decision;

static OWN(_state) state, saved;
static int32_t counts[1 << 20][CHANNELS];
static long n_samples, frame, at;

#ifdef FLIP_QUEUE

static OWN(_queue) queue;
#define TARGET queue

static bool is_right(const decision *got, long end)
{
    decision wanted = {0, 0, PE_WARMING_UP};

    OWN(_init)(&saved);
    for (long i = end - WINDOW_FRAMES * frame; i < end; i++) {
        OWN(_push)(&saved, counts[i], &wanted);
    }
    return wanted.reason == PE_VALID && wanted.score == got->score;
}

static void prepare(void) {}

static void judge(size_t bit, long *n_changed, long *n_wrong, long *n_unhealed)
{
    bool is_changed = false, is_wrong = false;
    decision got;

    memset(&queue, 0, sizeof queue);
    OWN(_init)(&state);
    for (long i = 0; i < n_samples; i++) {
        if (i == at) {
            ((unsigned char *)&queue)[bit / 8] ^= (unsigned char)(1 << bit % 8);
        }
        OWN(_feed)(&queue, counts[i], 1);
        while ((i >= at || i < at - 3) && OWN(_process)(&state, &queue, &got)) { /* three wait when the bit flips */
            is_changed |= i >= at && got.reason != PE_VALID;
            is_wrong |= got.reason == PE_VALID && !is_right(&got, i + 1);
        }
    }
    *n_changed += is_changed;
    *n_wrong += is_wrong;
    *n_unhealed += got.reason != PE_VALID;
}

#else

#define TARGET state
enum { WHOLE, HOLED, RESTARTED, FLIPPED };
static decision found[4][MOST_FRAMES];
static OWN(_state) ends[FLIPPED][MOST_FRAMES]; /* each undamaged run's state after each frame */

/* From a state that an undamaged run also had, the decisions must be that run's, so they need not be played. */
static bool rejoins(long index)
{
    for (int run = WHOLE; run < FLIPPED; run++) {
        if (!memcmp(&state, &ends[run][index], sizeof state)) {
            for (index++; index < MOST_FRAMES; index++) {
                found[FLIPPED][index] = found[run][index];
            }
            return true;
        }
    }
    return false;
}

static void play(int run, long begin, long end)
{
    decision got;

    for (long i = begin; i < end; i++) {
        if (run == RESTARTED && i == (at / frame + 1) * frame) {
            OWN(_init)(&state);
        }
#ifdef HAS_CLOCK
        if (i % frame == frame - 1) {
            pe_set_clock(&state.decoder, (uint32_t)i);
        }
#endif
        /* Through both doors: the second follows the pointers in the state. */
        if (run == HOLED && i == at ? KIND(_skip)((void *)&state, 3, &got)
            : i % 2 && i < at + 8   ? KIND(_push)((void *)&state, counts[i], &got)
                                    : OWN(_push)(&state, counts[i], &got)) {
            found[run][i / frame] = got;
        }
        if (i % frame == frame - 1 && run != FLIPPED) {
            memcpy(&ends[run][i / frame], &state, sizeof state);
        } else if (i % frame == frame - 1 && rejoins(i / frame)) {
            return;
        }
    }
}

static void prepare(void)
{
    OWN(_init)(&state);
    play(WHOLE, 0, at);
    saved = state;
    for (int run = WHOLE; run < FLIPPED; run++) {
        state = saved;
        play(run, at, n_samples);
    }
}

static void judge(size_t bit, long *n_changed, long *n_wrong, long *n_unhealed)
{
    bool is_changed = false, is_wrong = false;

    state = saved;
    memset(found[FLIPPED], 0xFF, sizeof found[FLIPPED]);
    ((unsigned char *)&state)[bit / 8] ^= (unsigned char)(1 << bit % 8);
    play(FLIPPED, at, n_samples);
    for (long i = at / frame; i < n_samples / frame; i++) {
        const decision *got = &found[FLIPPED][i];
        bool is_right = got->reason != 0 && got->state == 0; /* a frame with no decision has state 255 */

        for (int run = WHOLE; run < FLIPPED; run++) {
            is_right |= !found[run][i].reason && found[run][i].score == got->score && found[run][i].state >= got->state;
        }
        is_changed |= got->reason != found[WHOLE][i].reason;
        is_wrong |= !is_right;
    }
    *n_changed += is_changed;
    *n_wrong += is_wrong;
    *n_unhealed += found[FLIPPED][n_samples / frame - 1].reason != 0;
}

#endif

int main(int n_arguments, char **arguments)
{
    long n_flips = 0, n_changed = 0, n_wrong = 0, n_unhealed = 0;

    if (n_arguments != 5) {
        return 2;
    }
    frame = atol(arguments[1]);
    at = atol(arguments[2]);
    n_samples = (long)fread(counts, sizeof counts[0], sizeof counts / sizeof counts[0], stdin);
    if (n_samples > MOST_FRAMES * frame) {
        return 2;
    }
    prepare();
    for (size_t bit = (size_t)atol(arguments[3]); bit < 8 * sizeof TARGET; bit += (size_t)atol(arguments[4])) {
        judge(bit, &n_changed, &n_wrong, &n_unhealed);
        n_flips++;
    }
    printf("%ld %ld %ld %ld\n", n_flips, n_changed, n_wrong, n_unhealed);
    return 0;
}
