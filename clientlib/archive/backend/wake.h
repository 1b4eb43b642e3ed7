/* Has the disks that a command is about to need spin up together. It only saves time, and never fails. */
#pragma once

#include "clientlib/archive/backend/volume_set.h"

/* The volumes that a command goes through, in order. A zeroed one is empty. */
struct wake_list {
    const struct volume **volumes;
    uint64_t *bytes; /* that are read from each */
    size_t count;
    size_t written; /* so many of the first are written too */
    size_t woken;   /* so many of the first have been asked for */
};

void wake_list_add(struct wake_list *wake, const struct volume *volume, uint64_t bytes);
/* Before this volume is used. Unless it has been asked for, wakes it and those that come soon after. */
void wake_list_reach(struct wake_list *wake, struct backend *backend, const struct volume *volume);
void wake_list_clear(struct wake_list *wake);

/* The copies of the catalogue, and with `data` the first data volumes. */
void wake_for_writer(const struct volume_set *volumes, struct backend *backend, bool data);
