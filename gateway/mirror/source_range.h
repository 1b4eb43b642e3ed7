/* A range of an object as the body of a request. It touches no disk before the first byte is asked for, and
 * needs no restore of a cold object. */
#pragma once

#include <sys/types.h>

#include "gateway/protocol/base/md5.h"
#include "gateway/storage/store.h"

/* All but the first four fields begin zeroed. */
struct source_range {
    struct object_store *store;
    struct object_name name;
    const struct object_info *object; /* reading fails with CS_STALE if this has been replaced */
    struct cs_range range;

    bool has_read;
    struct cs_error error; /* of the latest failure */

    struct object_reader *reader;
    const uint8_t *unread;
    size_t unread_size;
};

/* A body_reader. */
ssize_t source_range_read(void *source, char *bytes, size_t size);
/* Reads all of it, and goes back to the start. */
int source_range_md5(struct source_range *source, uint8_t digest[MD5_BYTES]);
void source_range_close(struct source_range *source);
