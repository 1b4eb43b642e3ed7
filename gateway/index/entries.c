#include "gateway/index/entries.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/base/memory.h"

enum {
    ID_DIGITS = 16,
    FLAG_MARKER = 1,
    FLAG_NULL = 2,
    NO_FEATURES = 0, /* a later version sets bits here for what this one must not overlook */
};

#define SIZE_MOST ((uint64_t)1 << 60)

/* Keys */

void key_add_bytes(struct key *key, const void *bytes, size_t size)
{
    assert(size <= KEY_BYTES_MAX - key->size);
    memcpy(key->bytes + key->size, bytes, size);
    key->size += size;
}

void key_add_number(struct key *key, uint64_t number)
{
    uint64_t big = htobe64(number);

    key_add_bytes(key, &big, sizeof big);
}

void key_start(struct key *key, enum space space, uint64_t number)
{
    key->bytes[0] = (uint8_t)space;
    key->size = 1;
    key_add_number(key, number);
}

static bool has_id(uint8_t space)
{
    return space == SPACE_NONCURRENT || space == SPACE_UPLOAD;
}

void key_of_object(struct key *key, enum space space, uint64_t bucket, const char *name)
{
    key_start(key, space, bucket);
    key_add_bytes(key, name, strlen(name) + has_id(space));
}

uint64_t key_last_number(struct cs_reader key)
{
    uint64_t big = 0;

    if (key.left >= sizeof big)
        memcpy(&big, key.at + key.left - sizeof big, sizeof big);
    return be64toh(big);
}

void key_take_name(struct view *view, struct cs_reader key, char name[OBJECT_KEY_MAX + 1])
{
    size_t around = NUMBER_KEY_BYTES + (has_id(*key.at) ? 1 + sizeof(uint64_t) : 0);
    size_t size = key.left > around && key.left - around <= OBJECT_KEY_MAX ? key.left - around : 0;

    if (size > 0)
        memcpy(name, key.at + NUMBER_KEY_BYTES, size);
    name[size] = '\0';
    if (size == 0 || strlen(name) != size)
        view_fail(view, "an object's key is not well formed");
}

/* Plain values */

bool value_ends(struct view *view, const struct cs_reader *value)
{
    if (value->failed || value->left > 0)
        view_fail(view, "an entry is not well formed");
    return !value->failed && value->left == 0;
}

void value_put(struct view *view, const struct key *key, struct buffer *value)
{
    view_put(view, key, value->bytes, value->size);
    buffer_clear(value);
}

uint64_t number_get(struct view *view, const struct key *key)
{
    struct cs_reader value;

    if (!view_get(view, key, &value))
        return 0;

    uint64_t number = take_number(&value, UINT64_MAX);

    return value_ends(view, &value) ? number : 0;
}

void number_put(struct view *view, const struct key *key, uint64_t number)
{
    struct buffer value = {0};

    buffer_add_number(&value, number);
    value_put(view, key, &value);
}

void id_format(uint64_t id, char text[VERSION_ID_SIZE])
{
    cs_format(text, VERSION_ID_SIZE, "%016" PRIx64, id);
}

uint64_t id_parse(const char *text)
{
    return strspn(text, "0123456789abcdef") == ID_DIGITS && !text[ID_DIGITS] ? strtoull(text, NULL, 16) : 0;
}

struct text text_copy(const void *bytes, size_t size)
{
    struct text text = {cs_resize(NULL, size + 1, 1), size};

    if (size > 0)
        memcpy(text.bytes, bytes, size);
    text.bytes[size] = '\0';
    return text;
}

static void add_string(struct buffer *value, const char *string)
{
    buffer_add_sized(value, string, strlen(string));
}

static void add_time(struct buffer *value, int64_t time_ms)
{
    buffer_add_number(value, time_ms < 0 ? 0 : (uint64_t)time_ms);
}

static int64_t take_time(struct cs_reader *value)
{
    return (int64_t)take_number(value, INT64_MAX);
}

static struct text borrow_text(struct cs_reader *value, size_t most)
{
    struct cs_reader bytes = take_sized(value, most);

    return (struct text){(char *)bytes.at, bytes.left};
}

/* Pieces and packs */

bool piece_get(struct view *view, uint64_t id, struct piece *piece)
{
    struct cs_reader value;
    struct key key;

    key_start(&key, SPACE_PIECE, id);
    if (!view_get(view, &key, &value))
        return false;
    take_number(&value, NO_FEATURES);
    *piece = (struct piece){.pack = take_number(&value, UINT32_MAX)};
    piece->offset = take_number(&value, SIZE_MOST);
    piece->size = (uint32_t)take_number(&value, PIECE_BYTES_MAX);
    piece->references = take_number(&value, UINT64_MAX);
    for (size_t i = 0; i < cs_divide_up(piece->size, CHUNK_BYTES); i++)
        piece->checksums[i] = cs_get_u32(&value);
    return value_ends(view, &value);
}

