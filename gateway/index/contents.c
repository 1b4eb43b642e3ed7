#include "gateway/index/contents.h"

#include <stdlib.h>

#include "common/base/memory.h"

enum {
    PIECE_OVERHEAD = 96, /* what moving it adds to the log, so that a pack of moved pieces has no garbage */
    KEY_FOLLOWS = 0,     /* in place of a piece's id */
};

static void key_of_location(struct key *key, const struct piece *piece)
{
    key_start(key, SPACE_LOCATION, piece->pack);
    key_add_number(key, piece->offset);
}

static void enter_location(struct transaction *transaction, uint64_t id, const struct piece *piece)
{
    struct key key;

    key_of_location(&key, piece);
    number_put(transaction->view, &key, id);
    transaction_add_live(transaction, piece->pack, piece->size + PIECE_OVERHEAD);
}

static void remove_location(struct transaction *transaction, const struct piece *piece)
{
    struct key key;

    key_of_location(&key, piece);
    view_remove(transaction->view, &key);
    transaction_add_live(transaction, piece->pack, -(int64_t)(piece->size + PIECE_OVERHEAD));
}

void contents_add(struct transaction *transaction, const struct slice_list *slices, struct buffer *encoded)
{
    foreach (const struct slice *slice, IN_ARRAY(slices->items, slices->count)) {
        uint64_t id = slice->id ? slice->id : transaction_take_id(transaction);
        struct piece piece;

        if (!slice->id || !piece_get(transaction->view, id, &piece)) {
            piece = slice->piece;
            piece.references = 0;
            enter_location(transaction, id, &piece);
        }
        piece.references++;
        piece_put(transaction->view, id, &piece);
        if (slice->key.is_set) {
            buffer_add_number(encoded, KEY_FOLLOWS);
            buffer_add(encoded, slice->key.bytes, sizeof slice->key.bytes);
        }
        buffer_add_number(encoded, id);
        buffer_add_number(encoded, slice->offset);
        buffer_add_number(encoded, slice->length);
    }
}

static struct cs_reader reader_of(struct text text)
{
    return (struct cs_reader){.at = (const uint8_t *)text.bytes, .left = text.size};
}

/* Without its piece. */
static bool take_slice(struct view *view, struct cs_reader *encoded, struct slice *slice)
{
    if (encoded->left == 0)
        return false;
    slice->id = take_number(encoded, UINT64_MAX);
    slice->key.is_set = slice->id == KEY_FOLLOWS;
    if (slice->key.is_set) {
        cs_get_bytes(encoded, slice->key.bytes, sizeof slice->key.bytes);
        slice->id = take_number(encoded, UINT64_MAX);
    }
    slice->offset = (uint32_t)take_number(encoded, PIECE_BYTES_MAX);
    slice->length = (uint32_t)take_number(encoded, PIECE_BYTES_MAX);
    return !encoded->failed || value_ends(view, encoded);
}

static bool find_piece(struct view *view, struct slice *slice)
{
    if (piece_get(view, slice->id, &slice->piece) && slice->offset + slice->length <= slice->piece.size)
        return true;
    view_fail(view, "a piece of an object is missing");
    return false;
}

void contents_release(struct transaction *transaction, struct text encoded)
{
    struct cs_reader reader = reader_of(encoded);
    struct slice slice;
    struct key key;

    while (take_slice(transaction->view, &reader, &slice) && find_piece(transaction->view, &slice)) {
        if (--slice.piece.references > 0) {
            piece_put(transaction->view, slice.id, &slice.piece);
            continue;
        }
        key_start(&key, SPACE_PIECE, slice.id);
        view_remove(transaction->view, &key);
        remove_location(transaction, &slice.piece);
    }
}

/* Cuts the slice down to what it has of `rest`, which then counts from the slice's end. Returns whether any
 * of it is left. */
static bool cut_to_range(struct slice *slice, struct cs_range *rest)
{
    uint32_t skipped = (uint32_t)cs_min(rest->offset, slice->length);

    rest->offset -= skipped;
    slice->offset += skipped;
    slice->length = (uint32_t)cs_min(slice->length - skipped, rest->length);
    rest->length -= slice->length;
    return slice->length > 0;
}

static void resolve_slices(struct view *view, struct text encoded, struct cs_range *rest,
                           struct slice_list *slices)
{
    struct cs_reader reader = reader_of(encoded);
    struct slice slice;

    while (rest->length > 0 && take_slice(view, &reader, &slice))
        if (cut_to_range(&slice, rest) && find_piece(view, &slice))
            *CS_APPEND(slices->items, slices->count) = slice;
}

static bool seek_part(struct cursor *cursor, uint64_t upload, uint64_t number)
{
    struct key key;

    key_start(&key, SPACE_PART, upload);
    key_add_number(&key, number);
    return cursor_seek(cursor, &key, NUMBER_KEY_BYTES);
}

