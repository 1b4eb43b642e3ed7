/* What a snapshot says of itself: its tags, and who made it where and from what. Pure.
 *
 * It is the `target` of the top entry, which release 0.1.0 leaves empty and passes over. So it has no NUL,
 * and less than PATH_MAX bytes. */
#pragma once

#include <limits.h>

#include "clientlib/archive/base/buffer.h"
#include "common/base/error.h"

enum {
    DESCRIPTION_VERSION = 1,
    TAG_BYTES_MAX = 255,
    ALL_TAGS_BYTES_MAX = 2000,
};

enum description_field {
    DESCRIPTION_NO_TOP = 1, /* the snapshot is of one file, and its top entry stands for no directory */
    DESCRIPTION_USER,
    DESCRIPTION_HOST,
    DESCRIPTION_TAG,
    DESCRIPTION_COMMAND,
    DESCRIPTION_PATH,
};

/* Returns false if there is no room for it. An empty text is left out. */
bool description_add(struct buffer *description, enum description_field field, const char *text);

/* Fails with CS_UNSUPPORTED for a newer version. */
int description_check(struct cs_reader description, struct cs_error *error);
/* Gives the value of this field that has the number `index`, if there is one. */
bool description_get(struct cs_reader description, enum description_field field, size_t index,
                     char text[PATH_MAX]);
/* `tags` ends with NULL, and may be NULL. */
bool description_has_tags(struct cs_reader description, const char *const *tags);
