/* A volume as a local block device: a loop device, on a FUSE file, served by a coldstore-attach process. */
#pragma once

#include "clientlib/attach/attachment.h"
#include "clientlib/attach/loop.h"

/* Whether the volume has a device on this machine. Anyone may ask. */
bool attach_find_device(const struct cs_id *volume, struct loop *device);

/* Fails unless this process may attach and detach. */
int attach_check_root(struct cs_error *error);

/* Gives the device that the volume has, or makes one. `cluster` is a path as for coldstore_open(), and I/O
 * waits `timeout_ms` for a lost target. The leavings of a killed process are cleared first. */
int attach_volume(const struct attachment *attachment, const char *cluster, uint32_t timeout_ms,
                  struct loop *device, struct cs_error *error);

/* These need no cluster. They fail with CS_BUSY, and change nothing, if a device is in use. */
int detach_volume(const struct attachment *attachment, struct cs_error *error);
int detach_cluster(const char *cluster, struct cs_error *error);
