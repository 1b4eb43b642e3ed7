#include "clientlib/archive/format/description.h"

#include <inttypes.h>

enum {
    FIELD_OVERHEAD_MAX = 4,
    ROOM_FOR_ELLIPSIS = FIELD_OVERHEAD_MAX + 3,
};

bool description_add(struct buffer *description, enum description_field field, const char *text)
{
    size_t size = strlen(text);
    size_t kept_free = strcmp(text, "...") == 0 ? 0 : ROOM_FOR_ELLIPSIS;

    if (description->size + FIELD_OVERHEAD_MAX + size + kept_free >= PATH_MAX)
        return false;
    if (description->size == 0)
        buffer_add_number(description, DESCRIPTION_VERSION);
    if (size > 0) {
        buffer_add_number(description, field);
        buffer_add_sized(description, text, size);
    }
    return true;
}

int description_check(struct cs_reader description, struct cs_error *error)
{
    uint64_t version = take_number(&description, UINT64_MAX);

    if (version <= DESCRIPTION_VERSION)
        return 0;
    cs_error_set(error, CS_UNSUPPORTED, 0,
                 "a snapshot has a description of version %" PRIu64
                 ", and this coldstore reads only up to %d",
                 version, DESCRIPTION_VERSION);
    return cs_hint(error, "upgrade coldstore");
}

bool description_get(struct cs_reader description, enum description_field field, size_t index,
                     char text[PATH_MAX])
{
    take_number(&description, UINT64_MAX);
    while (description.left > 0 && !description.failed) {
        uint64_t found = take_number(&description, UINT64_MAX);

        take_text(&description, text, PATH_MAX);
        if (found == field && !description.failed && index-- == 0)
            return true;
    }
    *text = '\0';
    return false;
}

bool description_has_tags(struct cs_reader description, const char *const *tags)
{
    char text[PATH_MAX];

    for (; tags && *tags; tags++) {
        size_t index = 0;

        do {
            if (!description_get(description, DESCRIPTION_TAG, index++, text))
                return false;
        } while (strcmp(text, *tags) != 0);
    }
    return true;
}
