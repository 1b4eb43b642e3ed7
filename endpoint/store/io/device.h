/* All that the store knows of a disk, or of its cache on flash. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/uio.h>

struct device;

/* Pieces of memory for bytes that follow each other on the device. */
struct device_run {
    const struct iovec *parts;
    size_t count;
    uint64_t offset;
    size_t size;
};

enum {
    DEVICE_RUNS_MAX = 64
};

/* Each returns 0 or a negative errno: -EIO for bad sectors, -ENODEV once the device is gone. On a disk,
 * offsets and sizes are multiples of 4 KiB. Memory may have any alignment. Calls may be concurrent.
 * A write is durable after the next flush. Until then any of its 512-byte sectors may be lost. */
struct device_ops {
    int (*read)(struct device *device, void *buffer, size_t size, uint64_t offset);
    int (*write)(struct device *device, const struct iovec *parts, size_t count, uint64_t offset);
    int (*flush)(struct device *device);
    /* A hint that the bytes are no longer needed. */
    void (*trim)(struct device *device, uint64_t size, uint64_t offset);
    /* Optional. Reads or writes runs that do not overlap, side by side. Returns false if that did not all
     * succeed; they are then to be done one by one, which tells why. */
    bool (*burst)(struct device *device, bool writes, const struct device_run *runs, size_t count);
};

struct device {
    const struct device_ops *ops;
    uint64_t size;
};

static inline int device_read(struct device *device, void *buffer, size_t size, uint64_t offset)
{
    return device->ops->read(device, buffer, size, offset);
}

static inline int device_write(struct device *device, const void *buffer, size_t size, uint64_t offset)
{
    struct iovec part = {.iov_base = (void *)buffer, .iov_len = size};

    return device->ops->write(device, &part, 1, offset);
}

static inline int device_flush(struct device *device)
{
    return device->ops->flush(device);
}

static inline bool device_burst(struct device *device, bool writes, const struct device_run *runs,
                                size_t count)
{
    return device->ops->burst && device->ops->burst(device, writes, runs, count);
}

/* Collects writes that do not overlap, joins those that follow each other on the device, and sends them
 * together. The memory must stay as it is until the end. */
struct gather {
    struct device *device;
    struct iovec parts[256];
    size_t part_count;
    struct device_run runs[DEVICE_RUNS_MAX];
    size_t run_count;
    int result; /* the first failure */
};

void gather_add(struct gather *gather, const void *bytes, size_t size, uint64_t offset);
int gather_finish(struct gather *gather);

/* Writes zeros, without a flush. It goes around the pages that cannot be written, and adds their bytes to
 * `unwritable`. */
int device_overwrite(struct device *device, uint64_t size, uint64_t offset, uint64_t *unwritable);
