/* From its opening until it is started, a reader keeps a suspended view of the index, and a lookup that holds
 * back the deletion of packs. From then on it has the slices of its range, and pins their packs. */
#include "gateway/storage/reader.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "gateway/index/lifecycle.h"
#include "gateway/index/versions.h"
#include "gateway/storage/succession.h"

enum {
    AHEAD_MAX = 32, /* reads */
    AHEAD_PER_PACK = 3,
    AHEAD_SEGMENTS = 9,      /* of one reader, */
    ALL_AHEAD_SEGMENTS = 18, /* and of all, together with those that puts are filling */
    WAKE_SEGMENTS = 512,     /* within which sleeping disks are woken at the start */
    WAKE_MAX = 16,
};

/* Whole chunks of one piece. */
struct read {
    const struct slice *slice;
    struct cs_range chunks; /* within the piece */
    struct cs_range wanted; /* within those */
    struct fetch *fetch;    /* NULL if flash has the piece */
    uint8_t *from_flash;
};

struct object_reader {
    struct ownership *ownership;
    struct transaction transaction;
    struct lookup lookup;
    struct found_version found;
    uint64_t bucket;
    struct secret bucket_key; /* once it has slices */
    bool is_readable;
    struct part_info *parts;

    bool started;
    bool is_large;
    struct cs_range range;
    struct slice_list slices;
    size_t next_slice; /* that is to be asked for, */
    uint32_t asked;    /* after so many of its bytes */
    struct read ahead[AHEAD_MAX];
    size_t ahead_count;
    uint64_t ahead_bytes;
    const uint8_t *bytes; /* of the first read, once they are verified */
    bool handed_out;
    struct fetch *wakes[WAKE_MAX];
    size_t wake_count;
};

/* Opening */

/* Returns whether its bytes may be read. */
static int find_and_describe(struct ownership *ownership, struct transaction *transaction,
                             struct object_name name, struct found_version *found, struct object_info *info,
                             struct object_error *error)
{
    const struct version *version = &found->version;

    *info = (struct object_info){0};
    if (transaction_check(transaction, version_find(transaction, name, found, error), error) < 0)
        return -1;
    version_describe(version, found->is_current, info);
    if (found->is_current)
        lifecycle_describe(transaction, name.key, version, info);
    if (transaction_check(transaction, 0, error) < 0) {
        object_info_clear(info);
        return -1;
    }
    if (!version_is_cold(version))
        return 1;
    info->restoring = restorer_is_restoring(ownership->restorer, version->id);
    if (!info->restoring && version->restored_until_ms > transaction->now_ms)
        info->restored_until_ms = version->restored_until_ms;
    return info->restored_until_ms != 0;
}

int object_head(struct object_store *store, struct object_name name, struct object_info *info,
                struct object_error *error)
{
    SCOPED_OWNERSHIP struct ownership *ownership = store_enter(store, error);

    *info = (struct object_info){0};
    if (!ownership)
        return -1;

    CS_AUTO(transaction) transaction = ownership_read(ownership);
    CS_AUTO(found_version) found = {0};

    return find_and_describe(ownership, &transaction, name, &found, info, error) < 0 ? -1 : 0;
}

struct object_reader *object_reader_open(struct object_store *store, struct object_name name,
                                         struct object_info *info, struct object_error *error)
{
    struct ownership *ownership = store_enter(store, error);

    *info = (struct object_info){0};
    if (!ownership)
        return NULL;

    struct object_reader *reader = cs_alloc(1, sizeof *reader);

    reader->ownership = ownership;
    reader->bucket = name.bucket;
    packs_begin_lookup(&ownership->packs, &reader->lookup);
    reader->transaction = ownership_read(ownership);

    int readable = find_and_describe(ownership, &reader->transaction, name, &reader->found, info, error);

    view_suspend(reader->transaction.view);
    reader->is_readable = readable > 0;
    if (readable >= 0)
        return reader;
    object_reader_close(reader);
    return NULL;
}

const struct part_info *object_reader_parts(struct object_reader *reader)
{
    const struct version *version = &reader->found.version;
    size_t count = 0;

    if (reader->parts || reader->started)
        return reader->parts;
    view_resume(reader->transaction.view);
    if (version->upload)
        parts_list(reader->transaction.view, version->upload, 0, PARTS_MAX, &reader->parts, &count);
    else
        reader->parts = cs_alloc(1, sizeof *reader->parts);
    if (count != version->part_count) {
        view_fail(reader->transaction.view, "a part of an object is missing");
        free(reader->parts);
        reader->parts = NULL;
    }
    view_suspend(reader->transaction.view);
    return reader->parts;
}

void object_reader_waive_restore(struct object_reader *reader)
{
    reader->is_readable = true;
}

