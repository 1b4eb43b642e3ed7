#include "endpoint/store/io/device.h"

#include <errno.h>
#include <string.h>

#include "common/base/memory.h"

enum {
    ZEROS_BYTES = 4 << 20
};

int gather_finish(struct gather *gather)
{
    struct device *device = gather->device;
    const struct device_run *end = gather->runs + gather->run_count;
    bool done = gather->result == 0 && gather->run_count > 1 &&
                device_burst(device, true, gather->runs, gather->run_count);

    for (const struct device_run *run = gather->runs; !done && run < end && gather->result == 0; run++)
        gather->result = device->ops->write(device, run->parts, run->count, run->offset);
    gather->part_count = 0;
    gather->run_count = 0;
    return gather->result;
}

static struct device_run *run_for(struct gather *gather, uint64_t offset)
{
    struct device_run *run = &gather->runs[gather->run_count];

    if (gather->part_count < CS_COUNT(gather->parts) && gather->run_count > 0 &&
        run[-1].offset + run[-1].size == offset)
        return run - 1;
    if (gather->part_count == CS_COUNT(gather->parts) || gather->run_count == CS_COUNT(gather->runs))
        gather_finish(gather);
    run = &gather->runs[gather->run_count++];
    *run = (struct device_run){.parts = &gather->parts[gather->part_count], .offset = offset};
    return run;
}

void gather_add(struct gather *gather, const void *bytes, size_t size, uint64_t offset)
{
    struct device_run *run = run_for(gather, offset);
    struct iovec *last = run->count ? &gather->parts[gather->part_count - 1] : NULL;

    if (last && (const char *)last->iov_base + last->iov_len == bytes) {
        last->iov_len += size;
    } else {
        gather->parts[gather->part_count++] = (struct iovec){.iov_base = (void *)bytes, .iov_len = size};
        run->count++;
    }
    run->size += size;
}

static int overwrite_by_page(struct device *device, const uint8_t *zeros, uint64_t size, uint64_t offset,
                             uint64_t *unwritable)
{
    for (uint64_t done = 0; done < size; done += DIRECT_IO_ALIGNMENT) {
        int result = device_write(device, zeros, DIRECT_IO_ALIGNMENT, offset + done);

        if (result == -EIO)
            *unwritable += DIRECT_IO_ALIGNMENT;
        else if (result < 0)
            return result;
    }
    return 0;
}

int device_overwrite(struct device *device, uint64_t size, uint64_t offset, uint64_t *unwritable)
{
    CS_FREED uint8_t *zeros = memset(cs_alloc_aligned(ZEROS_BYTES), 0, ZEROS_BYTES);
    int result = 0;

    for (uint64_t done = 0, part; done < size && result == 0; done += part) {
        part = cs_min(size - done, ZEROS_BYTES);
        result = device_write(device, zeros, part, offset + done);
        if (result == -EIO)
            result = overwrite_by_page(device, zeros, part, offset + done, unwritable);
    }
    return result;
}
