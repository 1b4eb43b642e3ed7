#include "endpoint/volume/mirror_region.h"

#include <stdlib.h>

#include "common/base/memory.h"

struct mirror_region {
    struct region region;
    struct region *own;
    struct region *other;
    uint64_t start;
    pthread_mutex_t lock; /* guards the rest */
    struct cs_error failure;
};

static struct mirror_region *mirrored(struct region *region)
{
    return (struct mirror_region *)region;
}

static int mirror_read(struct region *region, void *buffer, uint64_t size, uint64_t offset,
                       struct cs_error *error)
{
    return mirrored(region)->own->ops->read(mirrored(region)->own, buffer, size, offset, error);
}

static int write_other(struct mirror_region *mirror, const void *data, uint64_t size, uint64_t offset,
                       struct cs_error *error)
{
    int result = mirror->other->ops->write(mirror->other, data, size, offset, error);
    CS_LOCKED(&mirror->lock);

    mirror->failure.code = CS_OK;
    if (result == 0)
        return 0;
    mirror->failure = *error;
    error->code = CS_UNAVAILABLE;
    return cs_wrap(error, "that part is being moved");
}

/* The other comes first, so that no read can return bytes which it lacks. */
static int mirror_write(struct region *region, const void *data, uint64_t size, uint64_t offset,
                        struct cs_error *error)
{
    struct mirror_region *mirror = mirrored(region);
    uint64_t from = cs_max(offset, mirror->start);
    uint64_t to = cs_min(offset + size, mirror->start + mirror->other->size);

    if (from < to && write_other(mirror, data ? (const char *)data + (from - offset) : NULL, to - from,
                                 from - mirror->start, error) < 0)
        return -1;
    return mirror->own->ops->write(mirror->own, data, size, offset, error);
}

static int mirror_seek(struct region *region, uint64_t *offset, uint64_t end, bool data,
                       struct cs_error *error)
{
    return mirrored(region)->own->ops->seek(mirrored(region)->own, offset, end, data, error);
}

static void mirror_wake(struct region *region, bool to_write, enum spin_kind urgency)
{
    mirrored(region)->own->ops->wake(mirrored(region)->own, to_write, urgency);
}

static void mirror_free(struct region *region)
{
    mirrored(region)->own->ops->free(mirrored(region)->own);
    mirrored(region)->other->ops->free(mirrored(region)->other);
    free(region);
}

struct region *mirror_region_new(struct region *own, struct region *other, uint64_t start)
{
    static const struct region_ops ops = {mirror_read, mirror_write, mirror_seek, NULL,
                                          mirror_free, mirror_wake,  NULL};
    struct mirror_region mirror = {
        {.ops = &ops, .size = own->size}, own, other, start, .lock = PTHREAD_MUTEX_INITIALIZER};

    return cs_duplicate(&mirror, 1, sizeof mirror);
}

int mirror_region_check(struct region *region, struct cs_error *error)
{
    CS_LOCKED(&mirrored(region)->lock);

    if (mirrored(region)->failure.code == CS_OK)
        return 0;
    *error = mirrored(region)->failure;
    return -1;
}
