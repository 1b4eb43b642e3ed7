/* An archive's copy map says which stretches of its data volumes hold the same bytes. It is not encrypted, so
 * the cluster can make a lost volume again without the password. Pure. */
#pragma once

#include "common/base/bytes.h"
#include "common/records/archive_summary.h"

enum {
    COPY_MAP_VERSION = 1, /* its first byte */
    STRETCH_BYTES_MAX = 12 + 12 * ARCHIVE_PLACES_MAX,
};

struct stretch_place {
    uint32_t volume;
    uint64_t offset;
};

struct mapped_stretch {
    uint64_t length;
    size_t count;
    struct stretch_place places[ARCHIVE_PLACES_MAX];
};

/* Lengthens `stretch` by `next` if that follows it at every place, and returns whether it did. */
bool stretch_extend(struct mapped_stretch *stretch, const struct mapped_stretch *next);
/* Returns the size. */
size_t stretch_encode(const struct mapped_stretch *stretch, uint8_t bytes[STRETCH_BYTES_MAX]);
/* Returns false at the end, and for nonsense, which fails the reader. */
bool stretch_decode(struct cs_reader *reader, struct mapped_stretch *stretch);

/* Below 2^63. */
uint64_t copy_map_checksum(const uint8_t *bytes, size_t size);
