/* Carries out the Master's assignment, and keeps it carried out with or without the Master: disks that come
 * back are opened, and tgtd is restarted. Any thread may call these. */
#pragma once

#include "common/base/wakeup.h"
#include "common/records/host_report.h"
#include "endpoint/config.h"
#include "endpoint/group/coordinator/coordinator.h"
#include "endpoint/host/disk/format.h"

/* `news` is signalled whenever the report has changed. Both must outlive the host. */
struct host *host_start(const struct endpoint_config *config, struct wakeup *news, struct cs_error *error);
/* Drops the initiators, and makes whatever waits for another host give up. */
void host_quiesce(struct host *host);
void host_stop(struct host *host);

/* Each order is refused with CS_STALE if a later Master has given one. */

/* Takes over the assignment, and returns when it is carried out as far as it can be. With `hold` the host
 * serves nothing, and only compares its disks with it. */
int host_assign(struct host *host, struct assignment *assignment, bool hold, struct cs_error *error);
int host_format(struct host *host, uint64_t epoch, struct format_order *order, struct cs_error *error);
int host_scrub(struct host *host, uint64_t epoch, const struct cs_id *disk, const struct cs_id *request,
               struct cs_error *error);
int host_verify(struct host *host, uint64_t epoch, const struct cs_id *group, struct verdict *verdict,
                struct cs_error *error);
json_t *host_inventory(struct host *host, uint64_t epoch, const json_t *devices, struct cs_error *error);
/* With `wait` it returns once the disk is in that state. */
int host_power(struct host *host, uint64_t epoch, const struct cs_id *disk, enum spin_state state, bool wait,
               struct cs_error *error);

/* After each heartbeat: with the epoch and the orders of the Master that took it, or 0 and NULL. */
void host_note_heartbeat(struct host *host, uint64_t epoch, const struct spin_orders *orders);
/* With the latest change of the records, from the answer to a heartbeat. */
void host_hear_mark(struct host *host, const struct lineage_mark *mark);

/* The field "settings" of a heartbeat, and of the answer to it, which may have none. */
json_t *host_describe_settings(struct host *host);
void host_hear_settings(struct host *host, const json_t *field);

/* Never waits for a disk or for tgtd. */
void host_report(struct host *host, bool in_heartbeat, struct host_report *report);

/* The kinds of task that are not to go on, as a set. */
void host_pause_tasks(struct host *host, unsigned kinds);
