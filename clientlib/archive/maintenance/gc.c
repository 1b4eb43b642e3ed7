#include "clientlib/archive/maintenance/gc.h"

#include "clientlib/archive/packs/fetch.h"
#include "clientlib/archive/redundancy/copies.h"
#include "clientlib/archive/redundancy/gc_room.h"
#include "clientlib/archive/tree/chunk_set.h"
#include "clientlib/archive/tree/reference_counts.h"
#include "clientlib/archive/tree/tree.h"

enum {
    GARBAGE_SHARE = 20, /* a volume is worth emptying if over 1 in so many of its bytes are garbage */
    GARBAGE_LEAST = 16 << 10,
};

struct gc {
    struct transaction *transaction;
    struct coldstore_archive *archive;
    struct chunk_set live;
    struct cs_table live_bytes; /* by volume */
    bool is_crowded;            /* it has run out of room once */
};

static void gc_clear(struct gc *gc)
{
    chunk_set_clear(&gc->live);
    cs_table_empty(&gc->live_bytes, free);
}

/* The live pages go into the scratch table. Two that share a key are both kept. */
static int mark_snapshot(struct gc *gc, const struct snapshot *snapshot, struct cs_error *error)
{
    CS_AUTO(tree_reader) tree = {.archive = gc->archive, .pages = snapshot->pages};
    int more;

    for (struct cs_reader pages = snapshot->pages; pages.left > 0;) {
        struct digest id;

        cs_get_bytes(&pages, &id, sizeof id);
        cache_put(gc->archive->cache, TABLE_SCRATCH, digest_key(&id, 0), NULL);
    }
    while ((more = tree_next(&tree, error)) > 0)
        chunk_set_add_runs(&gc->live, tree.entry.runs);
    return more;
}

static int mark_live(struct gc *gc, struct cs_error *error)
{
    struct cache *cache = gc->archive->cache;
    CS_AUTO(scan) scan = {.kind = RECORD_SNAPSHOT};

    cache_examine(cache);
    while (catalogue_next(cache, &scan))
        if (mark_snapshot(gc, &scan.record.snapshot, error) < 0)
            return -1;
    chunk_set_add_bases(cache, &gc->live);
    return cache_status(cache, error);
}

static int drop_pages(struct transaction *transaction, struct cs_error *error)
{
    struct coldstore_archive *archive = transaction->archive;
    CS_AUTO(scan) scan = {.kind = RECORD_PAGE};

    while (catalogue_next(archive->cache, &scan)) {
        if (cache_get(archive->cache, TABLE_SCRATCH, digest_key(&scan.record.page.id, 0), NULL))
            continue;
        archive_record(archive, &(struct record){.kind = RECORD_PAGE_GONE, .page.id = scan.record.page.id});
        if (catalogue_commit_if_due(&transaction->writer, error) < 0)
            return -1;
    }
    cache_empty(archive->cache, TABLE_SCRATCH);
    return 0;
}

/* From the top down, so that at no commit has a delta lost its base. */
static int drop_chunks(struct gc *gc, struct cs_error *error)
{
    struct coldstore_archive *archive = gc->archive;
    CS_AUTO(chunk_set) dead = chunk_set_below(gc->live.end);

    for (uint64_t number = 0; cache_next(archive->cache, TABLE_CHUNKS, &number, NULL);)
        if (!chunk_set_has(&gc->live, number))
            chunk_set_add(&dead, number);
    for (uint64_t number = dead.end; number-- > 1;) {
        if (!chunk_set_has(&dead, number))
            continue;
        archive_record(archive, &(struct record){.kind = RECORD_CHUNK_GONE, .chunk.number = number});
        if (catalogue_commit_if_due(&gc->transaction->writer, error) < 0)
            return -1;
    }
    return 0;
}