static int find_slices(struct object_reader *reader, const struct ownership *ownership, struct cs_range range,
                       struct slice_list *slices, struct object_error *error)
{
    struct cs_range within =
        reader->started ? reader->range : (struct cs_range){0, reader->found.version.size};

    if (!reader->is_readable)
        return refuse(error, REFUSED_OBJECT_STATE, "the object has to be restored before it is read");
    if (ownership != reader->ownership)
        return refuse(error, REFUSED_SLOW_DOWN, "the object store has changed hands meanwhile");
    if (range.offset < within.offset || range.length > within.length ||
        range.offset - within.offset > within.length - range.length)
        return refuse(error, REFUSED_INVALID, "the range is not within the object");
    if (reader->started) {
        slice_list_add_range(slices, &reader->slices,
                             (struct cs_range){range.offset - within.offset, range.length});
        return 0;
    }
    view_resume(reader->transaction.view);
    contents_resolve(reader->transaction.view, &reader->found.version, range, slices);

    int result = store_keys_open_bucket(&reader->ownership->keys, &reader->transaction, reader->bucket,
                                        &reader->bucket_key, error);

    view_suspend(reader->transaction.view);
    return result;
}

int reader_share(struct object_reader *reader, const struct ownership *ownership, struct cs_range range,
                 const struct secret *bucket_key, struct slice_list *slices, struct object_error *error)
{
    if (find_slices(reader, ownership, range, slices, error) < 0)
        return -1;
    return slice_list_reseal(slices, &reader->bucket_key, bucket_key, error);
}

static void let_go_of_index(struct object_reader *reader)
{
    packs_end_lookup(&reader->ownership->packs, &reader->lookup);
    if (reader->transaction.view)
        view_resume(reader->transaction.view);
    transaction_clear(&reader->transaction);
}

/* Reading ahead */

static struct fetch *fetch_of(struct object_reader *reader, const struct read *read)
{
    const struct piece *piece = &read->slice->piece;

    return fetcher_start(reader->ownership->fetcher, piece->pack,
                         (struct cs_range){piece->offset + read->chunks.offset, read->chunks.length});
}

/* How much more it may ask for. With nothing under way that is at least a chunk. */
static uint64_t allowance_of(const struct object_reader *reader, const struct slice *slice)
{
    struct ownership *ownership = reader->ownership;
    uint64_t segment = ownership->packs.segment_bytes;
    uint64_t all = (ALL_AHEAD_SEGMENTS - staging_count(&ownership->staging)) * segment;
    uint64_t own = cs_min(AHEAD_SEGMENTS * segment, all / cs_max(ownership->large_readers, 1));
    size_t in_pack = 0;

    if (!reader->is_large)
        return reader->ahead_count < AHEAD_MAX ? segment : 0;
    for (size_t i = 0; i < reader->ahead_count; i++)
        in_pack += reader->ahead[i].slice->piece.pack == slice->piece.pack;
    if (reader->ahead_count == AHEAD_MAX || in_pack >= AHEAD_PER_PACK)
        return 0;

    uint64_t room = cs_min(own - cs_min(own, reader->ahead_bytes),
                           all - cs_min(all, fetcher_figures(ownership->fetcher).held_bytes));

    /* Many small reads would make the disk seek between readers. */
    if (reader->ahead_count > 0 && room < cs_min(slice->length - reader->asked + CHUNK_BYTES, own / 2))
        return 0;
    return cs_max(room, CHUNK_BYTES);
}

static void read_ahead(struct object_reader *reader)
{
    while (reader->next_slice < reader->slices.count) {
        const struct slice *slice = &reader->slices.items[reader->next_slice];
        uint64_t most = cs_round_up(allowance_of(reader, slice), CHUNK_BYTES);
        uint64_t from = slice->offset + reader->asked;
        uint64_t start = from - from % CHUNK_BYTES;
        uint64_t to = cs_min(slice->offset + slice->length, start + most);

        if (most == 0)
            return;

        struct read *read = &reader->ahead[reader->ahead_count++];

        *read =
            (struct read){.slice = slice,
                          .chunks = {start, cs_min(cs_round_up(to, CHUNK_BYTES), slice->piece.size) - start},
                          .wanted = {from - start, to - from}};
        if (!version_is_cold(&reader->found.version) ||
            !restorer_has_piece(reader->ownership->restorer, slice))
            read->fetch = fetch_of(reader, read);
        reader->ahead_bytes += read->chunks.length;
        reader->asked += (uint32_t)(to - from);
        if (reader->asked == slice->length) {
            reader->next_slice++;
            reader->asked = 0;
        }
    }
}

