/* The functions of store.h that put an object or a part. The bytes are gathered into pieces of up to a
 * segment. A small object is one piece, which shares its commit with its entries in the index. */
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "gateway/index/lifecycle.h"
#include "gateway/index/uploads.h"
#include "gateway/storage/reader.h"
#include "gateway/storage/succession.h"

enum {
    LARGE_SHARE = 8 /* of a segment, from which an object may go into rows */
};

struct object_writer {
    struct ownership *ownership;
    struct put_request request; /* with copies of its texts */
    struct delivery *delivery;
    struct staged piece;
    int64_t piece_begun_ms;
    uint64_t size;
    bool uses_rows;

    /* For the commit. */
    const char *etag;
    const struct object_checksum *checksum;
    struct object_info *info;
};

static struct upload_name upload_of(const struct put_request *request)
{
    return (struct upload_name){request->bucket, request->key, request->upload_id};
}

/* Returns as version_admit() does. */
static int admit(struct transaction *transaction, const struct put_request *request,
                 const struct version *version, struct object_error *error)
{
    if (request->upload_id)
        return uploads_admit_part(transaction, upload_of(request),
                                  &(struct part_info){.number = request->part_number, .size = version->size},
                                  error);
    if (!transaction_bucket(transaction, request->bucket, error))
        return -1;
    return version_admit(transaction, request->key, version, &request->conditions, 0, error);
}

/* Opening and closing */

static int admit_early(struct ownership *ownership, const struct put_request *request,
                       struct secret *bucket_key, struct object_error *error)
{
    CS_AUTO(transaction) transaction = ownership_read(ownership);
    struct version version = {.size = request->size, .attributes = request->attributes};

    if (transaction_check(&transaction, admit(&transaction, request, &version, error), error) < 0)
        return -1;
    return store_keys_open_bucket(&ownership->keys, &transaction, request->bucket, bucket_key, error);
}

static char *copy_of(const char *text)
{
    return text ? cs_strdup(text) : NULL;
}

struct object_writer *object_writer_open(struct object_store *store, const struct put_request *request,
                                         struct object_error *error)
{
    SCOPED_OWNERSHIP struct ownership *ownership = store_enter(store, error);
    CS_AUTO(secret) bucket_key = {0};

    if (!ownership || admit_early(ownership, request, &bucket_key, error) < 0 ||
        compactor_await_room(ownership->compactor, ownership_deadline(ownership), error) < 0)
        return NULL;

    struct object_writer *writer = cs_alloc(1, sizeof *writer);

    writer->ownership = ownership_hold(ownership);
    writer->delivery = delivery_new(&ownership->packs);
    writer->delivery->bucket_key = bucket_key;
    writer->request = *request;
    writer->request.key = cs_strdup(request->key);
    writer->request.upload_id = copy_of(request->upload_id);
    writer->request.attributes = attributes_copy(&request->attributes);
    writer->request.conditions.if_match = copy_of(request->conditions.if_match);
    writer->request.conditions.if_none_match = copy_of(request->conditions.if_none_match);
    return writer;
}

void object_writer_close(struct object_writer *writer)
{
    if (!writer)
        return;
    if (writer->uses_rows)
        row_writer_abandon(writer->ownership->rows, writer->delivery);
    staged_clear(&writer->piece);
    delivery_drop(writer->delivery);
    free((char *)writer->request.key);
    free((char *)writer->request.upload_id);
    free((char *)writer->request.conditions.if_match);
    free((char *)writer->request.conditions.if_none_match);
    text_clear(&writer->request.attributes.headers);
    text_clear(&writer->request.attributes.tags);
    ownership_drop(writer->ownership);
    free(writer);
}

/* Pieces */

static uint64_t still_announced(const struct object_writer *writer)
{
    return writer->request.size - cs_min(writer->request.size, writer->size);
}

/* What the rows do not take stays in the piece. */
static int offer_to_rows(struct object_writer *writer, int64_t deadline_ms, struct object_error *error)
{
    const struct linker *linker = writer->ownership->backend->linker;
    struct staged *piece = &writer->piece;
    size_t taken = 0;

    if (piece->size == 0 || cs_max(writer->size, writer->request.size) < linker->segment_bytes / LARGE_SHARE)
        return 0;

    bool is_fast =
        piece->size == linker->segment_bytes && cs_now_ms() - writer->piece_begun_ms <= linker->segment_ms;

    writer->uses_rows = true;

    int result = row_writer_add(writer->ownership->rows, writer->delivery, piece,
                                is_fast ? still_announced(writer) : 0, deadline_ms, &taken, error);

    piece->size -= taken;
    if (taken > 0)
        memmove(piece->bytes, piece->bytes + taken, piece->size);
    return result;
}

