#include "clientlib/archive/tree/lost_files.h"

#include "clientlib/archive/tree/tree.h"

/* A base has a lower number than what is built on it. */
struct chunk_set lost_chunks(struct coldstore_archive *archive)
{
    struct chunk_set lost = chunk_set_below(archive->head.next_chunk);
    CS_AUTO(scan) scan = {.kind = RECORD_CHUNK};
    const struct chunk *chunk = &scan.record.chunk;

    while (catalogue_next(archive->cache, &scan))
        if (chunk->lost || !volumes_have_copy(&archive->volumes, chunk, false) ||
            chunk_set_has(&lost, chunk->base))
            chunk_set_add(&lost, chunk->number);
    return lost;
}

static bool needs_any(struct cs_reader runs, const struct chunk_set *lost)
{
    for (struct run run; take_run(&runs, &run);)
        for (uint64_t i = 0; run.first && i < run.count && run.first + i < lost->end; i++)
            if (chunk_set_has(lost, run.first + i))
                return true;
    return false;
}

int lost_files_of(struct coldstore_archive *archive, const struct snapshot *snapshot,
                  const struct chunk_set *lost, bool tell, struct loss *loss, struct cs_error *error)
{
    CS_AUTO(tree_reader) tree = {.archive = archive, .pages = snapshot->pages};
    int more;

    if (chunk_set_next(lost, 0) == 0)
        return 0;
    while ((more = tree_next(&tree, error)) > 0) {
        if (!needs_any(tree.entry.runs, lost))
            continue;
        loss->files++;
        loss->bytes += tree.entry.size;
        if (tell)
            archive_report_problem(archive, CS_DAMAGED, snapshot->name, (const char *)tree.path.bytes,
                                   "lost, since no copy of a part of it can be read");
    }
    return more;
}

int lost_files(struct coldstore_archive *archive, const struct chunk_set *lost, bool tell, struct loss *loss,
               struct cs_error *error)
{
    CS_AUTO(scan) scan = {.kind = RECORD_SNAPSHOT};

    while (catalogue_next(archive->cache, &scan))
        if (lost_files_of(archive, &scan.record.snapshot, lost, tell, loss, error) < 0)
            return -1;
    return 0;
}
