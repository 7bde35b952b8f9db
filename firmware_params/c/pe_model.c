/* The linear score of a window. LDA and LASSO weigh the window's mean. An LSSM weighs every frame, with
 * its Kalman filter unrolled over the window. An unusable frame counts as the mean of the clean ones.
 *
 * Overflow: log power is an int16_t in Q11, so a total over at most 600 frames, moved to Q16, is below
 * 2^30, and a frame or a mean in Q16 is within 2^20. The export chooses the weights' format so that
 * 2^20 * sum |weight| < 2^62, and the score's so that the largest magnitudes of its four terms (bias,
 * window, past clips and hour) add up to less than 2^30. Both bounds are in the generated header.
 */
#include "pe_kernels.h"

#define Q11_TO_Q16 32

static int32_t weight_at(const pe_weights *weights, uint32_t index)
{
    return weights->narrow ? weights->narrow[index] : weights->wide[index];
}

static int32_t weigh_window(const pe_decoder *decoder, const pe_weights *weights)
{
    const pe_params *params = decoder->params;
    const uint32_t width = (uint32_t)params->n_channels * params->n_bands, n_frames = params->window_frames;
    const uint8_t *clean = decoder->memory.clean;
    int64_t sum = 0;

    for (uint32_t feature = 0; feature < width; feature++) {
        const int16_t *log_power_q11 = decoder->memory.log_power + feature;
        int32_t total_q11 = 0, mean_q16;

        for (uint32_t slot = 0; slot < n_frames; slot++) {
            total_q11 += log_power_q11[slot * width]; /* an unusable frame is stored as zeros */
        }
        mean_q16 = total_q11 * Q11_TO_Q16 / decoder->n_clean;
        if (!params->model.is_sequence) {
            sum += (int64_t)weight_at(weights, feature) * mean_q16;
            continue;
        }
        for (uint32_t lag = 0, slot = decoder->oldest; lag < n_frames; lag++) {
            const int32_t value_q16 = clean[slot] ? log_power_q11[slot * width] * Q11_TO_Q16 : mean_q16;

            sum += (int64_t)weight_at(weights, lag * width + feature) * value_q16;
            slot = slot + 1 == n_frames ? 0 : slot + 1;
        }
    }
    return (int32_t)(sum >> params->model.shift);
}

/* Quotients and remainders are added apart, which needs no 64-bit division. */
static int32_t average(const int32_t *values, int32_t n)
{
    int32_t quotients = 0, remainders = 0;

    for (int32_t i = 0; i < n; i++) {
        quotients += values[i] / n;
        remainders += values[i] % n;
    }
    return quotients + remainders / n;
}

/* The model is linear, so a past clip is remembered as one number. The first stands for its own past. */
static int32_t weigh_past(pe_decoder *decoder)
{
    const pe_model_params *model = &decoder->params->model;
    const int32_t earlier = decoder->n_past ? average(decoder->memory.past, decoder->n_past) : 0;
    const bool is_first = decoder->n_past == 0;

    if (decoder->past_wait == 0) {
        decoder->memory.past[decoder->next_past++] = weigh_window(decoder, &model->past);
        if (decoder->next_past > decoder->n_past) {
            decoder->n_past = decoder->next_past;
        }
        if (decoder->next_past == model->history_clips) {
            decoder->next_past = 0;
        }
        decoder->past_wait = model->history_frames;
    }
    return is_first ? decoder->memory.past[0] : earlier;
}

static int32_t weigh_hour(const int32_t *hour_scores, uint32_t day_phase)
{
    const int32_t *before = hour_scores + (day_phase >> (32 - PE_HOUR_STEP_BITS));
    const int32_t fraction_q16 = (int32_t)((day_phase << PE_HOUR_STEP_BITS) >> 16);

    return before[0] + (int32_t)(((int64_t)(before[1] - before[0]) * fraction_q16) >> 16);
}

/* Call it once for each valid decision. */
int32_t pe_score(pe_decoder *decoder)
{
    const pe_model_params *model = &decoder->params->model;
    int32_t score = model->bias + weigh_window(decoder, &model->now);

    if (model->history_clips) {
        score += weigh_past(decoder);
    }
    if (model->hour_scores) {
        score += weigh_hour(model->hour_scores, decoder->day_phase);
    }
    return score;
}
