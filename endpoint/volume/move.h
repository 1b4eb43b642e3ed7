/* The exporter's part in the move of a piece of a volume. See docs/internals/moves.md. It starts no thread of
 * its own, and works on the extents' bytes as they are stored. */
#pragma once

#include "common/records/host_report.h"
#include "endpoint/volume/volume.h"

/* Starts zeroed, and starts afresh by itself with each stage. */
struct move_work {
    struct move_report report;
    bool drained;       /* no I/O is left that knows nothing of the stage */
    int64_t failing_ms; /* since when a disk or a host has been out of reach, or 0 */
    int64_t failed_ms;  /* and when it last was */
};

struct move_pace {
    bool paused;                  /* nothing is copied */
    const atomic_bool *cancelled; /* ends a wait for the clients' writes; or NULL */
};

/* Does a little of what the volume's present record asks for. Returns whether to go on at once. One thread
 * at a time may call it. */
bool volume_move_step(struct volume *volume, struct move_work *work, struct move_pace pace);
