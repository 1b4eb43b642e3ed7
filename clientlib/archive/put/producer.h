/* A program whose standard output a put stores. */
#pragma once

#include <sys/types.h>

#include "common/base/error.h"

/* Zeroed, there is none. */
struct producer {
    const char *program;
    pid_t pid;
};

/* Starts it from PATH, with no shell. Returns its output, for the caller to close. */
int producer_start(struct producer *producer, const char *const *words, struct cs_error *error);
/* Waits for its end, and fails unless that was a success. */
int producer_finish(struct producer *producer, struct cs_error *error);
/* Ends it if it still runs. */
void producer_clear(struct producer *producer);
