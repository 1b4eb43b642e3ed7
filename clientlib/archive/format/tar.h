/* An entry as the headers of POSIX's pax format, with extended attributes and ACLs as GNU tar has them. Pure.
 * Names are written as the bytes that they are, whatever the locale. */
#pragma once

#include "clientlib/archive/format/entry.h"

enum {
    TAR_BLOCK_BYTES = 512
};

/* With `first_name` it is a hard link to that, and has no contents. */
void tar_encode_header(const struct entry *entry, const char *path, const char *first_name,
                       struct buffer *out);