/* So that the response waits for one spin-up, and not for one after another. */
static void wake_later_disks(struct object_reader *reader)
{
    struct packs *packs = &reader->ownership->packs;
    uint64_t disks[WAKE_MAX] = {0};
    struct pack_volume volume;
    bool asleep;

    if (reader->next_slice == reader->slices.count || version_is_cold(&reader->found.version))
        return;
    packs_refresh_power(packs, packs->backend->second_ms);
    for (size_t i = reader->next_slice;
         i < cs_min(reader->slices.count, WAKE_SEGMENTS) && reader->wake_count < WAKE_MAX; i++) {
        const struct piece *piece = &reader->slices.items[i].piece;
        size_t at = 0;

        if (packs_budget(packs) != SIZE_MAX || !packs_locate(packs, piece->pack, &volume, &asleep) || !asleep)
            continue;
        while (at < reader->wake_count && disks[at] != volume.disks.disks[0])
            at++;
        if (at == reader->wake_count) {
            disks[at] = volume.disks.disks[0];
            reader->wakes[reader->wake_count++] =
                fetcher_start(reader->ownership->fetcher, piece->pack, (struct cs_range){piece->offset, 1});
        }
    }
}

static void drop_first(struct object_reader *reader)
{
    fetcher_drop(reader->ownership->fetcher, reader->ahead[0].fetch);
    free(reader->ahead[0].from_flash);
    reader->ahead_bytes -= reader->ahead[0].chunks.length;
    memmove(reader->ahead, reader->ahead + 1, --reader->ahead_count * sizeof *reader->ahead);
    reader->bytes = NULL;
    reader->handed_out = false;
}

/* Returns its chunks as they are stored, verified. */
static uint8_t *await_read(struct object_reader *reader, struct read *read, struct object_error *error)
{
    struct ownership *ownership = reader->ownership;

    if (read->from_flash ||
        (!read->fetch && (read->from_flash = restorer_read(ownership->restorer, read->slice, read->chunks))))
        return read->from_flash;
    if (!read->fetch)
        read->fetch = fetch_of(reader, read);

    uint8_t *bytes = fetcher_await(ownership->fetcher, read->fetch, ownership_deadline(ownership), error);

    if (!bytes || piece_verify(&read->slice->piece, read->chunks.offset, bytes, read->chunks.length))
        return bytes;
    (void)refuse(error, REFUSED_DAMAGED, "the object's bytes fail their checksum");
    return NULL;
}

static int await_first(struct object_reader *reader, struct object_error *error)
{
    struct read *read = &reader->ahead[0];

    if (reader->bytes || reader->ahead_count == 0)
        return 0;

    uint8_t *bytes = await_read(reader, read, error);

    if (!bytes || slice_decrypt(read->slice, &reader->bucket_key, read->chunks.offset + read->wanted.offset,
                                bytes + read->wanted.offset, read->wanted.length, error) < 0)
        return -1;
    reader->bytes = bytes;
    return 0;
}

int object_reader_start(struct object_reader *reader, struct cs_range range, struct object_error *error)
{
    struct ownership *ownership = reader->ownership;

    if (reader->started)
        return refuse(error, REFUSED_FAILED, "the reader has been started already");
    if (find_slices(reader, ownership, range, &reader->slices, error) < 0) {
        slice_list_clear(&reader->slices);
        return -1;
    }
    packs_pin(&ownership->packs, reader->slices.items, reader->slices.count, 1);
    let_go_of_index(reader);
    reader->started = true;
    reader->range = range;
    reader->is_large = range.length > cs_min(CHUNK_BYTES, ownership->packs.segment_bytes);
    ownership->large_readers += reader->is_large;
    read_ahead(reader);
    wake_later_disks(reader);
    return await_first(reader, error);
}

int object_reader_next(struct object_reader *reader, const uint8_t **bytes, size_t *size,
                       struct object_error *error)
{
    *bytes = NULL;
    *size = 0;
    if (reader->handed_out)
        drop_first(reader);
    read_ahead(reader);
    if (await_first(reader, error) < 0)
        return -1;
    if (reader->ahead_count > 0) {
        *bytes = reader->bytes + reader->ahead[0].wanted.offset;
        *size = reader->ahead[0].wanted.length;
        reader->handed_out = true;
    }
    return 0;
}

void object_reader_close(struct object_reader *reader)
{
    if (!reader)
        return;

    struct ownership *ownership = reader->ownership;

    while (reader->ahead_count > 0)
        drop_first(reader);
    for (size_t i = 0; i < reader->wake_count; i++)
        fetcher_drop(ownership->fetcher, reader->wakes[i]);
    ownership->large_readers -= reader->is_large;
    packs_pin(&ownership->packs, reader->slices.items, reader->slices.count, -1);
    let_go_of_index(reader);
    slice_list_clear(&reader->slices);
    found_version_clear(&reader->found);
    secret_clear(&reader->bucket_key);
    free(reader->parts);
    free(reader);
    ownership_drop(ownership);
}