static void forget_dead_files(struct gc *gc)
{
    CS_AUTO(buffer) known = {0};

    for (uint64_t key = 0; cache_next(gc->archive->cache, TABLE_FILES, &key, &known);) {
        struct cs_reader runs = buffer_reader(&known);
        struct run run = {0};

        take_sized(&runs, SIZE_MAX);
        while (run.first == 0 && take_run(&runs, &run))
            continue;
        if (!chunk_set_has(&gc->live, run.first))
            cache_remove(gc->archive->cache, TABLE_FILES, key);
    }
}

static uint64_t *live_bytes_of(struct gc *gc, uint32_t volume)
{
    if (!cs_table_get(&gc->live_bytes, volume))
        cs_table_put(&gc->live_bytes, volume, cs_alloc(1, sizeof(uint64_t)));
    return cs_table_get(&gc->live_bytes, volume);
}

static void count_live_bytes(struct gc *gc)
{
    CS_AUTO(scan) scan = {.kind = RECORD_CHUNK};
    const struct chunk *chunk = &scan.record.chunk;

    while (catalogue_next(gc->archive->cache, &scan))
        for (unsigned i = 0; i < chunk->address_count; i++)
            *live_bytes_of(gc, chunk->addresses[i].volume) += chunk->stored;
}

static void list_draining_copies(struct coldstore_archive *archive)
{
    CS_AUTO(scan) scan = {.kind = RECORD_CHUNK};
    const struct chunk *chunk = &scan.record.chunk;

    cache_empty(archive->cache, TABLE_SCRATCH);
    while (catalogue_next(archive->cache, &scan))
        for (unsigned i = 0; i < chunk->address_count; i++) {
            const struct volume *volume = volumes_data(&archive->volumes, chunk->addresses[i].volume);

            if (volume && volume->draining)
                worklist_add(archive, chunk, volume->number);
        }
}

/* A row set is kept or emptied as a whole, so that what is kept can still take rows. */
static bool is_worth_emptying(struct gc *gc, struct volume *volume)
{
    struct row_set set = volumes_row_set_of(&gc->archive->volumes, volume);
    uint64_t used = 0;
    uint64_t live = 0;

    if (volume_is_locked(volume))
        return false;
    for (size_t i = 0; i < set.count; i++) {
        used += set.volumes[i]->usage.used;
        live += *live_bytes_of(gc, set.volumes[i]->number);
    }
    if (live == 0 || !volume->at.readable)
        return *live_bytes_of(gc, volume->number) == 0;
    return used - cs_min(live, used) > cs_max(used / GARBAGE_SHARE, GARBAGE_LEAST);
}

/* Spare volumes go when their room is needed, or more than enough. */
static void choose_volumes(struct gc *gc)
{
    const struct volume_set *volumes = &gc->archive->volumes;
    bool moves = false;

    count_live_bytes(gc);
    foreach (struct volume *volume, IN_POINTERS(volumes->all, volumes->data.count)) {
        volume->draining = volume->recorded && is_worth_emptying(gc, volume);
        moves |= volume->draining && *live_bytes_of(gc, volume->number) > 0;
    }
    foreach (struct volume *volume, IN_POINTERS(volumes->all, volumes->data.count))
        if (!volume->recorded) {
            volume->draining = true;
            volume->draining = moves || !volume->at.sound || gc_room_suffices(gc->archive);
        }
}

struct victim {
    struct volume *volume;
    uint64_t live_bytes;
};

static int compare_victims(const void *left, const void *right)
{
    const struct victim *a = left;
    const struct victim *b = right;

    if (a->live_bytes != b->live_bytes)
        return a->live_bytes < b->live_bytes ? -1 : 1;
    return a->volume->number < b->volume->number ? -1 : 1;
}

/* On a full cluster the ends of the other victims are filled too, although that moves some blobs twice. */
static int retire_in_little_room(struct gc *gc, struct volume *victim, struct cs_error *error)
{
    struct coldstore_archive *archive = gc->archive;

    foreach (struct volume *volume, IN_POINTERS(archive->volumes.all, archive->volumes.data.count))
        volume->draining = volume == victim;
    victim->crowded = gc->is_crowded = true;
    list_draining_copies(archive);
    return copies_retire(gc->transaction, victim, error);
}

