/* Whether a file that an unfinished restore may have left is the one that an entry describes. */
#pragma once

#include <sys/stat.h>

#include "clientlib/archive/format/entry.h"

/* By all but its contents. `status` is that of the entry's name in `directory`. `fd` gets a descriptor if
 * there are contents that its mode lets the user compare, and else -1. */
bool existing_file_may_be(int directory, const struct stat *status, const struct entry *entry, int *fd);
/* NULL `bytes` are zeros. */
bool existing_file_holds(int fd, const uint8_t *bytes, uint64_t size, uint64_t offset);
