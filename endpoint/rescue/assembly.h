/* Volumes put together from standalone disks. Their groups are run by the same code as in a cluster, with
 * this process as their only host and as their Master. */
#pragma once

#include "endpoint/rescue/standalone_disks.h"
#include "endpoint/volume/volume.h"

/* The records must outlive it. */
struct assembly *assembly_new(const struct standalone_disks *standalone,
                              const struct volume_record *const *records, size_t count);
void assembly_free(struct assembly *assembly);
/* Adds to `lost` the extents of a volume that these disks can neither supply nor decode. A search for data
 * then passes over them, where it would otherwise take them for data. It must come before assembly_volume().
 */
void assembly_write_off(struct assembly *assembly, size_t index, struct cs_ranges *lost);
/* Fails only for an encrypted volume that `ring` does not open. */
struct volume *assembly_volume(struct assembly *assembly, size_t index, const struct key_ring *ring,
                               struct cs_error *error);

/* What reading them has taken so far. */
struct effort {
    bool decoded;           /* something came from parity */
    bool without_data_disk; /* a whole extent did */
    const char *incomplete; /* a disk of a local volume whose latest writes are lost, or NULL */
};

struct effort assembly_effort(const struct assembly *assembly);
