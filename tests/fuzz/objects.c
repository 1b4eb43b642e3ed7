/* A log pack of the object store, as a disk might give it: commits with any changes of the index, and an
 * anchor. The index is made from it, and then used as requests and compaction would use it. */
#include <unistd.h>

#include "common/base/file.h"
#include "gateway/index/buckets.h"
#include "gateway/index/lifecycle.h"
#include "gateway/index/listing.h"
#include "gateway/index/uploads.h"
#include "gateway/storage/log/recovery.h"
#include "gateway/storage/upkeep/compaction_plan.h"
#include "tests/fuzz/fuzz.h"
#include "tests/unit/support/memory_store.h"

enum {
    PACK_BYTES = 64 * LOG_PAGE_BYTES,
    ENTRIES_MAX = 20, /* that are used of each listing */
};

/* What a part of the input is. The harness makes each checksum right. */
enum {
    PART_CHANGES,
    PART_DIRECTORY,  /* of a checkpoint, which gets an anchor */
    PART_CHECKPOINT, /* its entries, which get a directory too */
    PART_PAGE,       /* as it is */
    PART_KINDS,
};

struct log_draft {
    uint8_t *pack;
    struct commit_header last;
};

/* The pack */

static uint64_t end_of(const struct log_draft *log)
{
    return log->last.sequence ? log->last.offset + commit_size(&log->last) : FIRST_COMMIT_AT;
}

/* Returns where its bytes are. */
static struct piece add_commit(struct log_draft *log, const uint8_t *bytes, size_t size, bool are_changes)
{
    struct commit_header header = {.sequence = log->last.sequence + 1, .pack = 1, .offset = end_of(log)};
    struct piece piece = {.pack = 1, .offset = header.offset + COMMIT_HEADER_BYTES, .size = (uint32_t)size};

    *(are_changes ? &header.changes_size : &header.data_size) = piece.size;
    *(are_changes ? &header.changes_checksum : &header.data_checksum) = crc32c_of(0, bytes, size);
    if (header.offset + commit_size(&header) > PACK_BYTES)
        return (struct piece){0};
    commit_header_encode(&header, log->pack + header.offset);
    if (size > 0)
        memcpy(log->pack + piece.offset, bytes, size);
    piece_set_checksums(&piece, bytes);
    log->last = header;
    return piece;
}

static void add_part(struct log_draft *log, const struct part *part)
{
    CS_AUTO(buffer) directory = {0};
    unsigned kind = part->tag % PART_KINDS;

    if (kind == PART_PAGE) {
        memcpy(log->pack + (size_t)(part->tag / PART_KINDS) * LOG_PAGE_BYTES, part->bytes,
               cs_min(part->size, LOG_PAGE_BYTES));
        return;
    }

    struct anchor anchor = {.sequence = log->last.sequence};

    anchor.directory = add_commit(log, part->bytes, part->size, kind == PART_CHANGES);
    if (kind == PART_CHECKPOINT) {
        directory_add(&directory, &anchor.directory, true);
        anchor.directory = add_commit(log, directory.bytes, directory.size, false);
    }
    if (kind != PART_CHANGES)
        anchor_encode(&anchor, log->pack);
}

/* Using the index */

static void use_version(struct transaction *transaction, const struct listing_entry *entry)
{
    struct object_name name = {transaction->bucket.id, entry->key, entry->id};
    CS_AUTO(found_version) found = {0};
    CS_AUTO(object_info) info = {0};
    CS_AUTO(slice_list) slices = {0};
    struct object_error error;

    if (version_find(transaction, name, &found, &error) == 0) {
        version_describe(&found.version, true, &info);
        lifecycle_describe(transaction, entry->key, &found.version, &info);
        contents_resolve(transaction->view, &found.version, (struct cs_range){0, found.version.size},
                         &slices);
    }
    foreach (const struct slice *slice, IN_ARRAY(slices.items, slices.count))
        must(slice->offset + slice->length <= slice->piece.size && slice->piece.size <= PIECE_BYTES_MAX);
    version_add(transaction, entry->key, &(struct version){0});
    version_delete(transaction, &(struct deletion){.key = entry->key, .version_id = entry->id}, true);
}

static void use_bucket(struct transaction *transaction, uint64_t bucket)
{
    CS_AUTO(lifecycle) lifecycle = {0};
    char key[OBJECT_KEY_MAX + 1] = "";
    struct object_error error;

    for (enum listing_kind kind = LIST_OBJECTS; kind <= LIST_UPLOADS; kind++) {
        struct listing_request request = {.kind = kind, .delimiter = kind ? NULL : "/", .most = ENTRIES_MAX};
        CS_AUTO(listing) listing = {0};

        if (listing_fill(transaction, bucket, &request, &listing, &error) < 0)
            return;
        for (size_t i = 0; kind == LIST_VERSIONS && i < listing.count; i++)
            use_version(transaction, &listing.entries[i]);
    }
    lifecycle_load(transaction, &lifecycle);
    for (size_t i = 0; i < ENTRIES_MAX && lifecycle_next_key(transaction, key); i++)
        lifecycle_expire(transaction, &lifecycle, key, true);
    buckets_remove(transaction, &error);
}

