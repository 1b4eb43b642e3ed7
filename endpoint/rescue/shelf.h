/* Disks opened for reading with no cluster, and the volumes that they say they hold. */
#pragma once

#include "endpoint/drive/file_device.h"
#include "endpoint/export/volume.h"
#include "endpoint/group/claims.h"
#include "endpoint/group/disk.h"

struct shelved_disk {
    const char *path;
    struct file_device *device;
    struct disk disk;
    struct label label;
    struct claims claims;
};

struct shelf {
    struct shelved_disk *disks;
    size_t count;
};

/* A device that cannot be used is reported on standard error and left out, unless none can be, or it is in
 * use, or two are the same disk. */
int shelf_open(struct shelf *shelf, char *const *paths, size_t count, struct cs_error *error);
void shelf_clear(struct shelf *shelf);

/* The newest record of the volume with this name or id. */
const struct volume_record *shelf_find(const struct shelf *shelf, const char *name, struct cs_error *error);

struct volume *shelf_assemble(struct shelf *shelf, const struct volume_record *record);

struct shelf_status {
    uint64_t repaired_blocks; /* over the disks' lives, and in memory since they were opened */
    const char *incomplete;   /* a disk whose latest writes are lost, or NULL */
};

struct shelf_status shelf_status(struct shelf *shelf, const struct volume_record *record);