void piece_put(struct view *view, uint64_t id, const struct piece *piece)
{
    struct buffer value = {0};
    struct key key;

    key_start(&key, SPACE_PIECE, id);
    buffer_add_number(&value, NO_FEATURES);
    buffer_add_number(&value, piece->pack);
    buffer_add_number(&value, piece->offset);
    buffer_add_number(&value, piece->size);
    buffer_add_number(&value, piece->references);
    for (size_t i = 0; i < cs_divide_up(piece->size, CHUNK_BYTES); i++)
        buffer_add_u32(&value, piece->checksums[i]);
    value_put(view, &key, &value);
}

bool pack_entry_decode(struct view *view, struct cs_reader value, struct pack_entry *pack)
{
    cs_get_bytes(&value, pack->volume.bytes, sizeof pack->volume.bytes);
    pack->row_set = take_number(&value, UINT32_MAX);
    pack->closed = take_number(&value, 1);
    pack->size = take_number(&value, SIZE_MOST);
    pack->rows_end = take_number(&value, pack->size);
    pack->live = take_number(&value, SIZE_MOST);
    return value_ends(view, &value);
}

bool pack_entry_get(struct view *view, uint64_t number, struct pack_entry *pack)
{
    struct cs_reader value;
    struct key key;

    key_start(&key, SPACE_PACK, number);
    return view_get(view, &key, &value) && pack_entry_decode(view, value, pack);
}

void pack_entry_put(struct view *view, uint64_t number, const struct pack_entry *pack)
{
    struct buffer value = {0};
    struct key key;

    key_start(&key, SPACE_PACK, number);
    buffer_add(&value, pack->volume.bytes, sizeof pack->volume.bytes);
    buffer_add_number(&value, pack->row_set);
    buffer_add_number(&value, pack->closed);
    buffer_add_number(&value, pack->size);
    buffer_add_number(&value, pack->rows_end);
    buffer_add_number(&value, pack->live);
    value_put(view, &key, &value);
}

/* Buckets */

bool bucket_decode(struct view *view, struct cs_reader value, struct bucket_info *bucket)
{
    take_number(&value, NO_FEATURES);
    *bucket = (struct bucket_info){.id = take_number(&value, UINT64_MAX)};
    take_text(&value, bucket->name, sizeof bucket->name);
    take_text(&value, bucket->owner, sizeof bucket->owner);
    bucket->created_ms = take_time(&value);
    bucket->versioning = take_number(&value, VERSIONING_SUSPENDED);
    bucket->locking = take_number(&value, 1);
    bucket->default_retention.mode = take_number(&value, LOCK_COMPLIANCE);
    bucket->default_retention.days = (uint32_t)take_number(&value, UINT32_MAX);
    bucket->default_retention.years = (uint32_t)take_number(&value, UINT32_MAX);
    bucket->quota = take_number(&value, UINT64_MAX);
    bucket->documents = (uint32_t)take_number(&value, UINT32_MAX);
    bucket->objects = take_number(&value, UINT64_MAX);
    bucket->bytes = take_number(&value, UINT64_MAX);
    return value_ends(view, &value);
}

void bucket_encode(const struct bucket_info *bucket, struct buffer *value)
{
    buffer_add_number(value, NO_FEATURES);
    buffer_add_number(value, bucket->id);
    add_string(value, bucket->name);
    add_string(value, bucket->owner);
    add_time(value, bucket->created_ms);
    buffer_add_number(value, bucket->versioning);
    buffer_add_number(value, bucket->locking);
    buffer_add_number(value, bucket->default_retention.mode);
    buffer_add_number(value, bucket->default_retention.days);
    buffer_add_number(value, bucket->default_retention.years);
    buffer_add_number(value, bucket->quota);
    buffer_add_number(value, bucket->documents);
    buffer_add_number(value, bucket->objects);
    buffer_add_number(value, bucket->bytes);
}

/* Versions and parts */

static void add_checksum(struct buffer *value, const struct object_checksum *checksum)
{
    size_t size = sizeof checksum->digest;

    while (size > 0 && checksum->digest[size - 1] == 0)
        size--;
    buffer_add_number(value, checksum->algorithm);
    buffer_add_number(value, checksum->composite);
    buffer_add_sized(value, checksum->digest, size);
}

static void take_checksum(struct cs_reader *value, struct object_checksum *checksum)
{
    *checksum = (struct object_checksum){.algorithm = take_number(value, CHECKSUM_SHA256)};
    checksum->composite = take_number(value, 1);

    struct cs_reader digest = take_sized(value, sizeof checksum->digest);

    if (digest.left > 0)
        memcpy(checksum->digest, digest.at, digest.left);
}

static struct text borrow_pairs(struct cs_reader *value)
{
    struct text pairs = borrow_text(value, PAIRS_BYTES_MAX);

