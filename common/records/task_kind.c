#include "common/records/task_kind.h"

#include <string.h>

#include "common/base/memory.h"

const char *const task_kind_names[] = {"burn-in", "scrub", "rebuild", "move", "clearing", "erase", NULL};

json_t *task_set_to_json(unsigned set)
{
    json_t *names = json_array();

    for (enum task_kind kind = 0; kind < TASK_KINDS; kind++)
        if (task_set_has(set, kind))
            json_array_append_new(names, json_string(task_kind_names[kind]));
    return names;
}

unsigned task_set_from_json(const json_t *json)
{
    unsigned set = 0;

    foreach (const json_t *name, IN_JSON(json))
        for (enum task_kind kind = 0; kind < TASK_KINDS; kind++)
            set |= (unsigned)(json_is_string(name) &&
                              strcmp(json_string_value(name), task_kind_names[kind]) == 0)
                   << kind;
    return set;
}
