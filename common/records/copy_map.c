#include "common/records/copy_map.h"

#include <openssl/sha.h>
#include <stdlib.h>

#define OFFSET_MAX (UINT64_C(1) << 62)

bool stretch_extend(struct mapped_stretch *stretch, const struct mapped_stretch *next)
{
    if (stretch->count != next->count)
        return false;
    for (size_t i = 0; i < stretch->count; i++)
        if (next->places[i].volume != stretch->places[i].volume ||
            next->places[i].offset != stretch->places[i].offset + stretch->length)
            return false;
    stretch->length += next->length;
    return true;
}

size_t stretch_encode(const struct mapped_stretch *stretch, uint8_t bytes[STRETCH_BYTES_MAX])
{
    struct cs_writer writer = {.left = STRETCH_BYTES_MAX};

    writer.at = bytes;
    cs_put_u64(&writer, stretch->length);
    cs_put_u32(&writer, (uint32_t)stretch->count);
    for (size_t i = 0; i < stretch->count; i++) {
        cs_put_u32(&writer, stretch->places[i].volume);
        cs_put_u64(&writer, stretch->places[i].offset);
    }
    return STRETCH_BYTES_MAX - writer.left;
}

bool stretch_decode(struct cs_reader *reader, struct mapped_stretch *stretch)
{
    if (reader->left == 0)
        return false;
    stretch->length = cs_get_u64(reader);
    stretch->count = cs_get_count(reader, ARCHIVE_PLACES_MAX);
    reader->failed |= stretch->length == 0 || stretch->length > OFFSET_MAX;
    for (size_t i = 0; i < stretch->count; i++) {
        stretch->places[i].volume = cs_get_u32(reader);
        stretch->places[i].offset = cs_get_u64(reader);
        reader->failed |= stretch->places[i].offset > OFFSET_MAX;
    }
    return !reader->failed;
}

uint64_t copy_map_checksum(const uint8_t *bytes, size_t size)
{
    uint8_t digest[SHA256_DIGEST_LENGTH];

    if (!SHA256(bytes, size, digest))
        abort(); /* OpenSSL is out of memory */
    return cs_get_u64(&(struct cs_reader){.at = digest, .left = sizeof digest}) >> 1;
}
