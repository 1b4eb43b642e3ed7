#include "clientlib/archive/tree/reference_counts.h"

#include "clientlib/archive/tree/tree.h"
#include "common/base/memory.h"

enum {
    TAIL_BYTES = 16
};

struct row {
    struct weight weight;
    uint64_t last_file; /* that was counted */
};

static struct row read_row(struct cache *cache, uint64_t number, struct buffer *bytes)
{
    struct row row = {0};

    if (cache_get(cache, TABLE_REFERENCES, number, bytes)) {
        struct cs_reader reader = buffer_reader(bytes);

        row.weight.files = take_number(&reader, UINT64_MAX);
        row.weight.bytes = take_number(&reader, UINT64_MAX);
        row.last_file = take_number(&reader, UINT64_MAX);
    }
    return row;
}

static void weigh_chain(struct coldstore_archive *archive, uint64_t number, uint64_t file, uint64_t size,
                        struct buffer *bytes)
{
    struct cache *cache = archive->cache;

    for (struct chunk chunk; number; number = chunk.base) {
        struct row row = read_row(cache, number, bytes);
        struct weight weight = {row.weight.files + 1, cs_min(row.weight.bytes + size, INT64_MAX)};

        if (row.last_file == file || !catalogue_chunk(cache, number, &chunk))
            return;
        bytes->size = 0;
        buffer_add_number(bytes, weight.files);
        buffer_add_number(bytes, weight.bytes);
        buffer_add_number(bytes, file);
        cache_put(cache, TABLE_REFERENCES, number, bytes);
        if (volumes_copies_of(&archive->volumes, &chunk).count < policy_copies(&archive->head.policy, weight))
            cache_put(cache, TABLE_DUE, number, NULL);
    }
}

static const uint8_t *tail_of(const struct digest *digest)
{
    return digest->bytes + sizeof digest->bytes - TAIL_BYTES;
}

static struct digest digest_to_count(struct coldstore_archive *archive, const struct buffer *bytes)
{
    return cipher_id(&archive->coder.cipher, bytes->bytes, bytes->size);
}

/* Two files can be named so that they share a key, and one that is not weighed gets no second copy. So the
 * row has more of the digest, unless release 0.1.0 wrote it. */
static bool is_counted(struct cache *cache, const struct digest *digest, struct buffer *bytes)
{
    return cache_get(cache, TABLE_COUNTED, digest_key(digest, 0), bytes) &&
           (bytes->size == 0 ||
            (bytes->size == TAIL_BYTES && memcmp(bytes->bytes, tail_of(digest), TAIL_BYTES) == 0));
}

static void set_counted(struct cache *cache, const struct digest *digest, struct buffer *bytes)
{
    bytes->size = 0;
    buffer_add(bytes, tail_of(digest), TAIL_BYTES);
    cache_put(cache, TABLE_COUNTED, digest_key(digest, 0), bytes);
}

static void weigh_file(struct coldstore_archive *archive, const struct tree_reader *tree,
                       struct buffer *bytes)
{
    struct cs_reader runs = tree->entry.runs;

    bytes->size = 0;
    buffer_add_sized(bytes, tree->path.bytes, tree->path.size);
    buffer_add(bytes, runs.at, runs.left);

    struct digest digest = digest_to_count(archive, bytes);
    uint64_t file = digest_key(&digest, 0);

    if (is_counted(archive->cache, &digest, bytes))
        return;
    set_counted(archive->cache, &digest, bytes);
    for (struct run run; take_run(&runs, &run);)
        for (uint64_t i = 0; run.first && i < run.count && run.first + i < archive->head.next_chunk; i++)
            weigh_chain(archive, run.first + i, file, tree->entry.size, bytes);
}

int references_add(struct coldstore_archive *archive, const struct snapshot *snapshot, struct cs_error *error)
{
    CS_AUTO(tree_reader) tree = {.archive = archive, .pages = snapshot->pages};
    CS_AUTO(buffer) bytes = {0};
    int more;

    buffer_add_number(&bytes, 0);
    buffer_add(&bytes, snapshot->pages.at, snapshot->pages.left);

    struct digest digest = digest_to_count(archive, &bytes);

    if (is_counted(archive->cache, &digest, &bytes))
        return 0;
    while ((more = tree_next(&tree, error)) > 0)
        if (tree.entry.runs.left > 0)
            weigh_file(archive, &tree, &bytes);
    set_counted(archive->cache, &digest, &bytes);
    return more;
}

int references_catch_up(struct coldstore_archive *archive, struct cs_error *error)
{
    CS_AUTO(scan) scan = {.kind = RECORD_SNAPSHOT};

    while (catalogue_next(archive->cache, &scan))
        if (references_add(archive, &scan.record.snapshot, error) < 0)
            return -1;
    return cache_status(archive->cache, error);
}

int references_recount(struct coldstore_archive *archive, struct cs_error *error)
{
    cache_empty(archive->cache, TABLE_REFERENCES);
    cache_empty(archive->cache, TABLE_COUNTED);
    cache_empty(archive->cache, TABLE_DUE);
    return references_catch_up(archive, error);
}

unsigned references_copies_due(struct coldstore_archive *archive, uint64_t number)
{
    CS_AUTO(buffer) bytes = {0};
    struct row row = read_row(archive->cache, number, &bytes);

    return row.weight.files ? policy_copies(&archive->head.policy, row.weight) : 0;
}
