/* Reads and writes of any bytes of an encrypted volume, in terms of whole sectors of what is stored. */
#include <string.h>

#include "common/base/memory.h"
#include "endpoint/volume/private.h"

static struct cs_range whole_sectors(uint64_t size, uint64_t offset)
{
    uint64_t skip = offset % SECTOR_BYTES;

    return (struct cs_range){offset - skip, size ? cs_round_up(skip + size, SECTOR_BYTES) : 0};
}

int map_apply_cipher(const struct volume_map *map, enum cipher_direction direction, uint8_t *to,
                     const uint8_t *from, struct cs_range range, struct cs_error *error)
{
    if (!map->has_key)
        return cs_fail(error, CS_DENIED, "volume %s is encrypted, and its key has not been given",
                       map->record.name);
    return cipher_apply(&map->key, direction, to, from, range.length, range.offset, error);
}

static int read_sectors(const struct volume *volume, const struct volume_map *map, uint8_t *sectors,
                        struct cs_range range, struct cs_error *error)
{
    return stored_read(volume, map, sectors, range.length, range.offset, error) < 0
               ? -1
               : map_apply_cipher(map, DECRYPT, sectors, sectors, range, error);
}

int encrypted_read(const struct volume *volume, const struct volume_map *map, void *buffer, uint64_t size,
                   uint64_t offset, struct cs_error *error)
{
    struct cs_range whole = whole_sectors(size, offset);

    if (whole.length == size)
        return read_sectors(volume, map, buffer, whole, error);

    CS_FREED uint8_t *sectors = cs_alloc_aligned(whole.length);

    if (read_sectors(volume, map, sectors, whole, error) < 0)
        return -1;
    memcpy(buffer, sectors + offset - whole.offset, size);
    return 0;
}

/* No other write to these sectors is under way: see transfer_begin(). */
static int read_edges(const struct volume *volume, const struct volume_map *map, uint8_t *sectors,
                      struct cs_range written, struct cs_error *error)
{
    struct cs_range whole = whole_sectors(written.length, written.offset);
    uint64_t last = whole.length - SECTOR_BYTES;

    if (written.offset % SECTOR_BYTES != 0 &&
        read_sectors(volume, map, sectors, (struct cs_range){whole.offset, SECTOR_BYTES}, error) < 0)
        return -1;
    if ((written.offset + written.length) % SECTOR_BYTES == 0)
        return 0;
    return read_sectors(volume, map, sectors + last, (struct cs_range){whole.offset + last, SECTOR_BYTES},
                        error);
}

static int write_bytes(const struct volume *volume, const struct volume_map *map, const uint8_t *data,
                       uint64_t size, uint64_t offset, struct cs_error *error)
{
    if (size == 0)
        return 0;

    struct cs_range whole = whole_sectors(size, offset);
    CS_FREED uint8_t *sectors = cs_alloc_aligned(whole.length);

    if (whole.length != size) {
        if (read_edges(volume, map, sectors, (struct cs_range){offset, size}, error) < 0)
            return -1;
        memcpy(sectors + offset - whole.offset, data, size);
        data = sectors;
    }
    return map_apply_cipher(map, ENCRYPT, sectors, data, whole, error) < 0
               ? -1
               : stored_write(volume, map, sectors, whole.length, whole.offset, error);
}

static int discard(const struct volume *volume, const struct volume_map *map, uint64_t size, uint64_t offset,
                   struct cs_error *error)
{
    static const uint8_t zeros[SECTOR_BYTES];
    uint64_t head = cs_min(size, cs_round_up(offset, SECTOR_BYTES) - offset);
    uint64_t tail = (size - head) % SECTOR_BYTES;

    if (write_bytes(volume, map, zeros, head, offset, error) < 0 ||
        stored_write(volume, map, NULL, size - head - tail, offset + head, error) < 0)
        return -1;
    return write_bytes(volume, map, zeros, tail, offset + size - tail, error);
}

int encrypted_write(const struct volume *volume, const struct volume_map *map, const void *data,
                    uint64_t size, uint64_t offset, struct cs_error *error)
{
    return data ? write_bytes(volume, map, data, size, offset, error)
                : discard(volume, map, size, offset, error);
}