void contents_resolve(struct view *view, const struct version *version, struct cs_range range,
                      struct slice_list *slices)
{
    CS_AUTO(cursor) cursor = {.view = view};
    struct text encoded = version->slices;
    struct part_info part;

    if (version->upload)
        seek_part(&cursor, version->upload, 0);
    else
        resolve_slices(view, encoded, &range, slices);
    for (; cursor.found && range.length > 0 && part_decode(view, cursor.key, cursor.value, &part, &encoded);
         cursor_next(&cursor)) {
        if (range.offset >= part.size)
            range.offset -= part.size;
        else
            resolve_slices(view, encoded, &range, slices);
    }
    if (range.length > 0)
        view_fail(view, "an object is shorter than its size");
}

void slice_list_add_range(struct slice_list *slices, const struct slice_list *from, struct cs_range range)
{
    for (size_t i = 0; i < from->count && range.length > 0; i++) {
        struct slice slice = from->items[i];

        if (cut_to_range(&slice, &range))
            *CS_APPEND(slices->items, slices->count) = slice;
    }
}

static int refuse_key(struct object_error *error)
{
    return refuse(error, REFUSED_DAMAGED, "the bucket's key does not open the object");
}

int slice_decrypt(const struct slice *slice, const struct secret *bucket_key, uint64_t offset, uint8_t *bytes,
                  size_t size, struct object_error *error)
{
    CS_AUTO(secret) key = {0};

    if (!secret_unseal(&slice->key, bucket_key, &key))
        return refuse_key(error);
    if (key.is_set)
        secret_apply(&key, 0, offset, bytes, bytes, size);
    return 0;
}

int slice_list_reseal(struct slice_list *slices, const struct secret *former, const struct secret *next,
                      struct object_error *error)
{
    for (size_t i = 0; i < slices->count; i++)
        if (!secret_reseal(&slices->items[i].key, former, next))
            return refuse_key(error);
    return 0;
}

void slice_list_clear(struct slice_list *slices)
{
    free(slices->items);
    *slices = (struct slice_list){0};
}

/* Parts */

/* The first from `number` on, with a copy of its slices. */
static bool next_part(struct view *view, uint64_t upload, uint64_t number, struct part_info *part,
                      struct text *slices)
{
    CS_AUTO(cursor) cursor = {.view = view};
    struct text borrowed;

    if (!seek_part(&cursor, upload, number) || !part_decode(view, cursor.key, cursor.value, part, &borrowed))
        return false;
    *slices = text_copy(borrowed.bytes, borrowed.size);
    return true;
}

uint64_t parts_remove(struct transaction *transaction, uint64_t upload, uint32_t first, uint32_t last)
{
    struct part_info part;
    uint64_t bytes = 0;
    struct key key;

    for (uint64_t number = first; number <= last; number = cs_max(number, part.number) + 1) {
        CS_AUTO(text) slices = {0};

        if (!next_part(transaction->view, upload, number, &part, &slices) || part.number > last)
            break;
        contents_release(transaction, slices);
        key_start(&key, SPACE_PART, upload);
        key_add_number(&key, part.number);
        view_remove(transaction->view, &key);
        bytes += part.size;
    }
    return bytes;
}

void parts_list(struct view *view, uint64_t upload, uint32_t after, size_t most, struct part_info **parts,
                size_t *count)
{
    CS_AUTO(cursor) cursor = {.view = view};

    *parts = NULL;
    *count = 0;
    for (seek_part(&cursor, upload, (uint64_t)after + 1); cursor.found && *count < most; cursor_next(&cursor))
        part_decode(view, cursor.key, cursor.value, CS_APPEND(*parts, *count), &(struct text){0});
}

/* For compaction */

void pieces_of_pack(struct view *view, uint64_t pack, uint64_t offset, size_t most, uint64_t bytes,
                    struct slice_list *slices)
{
    CS_AUTO(cursor) cursor = {.view = view};
    uint64_t taken = 0;
    struct key key;

    key_of_location(&key, &(struct piece){.pack = pack, .offset = offset});
    for (cursor_seek(&cursor, &key, NUMBER_KEY_BYTES); cursor.found && slices->count < most && taken < bytes;
         cursor_next(&cursor)) {
        struct slice slice = {.id = take_number(&cursor.value, UINT64_MAX)};

        if (!value_ends(view, &cursor.value) || !find_piece(view, &slice))
            return;
        slice.length = slice.piece.size;
        taken += slice.length;
        *CS_APPEND(slices->items, slices->count) = slice;
    }
}

void piece_move(struct transaction *transaction, const struct slice *from, uint64_t pack, uint64_t offset)
{
    struct piece piece;

    if (!piece_get(transaction->view, from->id, &piece) || piece.pack != from->piece.pack ||
        piece.offset != from->piece.offset)
        return;
    remove_location(transaction, &piece);
    piece.pack = pack;
    piece.offset = offset;
    piece_put(transaction->view, from->id, &piece);
    enter_location(transaction, from->id, &piece);
}
