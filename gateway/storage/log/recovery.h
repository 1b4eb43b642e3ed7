/* Makes an index that has the whole log. It goes on from the index that is there, or else from a checkpoint,
 * or else from the first commit. It only reads the disks. */
#pragma once

#include "gateway/storage/log/replay.h"

/* If it fails, the file has the latest state that could be reached. */
int index_recover(struct log_reader *reader, const char *path, struct cs_error *error);
