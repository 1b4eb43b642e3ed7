/* The host's state, which the files of this folder share. */
#pragma once

#include "endpoint/export/append_server.h"
#include "endpoint/host/disk/hosted_disk.h"
#include "endpoint/host/extent_clearing.h"
#include "endpoint/host/group_workers.h"
#include "endpoint/host/host.h"
#include "endpoint/host/mover.h"
#include "endpoint/volume/extent_server.h"

struct hosted_volume {
    struct volume *volume;
    struct volume_report report;      /* all but what is unreadable */
    struct extent_clearing *clearing; /* or NULL; these two are guarded by the work lock alone */
    bool waits_for_clearing;
    bool lacks_key;
    struct mover *mover; /* while its record has a move; else NULL */
};

/* To the extents that a local volume has on one disk of another host. That host keeps one session for them.
 */
struct extent_route {
    struct cs_id volume;
    struct cs_id disk;
    char host[CS_NAME_SIZE];
    struct route *route;
    bool used; /* since the routes were last pruned */
};

struct id_list {
    struct cs_id *ids;
    size_t count;
};

void id_list_clear(struct id_list *list);

struct host {
    const struct endpoint_config *config;
    struct wakeup *news;
    struct cs_id incarnation;
    int64_t started_ms;
    struct wakeup wakeup;
    pthread_t thread;
    struct network *network;
    struct dispatcher *dispatcher;
    struct extent_server *extent_server;
    struct append_server *append_server;
    struct group_workers *workers;
    struct bay_map *bay_map;      /* or NULL */
    atomic_bool replugged;        /* a disk may have come or gone since they were last looked at */
    _Atomic int64_t heard_ms;     /* when a Master last took a heartbeat */
    atomic_bool orphaned;         /* that is so long ago that this host may have been replaced */
    atomic_uint own_allowance_ms; /* see spin_allowance_ms(); for this host's disks */
    atomic_bool remembers;        /* its mark is on flash */
    atomic_uint paused;           /* the kinds of task, as a Master last said */
    struct spin_times spin_times;
    struct fair_lock move_turn;
    struct settings_copy settings;

    pthread_mutex_t format_lock; /* held while a device is formatted; taken first */
    pthread_mutex_t work_lock;   /* held while anything else is changed; taken next; guards these */
    struct assignment assignment;
    bool told_to_hold;
    struct lineage_mark flash_mark;
    bool flash_mark_fails; /* and the log has said so */
    struct exports *exports;
    struct extent_route *extent_routes;
    size_t extent_route_count;
    bool unfinished;
    struct id_list postponing; /* the next `postponed` */
    uint64_t searched_tree;    /* the number of the USB tree in which missing disks were last looked for */
    int64_t next_attempt_ms;

    pthread_mutex_t lock; /* guards the rest, and is never held for long */
    uint64_t epoch;       /* the latest Master's */
    uint64_t report_number;
    bool stopping;
    struct lineage_mark mark; /* the latest change of the records that it knows of */
    /* Changed with both locks, so either is enough to read them. */
    struct order_stamp stamp; /* of the assignment that was last carried out */
    struct cs_id term;        /* of the Master that sent it */
    bool on_hold;
    bool serving;
    struct id_list postponed; /* as in its report */
    struct hosted_disk **disks;
    size_t disk_count;
    struct hosted_volume *volumes;
    size_t volume_count;
};

static inline bool host_exports(const struct host *host, const struct volume_record *record)
{
    return strcmp(record->host, host->config->name) == 0;
}

/* What is to be carried out of the assignment, with the work lock: on hold, no volume and no group. */
static inline struct assignment host_orders(const struct host *host)
{
    struct assignment orders = host->assignment;

    if (host->told_to_hold)
        orders.volume_count = orders.group_count = 0;
    return orders;
}

/* With either lock. */
struct hosted_disk *host_find_disk(const struct host *host, const struct cs_id *disk);
int host_accept_epoch(struct host *host, uint64_t epoch, struct cs_error *error);

/* With the work lock, before a disk is to store something of the record `id`. If the disk sleeps, it is
 * woken, and this returns true: the assignment is carried out again once it spins. */
bool host_postpones(struct host *host, struct hosted_disk *hosted, const struct cs_id *id);

/* Has the disks of the host, which is the context, looked at again soon. It never waits. */
void host_request_rescan(void *context);
