#include "gateway/mirror/source_range.h"

#include <string.h>

#include "common/base/memory.h"

static int start(struct source_range *source)
{
    CS_AUTO(object_info) now = {0};
    struct object_error refusal;

    source->reader = object_reader_open(source->store, source->name, &now, &refusal);
    if (!source->reader && refusal.refusal != REFUSED_NO_KEY)
        return object_error_pass_on(&refusal, &source->error);
    if (!source->reader || now.size != source->object->size || strcmp(now.etag, source->object->etag) != 0)
        return cs_fail(&source->error, CS_STALE, "the object has changed meanwhile");
    source->has_read = true;
    object_reader_waive_restore(source->reader);
    if (object_reader_start(source->reader, source->range, &refusal) < 0)
        return object_error_pass_on(&refusal, &source->error);
    return 0;
}

static int advance(struct source_range *source)
{
    struct object_error refusal;

    if (source->error.code != CS_OK || (!source->reader && start(source) < 0))
        return -1;
    if (object_reader_next(source->reader, &source->unread, &source->unread_size, &refusal) < 0)
        return object_error_pass_on(&refusal, &source->error);
    return 0;
}

ssize_t source_range_read(void *source, char *bytes, size_t size)
{
    struct source_range *range = source;

    if (range->unread_size == 0 && advance(range) < 0)
        return -1;
    size = cs_min(size, range->unread_size);
    if (size > 0) {
        memcpy(bytes, range->unread, size);
        range->unread += size;
        range->unread_size -= size;
    }
    return (ssize_t)size;
}

int source_range_md5(struct source_range *source, uint8_t digest[MD5_BYTES])
{
    struct md5 *md5 = md5_new();
    int result;

    while ((result = advance(source)) == 0 && source->unread_size > 0)
        md5_add(md5, source->unread, source->unread_size);
    md5_finish(md5, digest);
    md5_free(md5);
    source_range_close(source);
    return result;
}

void source_range_close(struct source_range *source)
{
    object_reader_close(source->reader);
    source->reader = NULL;
    source->unread_size = 0;
}
