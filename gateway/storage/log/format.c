#include "gateway/storage/log/format.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/base/memory.h"

enum {
    MAGIC_BYTES = 4,
    SEALED_BYTES = 128,       /* of a header or an anchor. The last four are the checksum of the others */
    COMMIT_WEIGHT = 64 << 10, /* for the seek that reading it takes */
};

#define COMMIT_MAGIC "CSOC"
#define ANCHOR_MAGIC "CSOA"

void pack_name_format(uint64_t number, bool in_row_set, char name[PACK_NAME_SIZE])
{
    cs_format(name, PACK_NAME_SIZE, "%c%" PRIu64, in_row_set ? 'r' : 'l', number);
}

uint64_t pack_name_parse(const char *name, bool *in_row_set)
{
    uint64_t number = *name ? strtoull(name + 1, NULL, 10) & INT32_MAX : 0;
    char twin[PACK_NAME_SIZE];

    *in_row_set = *name == 'r';
    pack_name_format(number, *in_row_set, twin);
    return strcmp(twin, name) == 0 ? number : 0;
}

/* Headers and anchors. In every version they begin with the magic, the version and the store. */

static struct cs_writer begin_sealed(uint8_t *bytes, const char *magic, const struct cs_id *store)
{
    struct cs_writer writer = {memset(bytes, 0, SEALED_BYTES), SEALED_BYTES};

    cs_put_bytes(&writer, magic, MAGIC_BYTES);
    cs_put_u32(&writer, OBJECT_FORMAT);
    cs_put_bytes(&writer, store->bytes, sizeof store->bytes);
    return writer;
}

static void seal(uint8_t *bytes)
{
    cs_put_u32(&(struct cs_writer){bytes + SEALED_BYTES - 4, 4}, crc32c_of(0, bytes, SEALED_BYTES - 4));
}

static int open_sealed(struct cs_reader *reader, const char *magic, struct cs_id *store,
                       struct cs_error *error)
{
    const uint8_t *bytes = cs_take(reader, MAGIC_BYTES);
    uint32_t version = cs_get_u32(reader);

    cs_get_bytes(reader, store->bytes, sizeof store->bytes);
    if (!bytes || memcmp(bytes, magic, MAGIC_BYTES) != 0)
        return 0;
    if (version > OBJECT_FORMAT) {
        cs_error_set(error, CS_UNSUPPORTED, 0, "the object store has format %u, and this version reads %d",
                     version, OBJECT_FORMAT);
        return cs_hint(error, "upgrade coldstore");
    }
    return version == OBJECT_FORMAT &&
           crc32c_of(0, bytes, SEALED_BYTES - 4) ==
               cs_get_u32(&(struct cs_reader){.at = bytes + SEALED_BYTES - 4, .left = 4});
}

uint64_t commit_size(const struct commit_header *header)
{
    return cs_round_up((uint64_t)COMMIT_HEADER_BYTES + header->data_size + header->changes_size,
                       LOG_PAGE_BYTES);
}

void commit_header_encode(const struct commit_header *header, uint8_t bytes[COMMIT_HEADER_BYTES])
{
    struct cs_writer writer = begin_sealed(bytes, COMMIT_MAGIC, &header->store);

    cs_put_u64(&writer, header->sequence);
    cs_put_u64(&writer, header->nonce);
    cs_put_u64(&writer, header->previous);
    cs_put_u32(&writer, header->attempt);
    cs_put_u32(&writer, (uint32_t)header->pack);
    cs_put_u64(&writer, header->offset);
    cs_put_u32(&writer, header->data_size);
    cs_put_u32(&writer, header->changes_size);
    cs_put_u32(&writer, header->data_checksum);
    cs_put_u32(&writer, header->changes_checksum);
    seal(bytes);
}

int commit_header_decode(const uint8_t bytes[COMMIT_HEADER_BYTES], struct commit_header *header,
                         struct cs_error *error)
{
    struct cs_reader reader = {.at = bytes, .left = COMMIT_HEADER_BYTES};
    int result = open_sealed(&reader, COMMIT_MAGIC, &header->store, error);

    if (result <= 0)
        return result;
    header->sequence = cs_get_u64(&reader);
    header->nonce = cs_get_u64(&reader);
    header->previous = cs_get_u64(&reader);
    header->attempt = cs_get_u32(&reader);
    header->pack = cs_get_u32(&reader);
    header->offset = cs_get_u64(&reader);
    header->data_size = (uint32_t)cs_get_count(&reader, COMMIT_PART_MAX);
    header->changes_size = (uint32_t)cs_get_count(&reader, COMMIT_PART_MAX);
    header->data_checksum = cs_get_u32(&reader);
    header->changes_checksum = cs_get_u32(&reader);
    return !reader.failed;
}

void anchor_encode(const struct anchor *anchor, uint8_t bytes[ANCHOR_BYTES])
{
    struct cs_writer writer = begin_sealed(bytes, ANCHOR_MAGIC, &anchor->store);

    cs_put_u64(&writer, anchor->number);
    cs_put_u64(&writer, anchor->sequence);
    cs_put_u64(&writer, anchor->directory.offset);
    cs_put_u32(&writer, (uint32_t)anchor->directory.pack);
    cs_put_u32(&writer, anchor->directory.size);
    cs_put_u32(&writer, anchor->directory.checksums[0]);
    seal(bytes);
}