static bool use_index(struct index *index, const struct log_reader *reader)
{
    CS_AUTO(transaction) transaction = {.view = index_write(index, NULL), .now_ms = 1000000, .day_ms = 1000};
    CS_FREED struct bucket_info *buckets = NULL;
    CS_AUTO(compaction_plan) plan = {0};
    CS_AUTO(slice_list) pieces = {0};
    CS_AUTO(packs) packs = {0};
    size_t count = 0;

    if (packs_open(&packs, reader->backend, index, reader->survey, CS_IGNORED) == 0)
        compaction_plan_make(&packs, &plan);
    pieces_of_pack(transaction.view, 1, 0, ENTRIES_MAX, PACK_BYTES, &pieces);
    foreach (const struct slice *piece, IN_ARRAY(pieces.items, pieces.count))
        piece_move(&transaction, piece, 2, piece->piece.offset);
    buckets_list(&transaction, &buckets, &count);
    for (size_t i = 0; i < count; i++)
        use_bucket(&transaction, buckets[i].id);
    return count > 0 && view_check(transaction.view, CS_IGNORED) == 0;
}

static char *index_path(void)
{
    return cs_sprintf("%s/coldstore-fuzz-%d.sqlite", access("/dev/shm", W_OK) == 0 ? "/dev/shm" : "/tmp",
                      getpid());
}

bool fuzz_one(const uint8_t *bytes, size_t size)
{
    CS_AUTO(memory_store)
    cluster = {.data_disks = 1, .disk_bytes = PACK_BYTES, .segment_bytes = PACK_BYTES / 8};
    CS_AUTO(volume_survey) survey = {0};
    CS_AUTO(part) part = {0};
    CS_FREED char *path = index_path();
    struct store_client client;
    struct log_reader reader = {.backend = &client.backend, .survey = &survey};

    memory_store_init(&cluster);
    store_client_init(&client, &cluster);

    struct log_draft log = {.pack = memory_store_add(&cluster, "l1", PACK_BYTES, 0)->bytes};

    for (struct cs_reader parts = {.at = bytes, .left = size}; part_next(&parts, &part);)
        add_part(&log, &part);
    must(client.backend.ops->list(&client.backend, &survey, CS_IGNORED) == 0);

    bool is_whole = index_recover(&reader, path, CS_IGNORED) == 0;
    struct index *index = index_open(path, CS_IGNORED);

    must(index);

    bool is_sound = use_index(index, &reader);

    index_free(index);
    index_remove(path);
    free(reader.torn);
    return is_whole && is_sound;
}

/* Seeds */

static void add_samples(struct transaction *transaction)
{
    struct lifecycle_rule rule = {
        .enabled = true, .tags = {"a\0b", 4}, .expire_days = 1, .noncurrent_days = 1, .abort_days = 1};
    struct slice slice = {.piece = {.pack = 1, .offset = 9000, .size = 10}, .length = 10};
    struct part_info part = {.number = 1, .size = 10};
    struct version version = {.size = 10, .attributes = {.headers = {"h\0v", 4}, .tags = rule.tags}};
    CS_AUTO(buffer) slices = {0};
    struct version upload = {0};
    struct object_error error;
    char id[UPLOAD_ID_SIZE];

    must(buckets_add(transaction, &(struct bucket_info){.name = "b"}, &error) == 0);
    must(lifecycle_store(transaction, &rule, 1, (struct text){"x", 1}, &error) == 0);
    contents_add(transaction, &(struct slice_list){&slice, 1}, &slices);
    version.slices = (struct text){(char *)slices.bytes, slices.size};
    version_add(transaction, "a/k", &version);
    must(buckets_set_versioning(transaction, VERSIONING_ENABLED, &error) == 0);
    version_delete(transaction, &(struct deletion){.key = "a/k"}, false);
    must(uploads_begin(transaction, transaction->bucket.id, "u", &upload, &error) == 0);
    id_format(upload.id, id);
    slice.piece.offset += slice.length;
    uploads_add_part(transaction, (struct upload_name){transaction->bucket.id, "u", id}, &part,
                     &(struct slice_list){&slice, 1});
    version_add(transaction, "joined", &(struct version){.size = 10, .upload = upload.id, .part_count = 1});
    pack_entry_put(transaction->view, 1,
                   &(struct pack_entry){.size = PACK_BYTES, .closed = true, .live = 20});
    transaction_flush(transaction);
}

void fuzz_seeds(struct corpus *corpus)
{
    CS_FREED char *path = index_path();
    CS_AUTO(buffer) changes = {0};
    struct index *index = index_open(path, CS_IGNORED);
    struct transaction transaction = {.view = index_write(index, &changes), .now_ms = 1, .day_ms = 1000};
    struct input *input = corpus_add(corpus);

    add_samples(&transaction);
    input_add_part(input, PART_CHANGES, changes.bytes, changes.size);
    input = corpus_add(corpus);
    input_add_part(input, PART_CHANGES, "", 0);
    log_advance(transaction.view, &(struct log_head){0},
                &(struct commit_header){.sequence = 1, .pack = 1, .offset = FIRST_COMMIT_AT});
    input_add_part(input, PART_CHECKPOINT, changes.bytes, changes.size);
    transaction_clear(&transaction);
    index_free(index);
    index_remove(path);
}
