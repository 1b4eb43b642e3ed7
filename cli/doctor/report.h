/* The doctor's report on a host: the files that say what it is for, and what has been found so far.
 *
 * No check opens a disk or a board, or changes anything. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

#include "common/base/error.h"

enum role {
    ROLE_MASTER,
    ROLE_PORTAL,
    ROLE_ENDPOINT,
    ROLE_CONTROLLER,
    ROLE_GATEWAY,
    ROLE_CLIENT,
    ROLE_COUNT,
};

extern const char *const role_names[ROLE_COUNT];

/* It is JSON, but may be wrong in any other way, so that one run finds all that it can. */
struct role_file {
    enum role role;
    char *path;
    json_t *json;
};

enum result {
    RESULT_OK,
    RESULT_WARNING,
    RESULT_FAULT,
};

struct finding {
    const char *topic;
    enum result result;
    char *what;
    char *action; /* empty if all is well */
};

struct report {
    const char *user; /* whom the daemons run as, or NULL for the caller */
    struct role_file *files;
    size_t file_count;
    bool simulated; /* they are of `up --sim`, whose USB trees are not this machine's */
    json_t *status; /* the cluster's, if a client file led to it */

    const char *topic; /* of the findings that come next */
    struct finding *findings;
    size_t finding_count;
};

void report_clear(struct report *report);

/* A finding that repeats an earlier one is dropped. */
void report_add(struct report *report, enum result result, const char *action, const char *format, ...)
    CS_PRINTF(4, 5);
#define report_pass(report, ...) report_add(report, RESULT_OK, "", __VA_ARGS__)
/* `action` stands in if the error has no hint. */
void report_add_error(struct report *report, enum result result, const struct cs_error *error,
                      const char *action);
size_t report_count(const struct report *report, enum result result);

bool report_has_role(const struct report *report, enum role role);
/* Empty unless the key has a string. */
const char *role_file_text(const struct role_file *file, const char *key);
/* The absolute path that a string of the file stands for, or NULL. The caller frees it. */
char *role_file_path(const struct role_file *file, const json_t *value);