static int send_piece(struct object_writer *writer, struct object_error *error)
{
    struct ownership *ownership = writer->ownership;
    int64_t deadline_ms = ownership_deadline(ownership);
    int result = offer_to_rows(writer, deadline_ms, error);

    if (result == 0 && writer->piece.size > 0)
        result = compactor_await_room(ownership->compactor, deadline_ms, error);
    if (result == 0 && writer->piece.size > 0)
        result = committer_add_pieces(ownership->committer, writer->delivery, &writer->piece, 1, CLAIM_GROWS,
                                      deadline_ms, error);
    staged_clear(&writer->piece);
    return result;
}

int object_writer_add(struct object_writer *writer, const void *bytes, size_t size,
                      struct object_error *error)
{
    struct staged *piece = &writer->piece;

    for (size_t done = 0, part; done < size; done += part) {
        if (piece->bytes && piece->size == piece->capacity && send_piece(writer, error) < 0)
            return -1;
        if (!piece->bytes) {
            /* Of unknown sizes, the first piece is small and the others are as large as can be. */
            uint64_t wanted = still_announced(writer) ? still_announced(writer)
                              : writer->size          ? UINT64_MAX
                                                      : CHUNK_BYTES;

            *piece = staging_take(&writer->ownership->staging, wanted);
            writer->piece_begun_ms = cs_now_ms();
        }
        part = cs_min(size - done, piece->capacity - piece->size);
        memcpy(piece->bytes + piece->size, (const uint8_t *)bytes + done, part);
        piece->size += part;
        writer->size += part;
    }
    return 0;
}

int object_writer_share(struct object_writer *writer, struct object_reader *source, struct cs_range range,
                        struct object_error *error)
{
    CS_AUTO(slice_list) slices = {0};

    if (reader_share(source, writer->ownership, range, &writer->delivery->bucket_key, &slices, error) < 0 ||
        send_piece(writer, error) < 0)
        return -1;
    delivery_share(writer->delivery, &slices);
    writer->size += range.length;
    return 0;
}

/* The commit */

static void add_part(struct transaction *transaction, const struct object_writer *writer,
                     const struct version *version)
{
    struct part_info part = {
        .number = writer->request.part_number, .size = version->size, .checksum = version->checksum};

    CS_COPY(part.etag, version->etag);
    uploads_add_part(transaction, upload_of(&writer->request), &part, &writer->delivery->slices);
    *writer->info =
        (struct object_info){.size = part.size, .modified_ms = part.modified_ms, .checksum = part.checksum};
    CS_COPY(writer->info->etag, part.etag);
}

static int decide(struct transaction *transaction, void *context, struct object_error *error)
{
    const struct object_writer *writer = context;
    const struct put_request *request = &writer->request;
    CS_AUTO(found_version) found = {.version = {.size = writer->size, .attributes = request->attributes}};
    CS_AUTO(buffer) slices = {0};

    if (writer->checksum)
        found.version.checksum = *writer->checksum;
    if (!*writer->etag || !CS_COPY(found.version.etag, writer->etag) ||
        writer->delivery->slices.count > SLICES_MAX)
        return refuse(error, REFUSED_INVALID,
                      "the object has too many pieces, or its ETag is not well formed");

    int admitted = admit(transaction, request, &found.version, error);

    if (admitted < 0)
        return -1;
    object_info_clear(writer->info);
    if (request->upload_id) {
        add_part(transaction, writer, &found.version);
        return 0;
    }
    if (admitted > 0) {
        version_find(transaction, (struct object_name){request->bucket, request->key, NULL}, &found, error);
    } else {
        contents_add(transaction, &writer->delivery->slices, &slices);
        found.version.slices = (struct text){(char *)slices.bytes, slices.size};
        version_add(transaction, request->key, &found.version);
    }
    version_describe(&found.version, true, writer->info);
    lifecycle_describe(transaction, request->key, &found.version, writer->info);
    return 0;
}

int object_writer_commit(struct object_writer *writer, const char *etag,
                         const struct object_checksum *checksum, struct object_info *info,
                         struct object_error *error)
{
    struct ownership *ownership = writer->ownership;
    struct change change = {CLAIM_GROWS, decide, writer, writer->delivery, &writer->piece};
    int64_t deadline_ms = ownership_deadline(ownership);

    *info = (struct object_info){0};
    writer->etag = etag;
    writer->checksum = checksum;
    writer->info = info;
    if (offer_to_rows(writer, deadline_ms, error) < 0)
        return -1;
    if (writer->piece.size == 0)
        staged_clear(&writer->piece);
    if (writer->uses_rows && row_writer_finish(ownership->rows, writer->delivery, deadline_ms, error) < 0)
        return -1;
    if (committer_change(ownership->committer, &change, deadline_ms, error) == 0)
        return 0;
    object_info_clear(info);
    return -1;
}
