/* The shape of a product's firmware: the converter's interrupt feeds, and a task decides.
 * Here main plays both parts, with noise for a signal, and prints each decision. */
#include <stdio.h>

#include "{{ name }}_params.h"

#define BLOCK_SAMPLES ({{ NAME }}_QUEUE_SAMPLES / 2)

static {{ name }}_state state;
static {{ name }}_queue queue;

/* The interrupt, or a DMA callback. A real one would then wake the task. */
static void on_block(const int32_t *counts)
{
    {{ name }}_feed(&queue, counts, BLOCK_SAMPLES);
}

/* The task. When its wait times out, a real one also calls {{ kind.stem }}_skip for each sample that is overdue. */
static int on_wake(void)
{
    {{ kind.stem }}_decision decision;
    int n_decisions = 0;

    for (; {{ name }}_process(&state, &queue, &decision); n_decisions++) {
        printf("state %d, reason %d\n", decision.state, decision.reason);
    }
    return n_decisions;
}

int main(void)
{
    static int32_t block[BLOCK_SAMPLES * {{ NAME }}_CHANNELS];
    uint32_t noise = 1;

    {{ name }}_init(&state);
    for (int n_decisions = 0; n_decisions < 40; n_decisions += on_wake()) {
        for (uint32_t i = 0; i < BLOCK_SAMPLES * {{ NAME }}_CHANNELS; i++) {
            noise = noise * UINT32_C(1664525) + UINT32_C(1013904223);
            block[i] = (int32_t)(noise >> 22);
        }
        on_block(block);
    }
    return 0;
}
