/* Shows volumes to tgtd as files in a FUSE mount, each named by its id. */
#pragma once

#include "common/base/id.h"
#include "endpoint/volume/volume.h"

/* Replaces a mount that a dead predecessor left there. */
struct files *files_mount(const char *mount_point, struct cs_error *error);
/* Every file must have been closed. */
void files_unmount(struct files *files);

/* While any process holds a copy of this descriptor, I/O on the files waits instead of failing. */
int files_descriptor(const struct files *files);

void files_add(struct files *files, const struct cs_id *id, struct volume *volume);
/* From then on no byte below `sealed` can be written or discarded. A seal never falls. */
void files_seal(struct files *files, const struct cs_id *id, uint64_t sealed);
void files_remove(struct files *files, const struct cs_id *id);
