/* The list of what is wrong with the cluster. Pure. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "common/base/error.h"
#include "common/base/name.h"

enum {
    PROBLEMS_MAX = 100
};

enum health_level {
    HEALTH_OK,
    HEALTH_DEGRADED,
    HEALTH_DAMAGED,
};

/* In the order of the enum. */
extern const char *const health_names[];

enum problem_grade {
    GRADE_NOTICE,      /* nothing is at risk */
    GRADE_WARNING,     /* something is, although all is in service */
    GRADE_CONSEQUENCE, /* degraded, by what follows from another problem or from an order */
    GRADE_DEGRADED,
    GRADE_UNREACHABLE, /* degraded, and data cannot be read until something returns */
    GRADE_DAMAGED,
};

/* Kind and subject tell it from every other problem, and stay the same while the sentences change. */
struct problem {
    enum problem_grade grade;
    const char *kind;
    char subject[2 * CS_NAME_SIZE]; /* may be empty */
    char *what;
    char *action;
};

struct problems {
    enum problem_grade gravest;
    struct problem items[PROBLEMS_MAX + 1]; /* by level, the gravest first; the last may count the rest */
    size_t count;
    size_t left_out;
};

/* Takes `what`. `kind` is a constant, and `action` a format. */
void problems_add(struct problems *problems, enum problem_grade grade, const char *kind, const char *subject,
                  char *what, const char *action, ...) CS_PRINTF(6, 7);
/* After the last has been added. */
void problems_count_the_rest(struct problems *problems);
void problems_clear(struct problems *problems);

enum health_level level_of_grade(enum problem_grade grade);
/* "notice", "warning" or "critical". */
const char *severity_of_grade(enum problem_grade grade);
