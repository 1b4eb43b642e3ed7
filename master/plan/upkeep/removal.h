/* When a disk or a host may be taken out of the records. Pure. */
#pragma once

#include "master/state/status.h"

static inline bool disk_may_be_forgotten(const struct disk *disk)
{
    return disk->record.state == DISK_EXPIRED && disk->space.taken_count == 0 &&
           (disk->record.erasure != ERASURE_ORDERED || !disk_is_online(disk));
}

/* These fail with what still depends on it, and how to end that. */
int disk_check_forgettable(const struct disk *disk, struct cs_error *error);
/* Its disks go with it. */
int host_check_forgettable(const struct host *host, struct cs_error *error);