int anchor_decode(const uint8_t bytes[ANCHOR_BYTES], struct anchor *anchor, struct cs_error *error)
{
    struct cs_reader reader = {.at = bytes, .left = ANCHOR_BYTES};
    int result = open_sealed(&reader, ANCHOR_MAGIC, &anchor->store, error);

    if (result <= 0)
        return result;
    anchor->number = cs_get_u64(&reader);
    anchor->sequence = cs_get_u64(&reader);
    anchor->directory.offset = cs_get_u64(&reader);
    anchor->directory.pack = cs_get_u32(&reader);
    anchor->directory.size = (uint32_t)cs_get_count(&reader, PIECE_BYTES_MAX);
    anchor->directory.checksums[0] = cs_get_u32(&reader);
    return !reader.failed;
}

/* Pieces */

void directory_add(struct buffer *directory, const struct piece *piece, bool ends_entry)
{
    buffer_add_number(directory, piece->pack);
    buffer_add_number(directory, piece->offset);
    buffer_add_number(directory, piece->size);
    buffer_add_number(directory, ends_entry);
    for (size_t i = 0; i < cs_divide_up(piece->size, CHUNK_BYTES); i++)
        buffer_add_u32(directory, piece->checksums[i]);
}

bool directory_take(struct cs_reader *directory, struct piece *piece, bool *ends_entry)
{
    piece->pack = take_number(directory, UINT32_MAX);
    piece->offset = take_number(directory, INT64_MAX);
    piece->size = (uint32_t)take_number(directory, PIECE_BYTES_MAX);
    *ends_entry = take_number(directory, 1);
    for (size_t i = 0; i < cs_divide_up(piece->size, CHUNK_BYTES); i++)
        piece->checksums[i] = cs_get_u32(directory);
    return !directory->failed;
}

void piece_set_checksums(struct piece *piece, const uint8_t *bytes)
{
    for (size_t at = 0; at < piece->size; at += CHUNK_BYTES)
        piece->checksums[at / CHUNK_BYTES] = crc32c_of(0, bytes + at, cs_min(CHUNK_BYTES, piece->size - at));
}

bool piece_verify(const struct piece *piece, uint64_t offset, const uint8_t *bytes, size_t size)
{
    for (size_t at = 0; at < size; at += CHUNK_BYTES)
        if (piece->checksums[(offset + at) / CHUNK_BYTES] !=
            crc32c_of(0, bytes + at, cs_min(CHUNK_BYTES, size - at)))
            return false;
    return true;
}

/* Entries of the index, each of which is some numbers. */

static void get_numbers(struct view *view, enum space space, uint64_t number, uint64_t *numbers, size_t count)
{
    struct cs_reader value;
    struct key key;

    key_start(&key, space, number);
    if (!view_get(view, &key, &value))
        return;
    for (size_t i = 0; i < count; i++)
        numbers[i] = take_number(&value, UINT64_MAX);
    value_ends(view, &value);
}

static void put_numbers(struct view *view, enum space space, uint64_t number, const uint64_t *numbers,
                        size_t count)
{
    struct buffer value = {0};
    struct key key;

    key_start(&key, space, number);
    for (size_t i = 0; i < count; i++)
        buffer_add_number(&value, numbers[i]);
    value_put(view, &key, &value);
}

struct log_head log_head_get(struct view *view)
{
    uint64_t numbers[7] = {0};

    get_numbers(view, SPACE_HEAD, 0, numbers, CS_COUNT(numbers));

    struct log_head head = {.sequence = numbers[2],
                            .nonce = numbers[3],
                            .pack = numbers[4],
                            .offset = numbers[5],
                            .weight = numbers[6]};
    struct cs_writer store = {head.store.bytes, sizeof head.store.bytes};

    cs_put_u64(&store, numbers[0]);
    cs_put_u64(&store, numbers[1]);
    return head;
}

struct log_tail log_tail_get(struct view *view, uint64_t pack)
{
    uint64_t numbers[2] = {FIRST_COMMIT_AT, 0};

    get_numbers(view, SPACE_TAIL, pack, numbers, CS_COUNT(numbers));
    return (struct log_tail){numbers[0], numbers[1]};
}

void log_advance(struct view *view, struct log_head *head, const struct commit_header *header)
{
    struct cs_reader store = {.at = header->store.bytes, .left = sizeof header->store.bytes};
    uint64_t low = cs_get_u64(&store);

    *head = (struct log_head){header->store,  header->sequence,
                              header->nonce,  header->pack,
                              header->offset, head->weight + COMMIT_WEIGHT + header->changes_size};

    uint64_t numbers[] = {low,        cs_get_u64(&store), head->sequence, head->nonce,
                          head->pack, head->offset,       head->weight};

    put_numbers(view, SPACE_HEAD, 0, numbers, CS_COUNT(numbers));
    put_numbers(view, SPACE_TAIL, header->pack,
                (uint64_t[]){header->offset + commit_size(header), header->sequence}, 2);
}

struct checkpoint_mark checkpoint_mark_get(struct view *view)
{
    uint64_t numbers[3] = {0};

    get_numbers(view, SPACE_CHECKPOINT, 0, numbers, CS_COUNT(numbers));
    return (struct checkpoint_mark){numbers[0], numbers[1], numbers[2]};
}

void checkpoint_mark_put(struct view *view, struct checkpoint_mark mark)
{
    put_numbers(view, SPACE_CHECKPOINT, 0, (uint64_t[]){mark.number, mark.sequence, mark.weight}, 3);
}

uint64_t last_pack_get(struct view *view)
{
    uint64_t number = 0;

    get_numbers(view, SPACE_COUNTERS, 1, &number, 1);
    return number;
}

void last_pack_put(struct view *view, uint64_t number)
{
    put_numbers(view, SPACE_COUNTERS, 1, &number, 1);
}
