/* The thread that does the exporter's part in one volume's moves. */
#pragma once

#include "common/base/fair_lock.h"
#include "common/base/wakeup.h"
#include "endpoint/volume/move.h"

/* All of this outlives the mover. */
struct mover_setting {
    struct wakeup *news;       /* signalled when a stage is done or has failed */
    const atomic_uint *paused; /* kinds of task */
    struct fair_lock *turn;    /* the host copies for one volume at a time */
};

/* It shares the volume, and follows its record. */
struct mover *mover_start(struct volume *volume, struct mover_setting setting);
/* Has it look at the record at once. */
void mover_wake(struct mover *mover);
struct move_report mover_report(struct mover *mover);
/* When it returns, none of its I/O is left. */
void mover_stop(struct mover *mover);
/* Stops it too. It takes NULL. */
void mover_free(struct mover *mover);
