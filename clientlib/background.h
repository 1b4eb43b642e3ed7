/* The library's own threads, and how they tell its caller of events. */
#pragma once

#include <pthread.h>

#include "clientlib/errors.h"

/* The thread has every signal blocked: it takes none of the program's, and gets EPIPE for SIGPIPE. */
int background_start(pthread_t *thread, void *(*run)(void *), void *argument, struct cs_error *error);

struct listener {
    coldstore_event_fn *on_event; /* or NULL */
    void *context;
};

void listener_tell(const struct listener *listener, enum coldstore_event_kind kind, const char *volume,
                   const char *state, const char *format, ...) CS_PRINTF(5, 6);
