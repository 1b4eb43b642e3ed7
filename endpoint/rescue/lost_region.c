#include "endpoint/rescue/lost_region.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "common/records/geometry.h"

static int lost_write(struct region *region, const void *data, uint64_t size, uint64_t offset,
                      struct cs_error *error)
{
    (void)region, (void)data, (void)size, (void)offset;
    return cs_fail(error, CS_DAMAGED, "too few of its disks are among these");
}

static int lost_read(struct region *region, void *buffer, uint64_t size, uint64_t offset,
                     struct cs_error *error)
{
    return lost_write(region, buffer, size, offset, error);
}

static int lost_seek(struct region *region, uint64_t *offset, uint64_t end, bool data, struct cs_error *error)
{
    (void)region, (void)error;
    if (data)
        *offset = end;
    return 0;
}

static void lost_free(struct region *region)
{
    free(region);
}

static void lost_wake(struct region *region, bool to_write, enum spin_kind urgency)
{
    (void)region, (void)to_write, (void)urgency;
}

static bool lost_has_waiters(struct region *region, bool to_write)
{
    (void)region, (void)to_write;
    return false;
}

struct region *lost_region_new(const struct extent *extent)
{
    static const struct region_ops ops = {lost_read, lost_write, lost_seek,       NULL,
                                          lost_free, lost_wake,  lost_has_waiters};
    struct region region = {.ops = &ops, .size = extent->segments * CS_SEGMENT_BYTES};

    return cs_duplicate(&region, 1, sizeof region);
}
