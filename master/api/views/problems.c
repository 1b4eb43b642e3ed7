#include "master/api/views/problems.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/memory.h"

enum {
    ACTION_SIZE = 1024
};

const char *const health_names[] = {"ok", "degraded", "damaged"};

enum health_level level_of_grade(enum problem_grade grade)
{
    return grade == GRADE_DAMAGED ? HEALTH_DAMAGED : grade >= GRADE_CONSEQUENCE ? HEALTH_DEGRADED : HEALTH_OK;
}

const char *severity_of_grade(enum problem_grade grade)
{
    return grade >= GRADE_UNREACHABLE ? "critical" : grade == GRADE_NOTICE ? "notice" : "warning";
}

/* Among those that degrade, causes come before their effects, as they were added. */
static unsigned rank_of(enum problem_grade grade)
{
    return level_of_grade(grade) == HEALTH_DEGRADED ? GRADE_DEGRADED : grade;
}

void problems_add(struct problems *problems, enum problem_grade grade, const char *kind, const char *subject,
                  char *what, const char *action, ...)
{
    char text[ACTION_SIZE];
    va_list arguments;
    size_t at = problems->count++;

    va_start(arguments, action);
    vsnprintf(text, sizeof text, action, arguments);
    va_end(arguments);
    if (grade > problems->gravest)
        problems->gravest = grade;
    for (; at > 0 && rank_of(problems->items[at - 1].grade) < rank_of(grade); at--)
        problems->items[at] = problems->items[at - 1];
    problems->items[at] = (struct problem){grade, kind, .action = cs_strdup(text)};
    problems->items[at].what = what;
    CS_COPY(problems->items[at].subject, subject);
    if (problems->count > PROBLEMS_MAX) {
        problems->count--;
        problems->left_out++;
        free(problems->items[PROBLEMS_MAX].what);
        free(problems->items[PROBLEMS_MAX].action);
    }
}

void problems_count_the_rest(struct problems *problems)
{
    if (problems->left_out > 0)
        problems->items[problems->count++] = (struct problem){
            GRADE_NOTICE,
            "more",
            .what = cs_sprintf("there are %zu more problems", problems->left_out),
            .action = cs_strdup("see coldstore disk list and coldstore volume list"),
        };
}

void problems_clear(struct problems *problems)
{
    for (size_t i = 0; i < problems->count; i++) {
        free(problems->items[i].what);
        free(problems->items[i].action);
    }
    problems->count = 0;
}
