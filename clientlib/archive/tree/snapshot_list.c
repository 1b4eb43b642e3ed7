#include "clientlib/archive/tree/snapshot_list.h"

#include <stdlib.h>

#include "clientlib/archive/format/description.h"
#include "clientlib/archive/tree/tree.h"
#include "common/base/memory.h"

static int compare_ages(const void *left, const void *right)
{
    return snapshot_compare_ages(&((const struct listed_snapshot *)left)->snapshot,
                                 &((const struct listed_snapshot *)right)->snapshot);
}

static int add_snapshot(struct snapshot_list *list, struct coldstore_archive *archive,
                        const struct snapshot *snapshot, const char *const *tags, struct cs_error *error)
{
    CS_AUTO(tree_reader) tree = {.archive = archive, .pages = snapshot->pages};
    int more = tree_next(&tree, error);
    bool has_top = more > 0 && tree.entry.depth == 0;

    if (more < 0 || !description_has_tags(has_top ? tree.entry.target : (struct cs_reader){0}, tags))
        return more;

    struct listed_snapshot *item = CS_APPEND(list->items, list->count);
    struct entry entry;

    item->snapshot = *snapshot;
    item->snapshot.pages = (struct cs_reader){0};
    buffer_add(&item->top, tree.bytes.at, has_top ? tree.bytes.left : 0);
    if (has_top && entry_decode(buffer_reader(&item->top), &entry))
        item->description = entry.target;
    return 0;
}

int snapshot_list_read(struct snapshot_list *list, struct coldstore_archive *archive, const char *const *tags,
                       struct cs_error *error)
{
    CS_AUTO(scan) scan = {.kind = RECORD_SNAPSHOT};

    cache_examine_table(archive->cache, TABLE_SNAPSHOTS);
    while (catalogue_next(archive->cache, &scan))
        if (add_snapshot(list, archive, &scan.record.snapshot, tags, error) < 0)
            return -1;
    if (list->count > 0)
        qsort(list->items, list->count, sizeof *list->items, compare_ages);
    return cache_status(archive->cache, error);
}

void snapshot_list_clear(struct snapshot_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        buffer_clear(&list->items[i].top);
    free(list->items);
    *list = (struct snapshot_list){0};
}
