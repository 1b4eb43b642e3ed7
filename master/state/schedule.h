/* When each kind of long work may go on, and how fast a piece of it has been going. Pure. */
#pragma once

#include "common/records/task_kind.h"

#define SCHEDULE_DOCUMENT "schedule"

/* Minutes of the day in UTC. They may span midnight, and are the whole day if they are equal. */
struct hours {
    unsigned from;
    unsigned to;
};

/* Reads "22:00-06:00" or "22-6". "always" and "" are the whole day. */
int hours_parse(const char *text, struct hours *hours, struct cs_error *error);

struct schedule {
    unsigned paused; /* kinds */
    struct hours hours[TASK_KINDS];
};

/* The kinds that are paused, or outside their hours at this time. */
unsigned schedule_suspends(const struct schedule *schedule, uint64_t time);
/* An array of "kind", "paused" and "hours", for every kind. */
json_t *schedule_to_json(const struct schedule *schedule);
/* What makes no sense in it holds nothing up. */
struct schedule schedule_from_json(const json_t *json);

/* Starts zeroed. */
struct pace {
    uint64_t total; /* bytes: all that was ever seen to be left, and that has been added since */
    uint64_t left;
    uint64_t recent_bytes; /* done in `recent_ms`, in which older times count for less */
    uint64_t recent_ms;
    int64_t noted_ms;
};

/* With nothing left, it starts afresh. Time counts only while the work is `running`. */
void pace_note(struct pace *pace, uint64_t left, bool running, int64_t now_ms);
/* Until there is a measurement, it goes by the usual speed of a disk. */
uint64_t pace_seconds_for(const struct pace *pace, uint64_t bytes);
