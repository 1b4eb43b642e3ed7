/* The threads that do the background work of the groups that this host coordinates. */
#pragma once

#include "endpoint/host/network.h"

/* It has no threads yet, but may be woken. It is released with free(). */
struct group_workers *group_workers_new(void);
void group_workers_start(struct group_workers *workers, struct network *network);
void group_workers_wake(struct group_workers *workers);
/* While the host carries out an assignment, the next one waits, and may bring more to rebuild. */
void group_workers_note_host(struct group_workers *workers, bool busy);
/* The kinds of task that are not to go on, as a set. */
void group_workers_pause(struct group_workers *workers, unsigned kinds);
/* Returns when its threads have ended. */
void group_workers_stop(struct group_workers *workers);
