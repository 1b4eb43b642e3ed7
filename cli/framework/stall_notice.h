/* While a command stands still, says on standard error which of its volumes cannot be read, and until what
 * returns. */
#pragma once

#include <stdatomic.h>

#include "cli/framework/client.h"
#include "common/base/name.h"
#include "common/base/wakeup.h"

/* Starts zeroed. */
struct stall_notice {
    const struct invocation *call;
    char volume[CS_NAME_SIZE]; /* one of these two is set */
    char service[2 * CS_NAME_SIZE];
    pid_t process; /* that has the thread, or 0 */
    pthread_t thread;
    struct wakeup wakeup;
    atomic_bool moved;
    char until[512]; /* as last said, or empty; the thread's own while it runs */
};

/* Watches the volume, or with NULL all volumes of the service. */
void stall_notice_start(struct stall_notice *notice, const struct invocation *call, const char *volume,
                        const char *service);
/* The command has got further, so the Master is not asked for a while. */
void stall_notice_progress(struct stall_notice *notice);
/* Ends the watch, after one more look. Returns what the volumes have waited for ("host h1 returns"), or NULL.
 */
const char *stall_notice_finish(struct stall_notice *notice);
void stall_notice_clear(struct stall_notice *notice);
