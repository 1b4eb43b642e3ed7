/* The status of hosts and disks: how reports change it, and what it says. Pure. */
#pragma once

#include "master/state/cluster.h"

enum {
    HOST_GRACE_MS = 3000,   /* in which a host that runs will have reported to a new Master */
    ARRIVAL_GAP_MS = 1000,  /* or, among very many, after another host's first report */
    ABSENT_GRACE_MS = 1500, /* for one heartbeat of a host that may have lost only ZooKeeper */
};

/* Returns 1 if the report is news, and 0 if a later one has overtaken it. It fails if a second endpoint
 * claims the name of one that is up. */
int host_judge_report(const struct host *host, const struct host_report *report, struct cs_error *error);
/* Moves the report into the host, which is then up. */
void host_take_report(const struct cluster *cluster, struct host *host, struct host_report *report,
                      int64_t now_ms);

/* The disk that is number `index` in a report of the host, or NULL. Every heartbeat asks this of every disk,
 * so it first tries the order of the assignment. */
struct disk *host_reported_disk(const struct cluster *cluster, const struct host *host,
                                const struct host_report *report, size_t index);

/* Whether the host's report describes assignment number `serial` of this epoch, or a later one. */
bool host_has_seen(const struct cluster *cluster, const struct host *host, uint64_t serial);
/* And whether its disks have the record `id` of that assignment, with none waiting to spin up for it. */
bool host_has_stored(const struct cluster *cluster, const struct host *host, uint64_t serial,
                     const struct cs_id *id);
/* Whether each of the hosts that is up has. It takes the index. */
bool hosts_have_stored(const struct cluster *cluster, struct index hosts, uint64_t serial,
                       const struct cs_id *id);
/* Whether its endpoint has yet to carry out an assignment, so that its disks are not in use. */
bool host_is_starting(const struct host *host);
/* Whether it runs and has yet to report, while others still do so for the first time: a new Master needs a
 * while to hear thousands. */
bool host_may_be_queueing(const struct cluster *cluster, const struct host *host, int64_t now_ms);
/* Fails with CS_UNAVAILABLE unless it is up. */
int host_check_up(const struct host *host, struct cs_error *error);

/* Also while it is starting: until it has opened its disks it cannot tell that a device is one of them, and
 * would wipe it. */
int host_check_ready(const struct host *host, struct cs_error *error);
/* Whether the host still serves what a Master gave it before ZooKeeper was emptied. It is left alone until
 * the records hold a disk again. */
bool host_outlived_records(const struct cluster *cluster, const struct host *host);
/* Whether ZooKeeper was emptied or put back, and the host has orders that those of this Master might not
 * supersede. */
bool host_is_ahead(const struct cluster *cluster, const struct host *host);

bool disk_is_online(const struct disk *disk);
/* Whether it is on its way to a host that is up, or waits there for a spin grant. */
bool disk_is_awaited(const struct disk *disk);
/* Whether it has expired, and its host no longer has it. */
bool disk_is_gone(const struct disk *disk);
/* Whether it may be given new data. */
bool disk_is_usable(const struct disk *disk);
