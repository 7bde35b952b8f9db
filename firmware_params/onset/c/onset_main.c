/* An example for a desktop. Standard input holds counts as text, one sample of every channel to a line,
 * or an x for a lost sample. Each decision is printed as: score, margin, state, reason. */
#include <inttypes.h>
#include <stdio.h>

#include "pain_onset_params.h"

int main(void)
{
    static pain_onset_state state;
    pe_onset *detector = pain_onset_init(&state);
    char first;

    while (scanf(" %c", &first) == 1) {
        int32_t counts[PAIN_ONSET_CHANNELS];
        pe_onset_decision decision;

        if (first != 'x') {
            ungetc(first, stdin);
            for (int channel = 0; channel < PAIN_ONSET_CHANNELS; channel++) {
                if (scanf("%" SCNd32, counts + channel) != 1) {
                    fprintf(stderr, "Each line needs %d whole numbers, or an x.\n", PAIN_ONSET_CHANNELS);
                    return 2;
                }
            }
        }
        if (first == 'x' ? pe_onset_skip(detector, PE_ONSET_LOST_PACKETS, &decision)
                         : pain_onset_push(&state, counts, &decision)) {
            printf("%" PRId32 " %" PRId32 " %d %d\n", decision.score, decision.margin, decision.state, decision.reason);
        }
    }
    return 0;
}
