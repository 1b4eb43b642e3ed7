#include "master/state/schedule.h"

#include <ctype.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/base/name.h"
#include "common/base/quote.h"
#include "common/base/size.h"

enum {
    DAY_MINUTES = 24 * 60,
    MEMORY_MS = 10 * 60 * 1000,
    USUAL_BYTES_PER_SECOND = 100 * 1000 * 1000,
};

/* One or two digits. */
static bool take_number(const char **text, unsigned *number)
{
    const char *start = *text;

    for (*number = 0; isdigit((unsigned char)**text) && *text < start + 2; ++*text)
        *number = 10 * *number + (unsigned)(**text - '0');
    return *text > start;
}

static bool take_character(const char **text, char character)
{
    bool is_there = **text == character;

    *text += is_there;
    return is_there;
}

static bool take_time(const char **text, unsigned *minutes)
{
    unsigned hour = 0;
    unsigned minute = 0;

    if (!take_number(text, &hour) || (take_character(text, ':') && !take_number(text, &minute)))
        return false;
    *minutes = (60 * hour + minute) % DAY_MINUTES;
    return minute < 60 && 60 * hour + minute <= DAY_MINUTES;
}

int hours_parse(const char *text, struct hours *hours, struct cs_error *error)
{
    const char *rest = text;

    *hours = (struct hours){0};
    if (!*text || strcmp(text, "always") == 0 ||
        (take_time(&rest, &hours->from) && take_character(&rest, '-') && take_time(&rest, &hours->to) &&
         !*rest))
        return 0;
    *hours = (struct hours){0};
    cs_error_set(error, CS_INVALID, 0, "%s is not a range of hours", cs_quote(text).text);
    return cs_hint(error, "write it as 22:00-06:00, in UTC, or as always");
}

static bool hours_include(struct hours hours, uint64_t time)
{
    unsigned minute = (unsigned)(time / 60 % DAY_MINUTES);

    return hours.from < hours.to ? hours.from <= minute && minute < hours.to
                                 : hours.from <= minute || minute < hours.to;
}

unsigned schedule_suspends(const struct schedule *schedule, uint64_t time)
{
    unsigned suspended = schedule->paused;

    for (enum task_kind kind = 0; kind < TASK_KINDS; kind++)
        suspended |= (unsigned)!hours_include(schedule->hours[kind], time) << kind;
    return suspended;
}

json_t *schedule_to_json(const struct schedule *schedule)
{
    json_t *kinds = json_array();

    for (enum task_kind kind = 0; kind < TASK_KINDS; kind++) {
        struct hours hours = schedule->hours[kind];
        json_t *text = hours.from == hours.to ? json_string("always")
                                              : json_sprintf("%02u:%02u-%02u:%02u", hours.from / 60,
                                                             hours.from % 60, hours.to / 60, hours.to % 60);

        json_array_append_new(kinds, json_pack("{s:s, s:b, s:o}", "kind", task_kind_names[kind], "paused",
                                               task_set_has(schedule->paused, kind), "hours", text));
    }
    return kinds;
}

struct schedule schedule_from_json(const json_t *json)
{
    struct schedule schedule = {0};

    foreach (const json_t *entry, IN_JSON(json)) {
        struct cs_error ignored;
        struct cs_fields fields = cs_fields_of(entry, &ignored);
        int kind = cs_field_choice(&fields, "kind", CS_REQUIRED, task_kind_names, 0);
        char hours[CS_NAME_SIZE] = "";
        bool paused = false;

        cs_field_bool(&fields, "paused", CS_OPTIONAL, &paused);
        cs_field_text(&fields, "hours", CS_OPTIONAL, hours, sizeof hours);
        if (cs_fields_done(&fields) == 0 && hours_parse(hours, &schedule.hours[kind], &ignored) == 0)
            schedule.paused |= (unsigned)paused << kind;
    }
    return schedule;
}

void pace_note(struct pace *pace, uint64_t left, bool running, int64_t now_ms)
{
    if (left == 0) {
        *pace = (struct pace){0};
        return;
    }
    if (running && pace->noted_ms > 0) {
        pace->recent_bytes += pace->left - cs_min(pace->left, left);
        pace->recent_ms += (uint64_t)(now_ms - pace->noted_ms);
    }
    if (pace->recent_ms > MEMORY_MS) {
        pace->recent_bytes /= 2;
        pace->recent_ms /= 2;
    }
    pace->total += left - cs_min(pace->left, left);
    pace->left = left;
    pace->noted_ms = running ? now_ms : 0;
}

uint64_t pace_seconds_for(const struct pace *pace, uint64_t bytes)
{
    if (pace->recent_bytes == 0)
        return cs_divide_up(bytes, USUAL_BYTES_PER_SECOND);
    return (uint64_t)cs_saturate(1 +
                                 (double)bytes * (double)pace->recent_ms / 1000 / (double)pace->recent_bytes);
}
