/* The marks that a host keeps on its flash, so that it knows better than an old copy of the records or of a
 * disk. Each mark is written after what it speaks of is durable, so one that is old, lost or damaged only
 * says less. */
#pragma once

#include "common/records/lineage.h"
#include "endpoint/config.h"

/* The latest change of the records. The first returns whether there is a mark. */
bool flash_read_mark(const struct endpoint_config *config, struct lineage_mark *mark);
int flash_write_mark(const struct endpoint_config *config, const struct lineage_mark *mark,
                     struct cs_error *error);

/* How far a disk has been written: see disk_marks.h. The first returns a descriptor, or -1, which the others
 * take too. Nothing is flushed. */
int flash_open_written(const struct endpoint_config *config, const struct cs_id *disk);
uint64_t flash_read_written(int fd);
void flash_write_written(int fd, uint64_t written);
