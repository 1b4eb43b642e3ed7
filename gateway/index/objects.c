#include "gateway/index/objects.h"

#include <stdlib.h>

int object_error_pass_on(const struct object_error *refusal, struct cs_error *error)
{
    *error = refusal->cause;
    if (refusal->refusal == REFUSED_NOT_OWNER)
        error->code = CS_STALE;
    else if (refusal->refusal == REFUSED_SLOW_DOWN)
        error->code = CS_UNAVAILABLE;
    return -1;
}

void text_clear(struct text *text)
{
    free(text->bytes);
    *text = (struct text){0};
}

static void attributes_clear(struct object_attributes *attributes)
{
    text_clear(&attributes->headers);
    text_clear(&attributes->tags);
}

void object_info_clear(struct object_info *info)
{
    attributes_clear(&info->attributes);
}

void upload_info_clear(struct upload_info *info)
{
    attributes_clear(&info->attributes);
}

void listing_clear(struct listing *listing)
{
    for (size_t i = 0; i < listing->count; i++)
        free(listing->entries[i].key);
    free(listing->entries);
    *listing = (struct listing){0};
}
