/* The kinds of long work, which the operator can pause. */
#pragma once

#include "common/json/json.h"

enum task_kind {
    TASK_BURN_IN,
    TASK_SCRUB,
    TASK_REBUILD,
    TASK_MOVE,
    TASK_CLEARING,
    TASK_ERASE,
    TASK_KINDS,
};

/* NULL-terminated, in the order of the enum. */
extern const char *const task_kind_names[];

/* A set has a bit for each kind. */
static inline bool task_set_has(unsigned set, enum task_kind kind)
{
    return set >> kind & 1;
}

/* An array of names. A name that is not known is passed over, and what is no array is empty. */
json_t *task_set_to_json(unsigned set);
unsigned task_set_from_json(const json_t *json);
