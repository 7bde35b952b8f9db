/* Any kind of decoder alone, fed as a wearable's converter would feed it. The build defines the BENCH_ names. */
#include BENCH_HEADER

#define PASTED(start, end) start##end
#define JOINED(start, end) PASTED(start, end)
#define OWN(end) JOINED(BENCH_NAME, end)
#define KIND(end) JOINED(BENCH_STEM, end)

typedef KIND(_decision) bench_decision;

static OWN(_state) state;
#define DECODER ((void *)&state) /* its first member */

void bench_start(uint32_t second_of_day)
{
    OWN(_init)(&state);
    (void)second_of_day;
#ifdef BENCH_HAS_CLOCK
    KIND(_set_clock)(DECODER, second_of_day);
#endif
}

void bench_stimulate(bool stimulating)
{
    (void)stimulating;
#ifdef BENCH_HAS_STIMULATOR
    KIND(_set_stimulating)(DECODER, stimulating);
#endif
}

/* Each of the rest returns the number of decisions that it wrote. `shape` is block_samples << 16 | n_channels. */
#ifdef BENCH_QUEUED

static OWN(_queue) queue;

/* Separate calls, as an interrupt and a task would make them. This one returns the samples that found room. */
__attribute__((noinline)) uint32_t bench_feed(const int32_t *counts, uint32_t n_samples)
{
    return OWN(_feed)(&queue, counts, n_samples);
}

__attribute__((noinline)) static void feed_one(const int32_t *counts)
{
    OWN(_feed)(&queue, counts, 1);
}

__attribute__((noinline)) static bool process_once(bench_decision *decision)
{
    return OWN(_process)(&state, &queue, decision);
}

uint32_t bench_process(bench_decision *decisions)
{
    uint32_t n_decisions = 0;

    while (process_once(decisions + n_decisions)) {
        n_decisions++;
    }
    return n_decisions;
}

uint32_t bench_push(const int32_t *counts, uint32_t n_samples, uint32_t shape, bench_decision *decisions)
{
    uint32_t n_decisions = 0;

    for (; shape >> 16 == 1 && n_samples > 0; n_samples--, counts += shape & 0xFFFF) {
        feed_one(counts);
        n_decisions += bench_process(decisions + n_decisions);
    }
    for (uint32_t n = shape >> 16; n_samples > 0; n_samples -= n, counts += n * (shape & 0xFFFF)) {
        n = n < n_samples ? n : n_samples;
        bench_feed(counts, n);
        n_decisions += bench_process(decisions + n_decisions);
    }
    return n_decisions;
}

uint32_t bench_skip(uint32_t n_samples, uint32_t reason, bench_decision *decisions)
{
    OWN(_feed_gap)(&queue, n_samples, reason);
    return bench_process(decisions);
}

#else

uint32_t bench_push(const int32_t *counts, uint32_t n_samples, uint32_t shape, bench_decision *decisions)
{
    bench_decision *next = decisions;

    for (; n_samples > 0; n_samples--, counts += shape & 0xFFFF) {
#ifdef BENCH_HAS_SHAPED
        next += OWN(_push)(&state, counts, next);
#else
        next += KIND(_push)(DECODER, counts, next);
#endif
    }
    return (uint32_t)(next - decisions);
}

uint32_t bench_skip(uint32_t n_samples, uint32_t reason, bench_decision *decisions)
{
    uint32_t n_decisions = 0;

    for (; n_samples > 0; n_samples--) {
        n_decisions += KIND(_skip)(DECODER, reason, decisions + n_decisions);
    }
    return n_decisions;
}

#endif
