/* What standalone disks say that they hold. */
#pragma once

#include "endpoint/rescue/standalone_disks.h"

/* The newest record of each volume that is served, by name, and then the newest of that name first. */
struct inventory {
    const struct volume_record **volumes;
    size_t count;
};

/* It borrows from the disks. */
struct inventory inventory_of(const struct standalone_disks *standalone);
void inventory_clear(struct inventory *inventory);

/* The disks, and for each volume what of it they can give. */
json_t *inventory_to_json(const struct inventory *inventory, const struct standalone_disks *standalone,
                          const struct key_ring *ring);
