/* The state that host.c, host_disks.c and host_volumes.c share. */
#pragma once

#include "endpoint/bay.h"
#include "endpoint/export/exports.h"
#include "endpoint/host.h"

struct hosted_volume {
    struct volume *volume;
    struct volume_report report; /* all but what is unreadable */
};

struct host {
    const struct endpoint_config *config;
    struct bell *news;
    struct cs_id incarnation;
    struct bell bell;
    pthread_t thread;

    pthread_mutex_t work_lock; /* held while anything is changed; taken first; guards these */
    struct assignment assignment;
    struct exports *exports;
    bool unfinished;
    int64_t next_attempt_ms;

    pthread_mutex_t lock; /* guards the rest, and is never held for long */
    uint64_t epoch;       /* the latest Master's */
    uint64_t report_number;
    /* Changed with both locks, so either is enough to read them. */
    struct order_stamp stamp; /* of the assignment that was last carried out */
    bool serving;
    struct bay **bays;
    size_t bay_count;
    struct hosted_volume *volumes;
    size_t volume_count;
};

/* host_disks.c, with the work lock */

struct bay *host_find_bay(const struct host *host, const struct cs_id *disk);
/* Gives each assigned disk a bay, and opens those that can be found. Returns whether any came or went. */
bool host_open_disks(struct host *host);
/* Lets go of the disks that are no longer assigned. No volume may refer to them. */
void host_release_disks(struct host *host);

/* host_volumes.c, with the work lock */

/* Brings claims, maps and exports in line with the assignment, and then publishes its stamp. */
void host_serve_volumes(struct host *host);
void host_drop_volumes(struct host *host);
