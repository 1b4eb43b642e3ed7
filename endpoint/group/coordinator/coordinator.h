/* Runs one group: orders its updates, decodes, repairs, rebuilds and verifies. See docs/internals/groups.md.
 * Any thread may call these. */
#pragma once

#include "common/records/host_report.h"
#include "endpoint/group/coordinator/recovery/verify.h"
#include "endpoint/group/coordinator/update/exporters.h"

/* It starts with one reference, and does nothing until it is called. */
struct coordinator *coordinator_new(struct group_env *env, const struct group_record *record);
struct coordinator *coordinator_share(struct coordinator *coordinator);
void coordinator_drop(struct coordinator *coordinator);

/* These four never wait. */

/* From then on only these may write, each within its extent: an exporter that was replaced can do no harm. */
void coordinator_set_extents(struct coordinator *coordinator, const struct exported_extent *extents,
                             size_t count);

/* Hands it a record that may be newer than its own. */
void coordinator_offer(struct coordinator *coordinator, const struct group_record *record);
/* Makes all further work fail. */
void coordinator_retire(struct coordinator *coordinator);
/* Has the next coordinator_tend() ask every member whether it is still there. */
void coordinator_recheck(struct coordinator *coordinator);

/* Carries out a request from OP_ATTACH on. CS_UNAVAILABLE means that it is worth repeating. */
int coordinator_serve(struct coordinator *coordinator, const struct request *request, struct reply *reply,
                      struct cs_error *error);

/* Housekeeping, to be called several times a second. It touches no disk unless something is due. */
void coordinator_tend(struct coordinator *coordinator);

/* Does a segment's worth of catching up, rebuilding or moving. Returns whether there is more to do at once.
 */
bool coordinator_recover(struct coordinator *coordinator);

int coordinator_verify(struct coordinator *coordinator, struct verdict *verdict, struct cs_error *error);

struct coordinator_status {
    struct group_report report;
    bool has_begun;   /* it has tried to reach its members */
    bool can_recover; /* coordinator_recover() has work */
    bool can_move;    /* some of that is copying a member to its new place */
    int margin;       /* how many more members it can lose */

    struct cs_id source; /* the disk that a staggered rebuild reads next, or zero */
};

/* Never waits. */
void coordinator_status(struct coordinator *coordinator, struct coordinator_status *status);
