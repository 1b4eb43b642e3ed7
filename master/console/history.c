/* A step's position follows from its time, so a gap or a jump of the clock needs no bookkeeping. */
#include "master/console/history.h"

#include <math.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/base/quote.h"
#include "common/json/message.h"

static const struct {
    const char *name;
    uint64_t step; /* seconds */
} spans[HISTORY_SPANS] = {{"hour", 5}, {"day", 120}, {"month", 3600}};

void history_add(struct sample_history *history, uint64_t time, double watts, double spinning)
{
    for (size_t span = 0; span < HISTORY_SPANS; span++) {
        uint64_t number = time / spans[span].step;
        struct history_step *step = &history->steps[span][number % HISTORY_STEPS];

        if (step->start != number * spans[span].step)
            *step = (struct history_step){.start = number * spans[span].step};
        step->readings++;
        step->watts += watts;
        step->spinning += spinning;
        history->changed[span][number % HISTORY_STEPS / HISTORY_PART_STEPS] = true;
    }
}

/* In quarters, which print exactly. */
static double mean(double sum, unsigned count)
{
    return round(sum * 4 / count) / 4;
}

static json_t *view_span(const struct history_step *steps, uint64_t seconds, uint64_t now)
{
    uint64_t last = now / seconds;
    json_t *samples = json_array();

    for (uint64_t number = last - cs_min(last, HISTORY_STEPS - 1); number <= last; number++) {
        const struct history_step *step = &steps[number % HISTORY_STEPS];

        if (step->readings > 0 && step->start == number * seconds)
            json_array_append_new(samples, json_pack("{s:o, s:f, s:f}", "time", cs_json_u64(step->start),
                                                     "watts", mean(step->watts, step->readings), "spinning",
                                                     mean(step->spinning, step->readings)));
    }
    return json_pack("{s:o, s:o, s:o}", "now", cs_json_u64(now), "step", cs_json_u64(seconds), "samples",
                     samples);
}

json_t *history_view(const struct sample_history *history, const char *span, uint64_t now,
                     struct cs_error *error)
{
    for (size_t i = 0; i < HISTORY_SPANS; i++)
        if (strcmp(span, spans[i].name) == 0)
            return view_span(history->steps[i], spans[i].step, now);
    cs_error_set(error, CS_NOT_FOUND, 0, "no history is kept for the span %s", cs_quote(span).text);
    return cs_hint_null(error, "ask for hour, day or month");
}

static char *name_of_part(size_t span, size_t part)
{
    return cs_sprintf("watts-%s-%zu", spans[span].name, part);
}

static json_t *part_to_json(const struct history_step *steps)
{
    json_t *list = json_array();

    foreach (const struct history_step *step, IN_ARRAY(steps, HISTORY_PART_STEPS))
        if (step->readings > 0)
            json_array_append_new(list, json_pack("[o, i, f, f]", cs_json_u64(step->start),
                                                  (int)step->readings, mean(step->watts, step->readings),
                                                  mean(step->spinning, step->readings)));
    return json_pack("{s:o}", "steps", list);
}

json_t *history_take_changes(struct sample_history *history)
{
    json_t *documents = json_object();

    for (size_t span = 0; span < HISTORY_SPANS; span++) {
        for (size_t part = 0; part < CS_COUNT(history->changed[span]); part++) {
            if (!history->changed[span][part])
                continue;

            CS_FREED char *name = name_of_part(span, part);

            json_object_set_new(documents, name,
                                part_to_json(&history->steps[span][part * HISTORY_PART_STEPS]));
            history->changed[span][part] = false;
        }
    }
    return documents;
}

static void restore_step(struct sample_history *history, size_t span, json_t *json)
{
    json_int_t start = 0;
    int readings = 0;
    double watts = 0;
    double spinning = 0;

    if (json_unpack(json, "[I, i, F, F]", &start, &readings, &watts, &spinning) < 0 || start < 0 ||
        readings <= 0)
        return;

    struct history_step *step = &history->steps[span][(uint64_t)start / spans[span].step % HISTORY_STEPS];

    if ((uint64_t)start > step->start ||
        ((uint64_t)start == step->start && (unsigned)readings > step->readings))
        *step =
            (struct history_step){(uint64_t)start, (unsigned)readings, watts * readings, spinning * readings};
}

void history_restore(struct sample_history *history, json_t *documents)
{
    for (size_t span = 0; span < HISTORY_SPANS; span++) {
        for (size_t part = 0; part < CS_COUNT(history->changed[span]); part++) {
            CS_FREED char *name = name_of_part(span, part);

            foreach (json_t *step, IN_JSON(json_object_get(json_object_get(documents, name), "steps")))
                restore_step(history, span, step);
        }
    }
}
