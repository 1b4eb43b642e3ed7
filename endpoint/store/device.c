#include "endpoint/store/device.h"

#include "common/memory.h"

int gather_finish(struct gather *gather)
{
    if (gather->count > 0 && gather->result == 0)
        gather->result =
            gather->device->ops->write(gather->device, gather->parts, gather->count, gather->offset);
    gather->count = 0;
    gather->size = 0;
    return gather->result;
}

void gather_add(struct gather *gather, const void *bytes, size_t size, uint64_t offset)
{
    if (offset != gather->offset + gather->size || gather->count == CS_COUNT(gather->parts))
        gather_finish(gather);
    if (gather->count == 0)
        gather->offset = offset;

    struct iovec *last = gather->count ? &gather->parts[gather->count - 1] : NULL;

    if (last && (const char *)last->iov_base + last->iov_len == bytes)
        last->iov_len += size;
    else
        gather->parts[gather->count++] = (struct iovec){.iov_base = (void *)bytes, .iov_len = size};
    gather->size += size;
}