    value->failed |= pairs.size > 0 && pairs.bytes[pairs.size - 1] != '\0';
    return pairs;
}

bool version_decode(struct view *view, struct cs_reader value, struct version *version)
{
    struct object_attributes *attributes = &version->attributes;
    uint64_t flags = take_number(&value, FLAG_MARKER | FLAG_NULL);

    version->is_marker = flags & FLAG_MARKER;
    version->is_null = flags & FLAG_NULL;
    version->id = take_number(&value, UINT64_MAX);
    version->changed = take_number(&value, UINT64_MAX);
    version->size = take_number(&value, SIZE_MOST);
    version->modified_ms = take_time(&value);
    take_text(&value, version->etag, sizeof version->etag);
    take_checksum(&value, &version->checksum);
    take_text(&value, attributes->owner, sizeof attributes->owner);
    attributes->storage_class = take_number(&value, CLASS_DEEP_ARCHIVE);
    attributes->retention.mode = take_number(&value, LOCK_COMPLIANCE);
    attributes->retention.until_ms = take_time(&value);
    attributes->legal_hold = take_number(&value, HOLD_ON);
    attributes->headers = borrow_pairs(&value);
    attributes->tags = borrow_pairs(&value);
    version->restored_until_ms = take_time(&value);
    version->upload = take_number(&value, UINT64_MAX);
    version->part_count = (uint32_t)take_number(&value, PARTS_MAX);
    version->slices = borrow_text(&value, VALUE_BYTES_MAX);
    return value_ends(view, &value);
}

bool version_adopt(struct view *view, struct cs_reader value, struct version *version)
{
    version_clear(version);
    value.at = version->storage = (uint8_t *)text_copy(value.at, value.left).bytes;
    return version_decode(view, value, version);
}

bool version_get(struct view *view, const struct key *key, struct version *version)
{
    struct cs_reader value;

    return view_get(view, key, &value) && version_adopt(view, value, version);
}

void version_put(struct view *view, const struct key *key, const struct version *version)
{
    const struct object_attributes *attributes = &version->attributes;
    struct buffer value = {0};

    buffer_add_number(&value, (version->is_marker ? FLAG_MARKER : 0) | (version->is_null ? FLAG_NULL : 0));
    buffer_add_number(&value, version->id);
    buffer_add_number(&value, version->changed);
    buffer_add_number(&value, version->size);
    add_time(&value, version->modified_ms);
    add_string(&value, version->etag);
    add_checksum(&value, &version->checksum);
    add_string(&value, attributes->owner);
    buffer_add_number(&value, attributes->storage_class);
    buffer_add_number(&value, attributes->retention.mode);
    add_time(&value, attributes->retention.until_ms);
    buffer_add_number(&value, attributes->legal_hold);
    buffer_add_sized(&value, attributes->headers.bytes, attributes->headers.size);
    buffer_add_sized(&value, attributes->tags.bytes, attributes->tags.size);
    add_time(&value, version->restored_until_ms);
    buffer_add_number(&value, version->upload);
    buffer_add_number(&value, version->part_count);
    buffer_add_sized(&value, version->slices.bytes, version->slices.size);
    value_put(view, key, &value);
}

void version_clear(struct version *version)
{
    free(version->storage);
    *version = (struct version){0};
}

void version_format_id(const struct version *version, char text[VERSION_ID_SIZE])
{
    if (version->is_null)
        memcpy(text, NULL_VERSION_ID, sizeof NULL_VERSION_ID);
    else
        id_format(version->id, text);
}

struct object_attributes attributes_copy(const struct object_attributes *attributes)
{
    struct object_attributes copy = *attributes;

    copy.headers = text_copy(attributes->headers.bytes, attributes->headers.size);
    copy.tags = text_copy(attributes->tags.bytes, attributes->tags.size);
    return copy;
}

bool part_decode(struct view *view, struct cs_reader key, struct cs_reader value, struct part_info *part,
                 struct text *slices)
{
    *part = (struct part_info){.number = (uint32_t)key_last_number(key)};
    part->size = take_number(&value, SIZE_MOST / PARTS_MAX);
    part->modified_ms = take_time(&value);
    take_text(&value, part->etag, sizeof part->etag);
    take_checksum(&value, &part->checksum);
    *slices = borrow_text(&value, VALUE_BYTES_MAX);
    return value_ends(view, &value);
}

void part_put(struct view *view, uint64_t upload, const struct part_info *part, struct text slices)
{
    struct buffer value = {0};
    struct key key;

    key_start(&key, SPACE_PART, upload);
    key_add_number(&key, part->number);
    buffer_add_number(&value, part->size);
    add_time(&value, part->modified_ms);
    add_string(&value, part->etag);
    add_checksum(&value, &part->checksum);
    buffer_add_sized(&value, slices.bytes, slices.size);
    value_put(view, &key, &value);
}
