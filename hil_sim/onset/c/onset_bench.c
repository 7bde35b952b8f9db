/* The onset detector, fed from the simulator's buffers. The build defines the BENCH_ names. */
#include BENCH_HEADER

static BENCH_STATE state;

void bench_start(void)
{
    BENCH_INIT(&state);
}

/* With no counts, the samples are lost, for the reason `detail`; otherwise that is the number of channels.
 * Returns the number of decisions written. */
uint32_t bench_feed(const int32_t *counts, uint32_t n_samples, uint32_t detail, pe_onset_decision *first)
{
    pe_onset_decision *next = first;

    for (uint32_t i = 0; i < n_samples; i++) {
        next += counts ? pe_onset_push(&state.detector, counts + i * detail, next)
                       : pe_onset_skip(&state.detector, (pe_onset_reason)detail, next);
    }
    return (uint32_t)(next - first);
}
