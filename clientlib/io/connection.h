/* Keeps an iSCSI session with a volume's target, through restarts, freezes and moves. One thread uses it.
 *
 * Twice a second it asks the target for the volume's size. tgt answers that without touching a disk, even
 * while other commands hang, so it tells a frozen target from a slow disk and also shows a grow. */
#pragma once

#include "clientlib/background.h"
#include "clientlib/cluster.h"
#include "clientlib/io/iscsi_session.h"

/* The owner sets the first seven. */
struct connection {
    struct coldstore_cluster *cluster;
    const char *volume; /* its name */
    struct listener listener;
    int64_t timeout_ms;
    struct volume_access *access; /* the last that the Master gave; owned */
    struct cs_id initiator;
    struct cs_id holder; /* zero, or for whom it writes under a lease */

    bool ready;              /* exchanges may be sent */
    struct cs_error refusal; /* the Master's: the volume is deleted or the lease lost; else CS_OK */
    struct cs_error trouble; /* why it is not ready */
    _Atomic uint64_t size;   /* any thread may read this */
    int64_t measured_ms;     /* when `size` was asked for */

    struct iscsi_session *session; /* NULL between attempts */
    struct exchange probe;
    int64_t probed_ms;
    int64_t quiet_since_ms; /* since when the target has owed an answer and said nothing */
    int64_t pause_ms;
    int64_t next_attempt_ms;
    int64_t next_lookup_ms;
    char new_name[CS_NAME_SIZE]; /* if the volume has been renamed since it was opened */
    int64_t lost_ms;             /* 0 unless it has been ready, and is not */
    bool told_failed;
};

/* Asks the Master where a volume is, for `holder` unless that is zero. A glance takes a second at most. */
struct volume_access *access_fetch(struct coldstore_cluster *cluster, const char *volume,
                                   const struct cs_id *holder, bool glance, struct cs_error *error);

/* Does what is due, and waits for the target or for `wake` to be readable, `wait_ms` at most. */
void connection_step(struct connection *connection, bool measure_now, int wake, int wait_ms);

/* Closes the session, if there is one. Another follows by itself. */
void connection_drop(struct connection *connection, const char *why);

void connection_clear(struct connection *connection);
