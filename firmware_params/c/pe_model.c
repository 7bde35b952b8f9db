/* The linear score of a window. LDA and LASSO weigh the window's mean. An LSSM weighs every frame, with
 * its Kalman filter unrolled over the window. An unusable frame counts as the mean of the clean ones.
 * The same pass over the window holds its means to the gate's bounds.
 *
 * Overflow: log power is an int16_t in Q11, so a total over at most 600 frames, moved to Q16, is below
 * 2^30, and a frame or a mean in Q16 is within 2^20. The export chooses the weights' format so that
 * 2^20 * sum |weight| < 2^62, and the score's so that the largest magnitudes of its four terms (bias,
 * window, past clips and hour) add up to less than 2^30. Both bounds are in the generated header.
 */
#include "pe_kernels.h"

#define Q11_TO_Q16 32
#define Q16_TO_Q11_BITS 5

static int32_t weight_at(const pe_weights *weights, uint32_t index)
{
    return weights->narrow ? weights->narrow[index] : weights->wide[index];
}

#ifdef PE_ARM_DSP
#define PE_ARM_MODEL
#include "pe_arm_kernels.h"
#else
PE_APART static int32_t column_total_q11(const int16_t *column_q11, uint32_t n_frames, uint32_t n_columns)
{
    int32_t total_q11 = 0;

    PE_UNROLL_4
    for (uint32_t at = 0; n_frames > 0; n_frames--, at += n_columns) {
        total_q11 += column_q11[at]; /* an unusable frame is stored as zeros */
    }
    return total_q11;
}
#endif

/* total * 32 / n_clean, rounded towards 0. Where division is a loop, its reciprocal takes the place of most. */
PE_INLINE int32_t mean_q16_of(int32_t total_q11, int32_t n_clean, int32_t reciprocal_q31)
{
#ifdef PE_SHORT_MULTIPLY
    const int32_t size_q16 = (total_q11 < 0 ? -total_q11 : total_q11) * Q11_TO_Q16;
    int32_t mean_q16 = 2 * pe_multiply_high(size_q16, reciprocal_q31); /* at most 2 too low */

    while (size_q16 - mean_q16 * n_clean >= n_clean) {
        mean_q16++;
    }
    return total_q11 < 0 ? -mean_q16 : mean_q16;
#else
    (void)reciprocal_q31;
    return total_q11 * Q11_TO_Q16 / n_clean;
#endif
}

PE_APART static int64_t weigh_sequence(const pe_decoder *decoder, const pe_weights *weights, uint32_t column,
                                       int32_t mean_q16)
{
    const pe_binding *binding = decoder->stream.bindings;
    const uint32_t n_columns = pe_params_of(binding)->n_columns, n_frames = pe_params_of(binding)->window_frames;
    const int16_t *column_q11 = (const int16_t *)binding->arrays[PE_RING] + column;
    const uint8_t *clean = binding->arrays[PE_CLEAN];
    int64_t sum = 0;

    for (uint32_t lag = 0, slot = decoder->oldest; lag < n_frames; lag++, slot++) {
        slot = slot < n_frames ? slot : 0;
        sum += (int64_t)weight_at(weights, lag * n_columns + column) *
               (clean[slot] ? (int32_t)column_q11[slot * n_columns] * Q11_TO_Q16 : mean_q16);
    }
    return sum;
}

/* One column's share of the sum of products. */
PE_APART static int64_t weigh_window(const pe_decoder *decoder, const pe_weights *weights, uint32_t column,
                                     int32_t mean_q16)
{
    if (pe_params_of(decoder->stream.bindings)->model.is_sequence) {
        return weigh_sequence(decoder, weights, column, mean_q16);
    }
    return (int64_t)weight_at(weights, column) * mean_q16;
}

void pe_read_window(const pe_decoder *decoder, uint32_t n_clean, pe_window *window)
{
    const pe_params *params = pe_params_of(decoder->stream.bindings);
    const int16_t *ring_q11 = decoder->stream.bindings[0].arrays[PE_RING];
    const pe_bounds *bounds = params->gate.window;
    const int32_t reciprocal_q31 = INT32_MAX / (int32_t)n_clean;
    int64_t now = 0, past = 0;

    window->total = 0;
    window->unfamiliar = PE_NO_CHANNEL;
    for (uint32_t index = 0, column = 0; index < params->head.n_channels; index++) {
        const pe_channel *channel = params->channels + index;
        int32_t bands_q11 = 0, top_q11 = 0;
        bool is_outside = false;

        for (uint32_t i = 0; i < (uint32_t)channel->n_bands + channel->is_watched; i++, column++) {
            const int32_t total_q11 = column_total_q11(ring_q11 + column, params->window_frames, params->n_columns);
            const int32_t mean_q16 = mean_q16_of(total_q11, (int32_t)n_clean, reciprocal_q31);

            window->total += (uint32_t)total_q11;
            if (channel->is_watched && pe_outside(mean_q16 >> Q16_TO_Q11_BITS, bounds++)) {
                is_outside = true;
            }
            if (i < channel->n_bands) {
                bands_q11 += mean_q16 >> Q16_TO_Q11_BITS;
                top_q11 = i == params->gate.top_band ? mean_q16 >> Q16_TO_Q11_BITS : top_q11;
                now += weigh_window(decoder, &params->model.now, column, mean_q16);
                past += params->model.history_clips ? weigh_window(decoder, &params->model.past, column, mean_q16) : 0;
            }
        }
        if (channel->is_watched) {
            const int32_t level_q11 = bands_q11 / (int32_t)channel->n_bands;

            is_outside = is_outside || pe_outside(level_q11, bounds) || pe_outside(top_q11 - level_q11, bounds + 1);
            bounds += 2;
        }
        if (is_outside && window->unfamiliar == PE_NO_CHANNEL) {
            window->unfamiliar = index;
        }
    }
    window->now = (int32_t)(now >> params->model.shift);
    window->past = (int32_t)(past >> params->model.shift);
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
static int32_t weigh_past(pe_decoder *decoder, const pe_model_params *model, int32_t latest)
{
    int32_t *past = decoder->stream.bindings[0].arrays[PE_PAST];
    const uint32_t n_past = decoder->n_past < model->history_clips ? decoder->n_past : model->history_clips;
    const uint32_t next = decoder->next_past < model->history_clips ? decoder->next_past : 0;
    const int32_t earlier = n_past ? average(past, (int32_t)n_past) : latest;

    if (decoder->past_wait == 0) {
        past[next] = latest;
        decoder->next_past = (uint8_t)(next + 1);
        decoder->n_past = (uint8_t)(next < n_past ? n_past : next + 1);
        decoder->past_wait = model->history_frames;
    }
    return earlier;
}

static int32_t weigh_hour(const int32_t *hour_scores, uint32_t day_phase)
{
    const int32_t *before = hour_scores + (day_phase >> (32 - PE_HOUR_STEP_BITS));
    const int32_t fraction_q16 = (int32_t)((day_phase << PE_HOUR_STEP_BITS) >> 16);

    return before[0] + (int32_t)(((int64_t)(before[1] - before[0]) * fraction_q16) >> 16);
}

/* Call it once for each valid decision. */
int32_t pe_score(pe_decoder *decoder, const pe_window *window)
{
    const pe_model_params *model = &pe_params_of(decoder->stream.bindings)->model;
    int32_t score = model->bias + window->now;

    if (model->history_clips) {
        score += weigh_past(decoder, model, window->past);
    }
    if (model->hour_scores) {
        score += weigh_hour(model->hour_scores, decoder->day_phase);
    }
    return score;
}
