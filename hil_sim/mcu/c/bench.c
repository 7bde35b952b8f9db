/* The decoder alone, fed as a wearable's converter would feed it. The build defines the BENCH_ names. */
#include BENCH_HEADER

static BENCH_STATE state;

void bench_start(uint32_t second_of_day)
{
    pe_set_clock(BENCH_INIT(&state), second_of_day);
}

/* Each returns the number of decisions that it wrote. */
uint32_t bench_push(const int32_t *counts, uint32_t n_samples, uint32_t n_channels, pe_decision *decisions)
{
    uint32_t n_decisions = 0;

    for (; n_samples > 0; n_samples--, counts += n_channels) {
        n_decisions += BENCH_PUSH(&state, counts, decisions + n_decisions);
    }
    return n_decisions;
}

uint32_t bench_skip(uint32_t n_samples, pe_reason reason, pe_decision *decisions)
{
    uint32_t n_decisions = 0;

    for (; n_samples > 0; n_samples--) {
        n_decisions += pe_skip(&state.decoder, reason, decisions + n_decisions);
    }
    return n_decisions;
}