/* Those that need the least room come first, since each leaves more for the next. */
static int retire_volumes(struct gc *gc, struct cs_error *error)
{
    struct coldstore_archive *archive = gc->archive;
    CS_FREED struct victim *victims = cs_alloc(archive->volumes.data.count, sizeof *victims);
    size_t count = 0;

    choose_volumes(gc);
    list_draining_copies(archive);
    foreach (struct volume *volume, IN_POINTERS(archive->volumes.all, archive->volumes.data.count))
        if (volume->draining)
            victims[count++] = (struct victim){volume, *live_bytes_of(gc, volume->number)};
    qsort(victims, count, sizeof *victims, compare_victims);
    foreach (const struct victim *victim, IN_ARRAY(victims, count)) {
        int retired = gc->is_crowded ? 0 : copies_retire(gc->transaction, victim->volume, error);

        if (retired == 0 && (gc->is_crowded || gc->transaction->packer.full.count > 0))
            retired = retire_in_little_room(gc, victim->volume, error);
        if (retired < 0)
            return -1;
        if (!retired)
            archive_report_problem(
                archive, CS_FULL, "", "",
                "a volume keeps its garbage, since the rest cannot be read or finds no room: "
                "see coldstore status, and coldstore space");
    }
    return 0;
}

/* Makes the copies that it has had to give up, as far as the room goes that it has won. */
static int restore_copies(struct gc *gc, struct cs_error *error)
{
    if (!gc->is_crowded)
        return 0;
    return references_recount(gc->archive, error) < 0 ? -1 : copies_make(gc->transaction, true, error);
}

static uint64_t spare_bytes(const struct volume_set *volumes)
{
    uint64_t bytes = 0;

    foreach (const struct volume *volume, IN_POINTERS(volumes->all, volumes->data.count))
        bytes += volume->recorded ? 0 : volume->at.size;
    return bytes;
}

/* What it takes back for the next gc does not count as released. */
static int keep_room(struct coldstore_archive *archive, struct cs_error *error)
{
    uint64_t before = spare_bytes(&archive->volumes);
    int result = gc_room_keep(archive, error) < 0 && error->code != CS_FULL ? -1 : 0;

    archive->report.released_bytes -=
        cs_min(archive->report.released_bytes, spare_bytes(&archive->volumes) - before);
    return result;
}

int gc_run(struct transaction *transaction, void *argument, struct cs_error *error)
{
    struct coldstore_archive *archive = transaction->archive;
    CS_AUTO(gc)
    gc = {.transaction = transaction, .archive = archive, .live = chunk_set_below(archive->head.next_chunk)};

    (void)argument;
    if (mark_live(&gc, error) < 0 || drop_pages(transaction, error) < 0 || drop_chunks(&gc, error) < 0 ||
        references_recount(archive, error) < 0)
        return -1;
    forget_dead_files(&gc);
    if (retire_volumes(&gc, error) < 0 || keep_room(archive, error) < 0 || restore_copies(&gc, error) < 0 ||
        catalogue_commit(&transaction->writer, error) < 0)
        return -1;
    /* A generation that is locked would stay beside the new one. */
    if (archive->head.end.length <= catalogue_live_bytes(archive) + HEAD_BYTES ||
        catalogue_is_locked(archive) ||
        catalogue_rewrite(&transaction->writer, (unsigned)catalogue_copies(archive).count, error) == 0)
        return 0;
    return error->code == CS_FULL && !transaction->writer.in_doubt ? 0 : -1;
}

struct coldstore_archive_report *coldstore_archive_gc(struct coldstore_archive *archive,
                                                      struct coldstore_error *error)
{
    return transaction_report(archive, ACCESS_WRITE, gc_run, NULL, INNER_ERROR(error));
}
