#include "clientlib/archive/mount/mounted_snapshots.h"

#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "clientlib/archive/format/description.h"
#include "clientlib/archive/tree/snapshot_list.h"
#include "common/base/memory.h"

enum {
    INDEX_BYTES_KEPT = 512 << 20
};

/* A name may have passed to another snapshot. */
static bool is_same(const struct snapshot *a, const struct snapshot *b)
{
    return a->order == b->order && a->created == b->created && strcmp(a->name, b->name) == 0;
}

/* It looks from `start` on first, since the snapshots mostly come in the order that they had. */
static size_t number_of(struct mounted_snapshots *snapshots, const struct listed_snapshot *listed,
                        size_t start)
{
    char text[PATH_MAX];

    for (size_t i = 0; i < snapshots->count; i++)
        if (is_same(&snapshots->items[(start + i) % snapshots->count].snapshot, &listed->snapshot))
            return (start + i) % snapshots->count;

    struct mounted_snapshot *mounted = CS_APPEND(snapshots->items, snapshots->count);

    mounted->snapshot = listed->snapshot;
    if (!description_get(listed->description, DESCRIPTION_NO_TOP, 0, text))
        buffer_add(&mounted->top, listed->top.bytes, listed->top.size);
    return snapshots->count - 1;
}

int mounted_snapshots_refresh(struct mounted_snapshots *snapshots, struct coldstore_archive *archive,
                              struct cs_error *error)
{
    CS_AUTO(snapshot_list) list = {0};

    if (snapshot_list_read(&list, archive, NULL, error) < 0)
        return -1;
    foreach (struct mounted_snapshot *mounted, IN_ARRAY(snapshots->items, snapshots->count))
        mounted->is_gone = true;
    snapshots->newest = 0;
    foreach (const struct listed_snapshot *listed, IN_ARRAY(list.items, list.count)) {
        snapshots->newest = number_of(snapshots, listed, snapshots->newest) + 1;
        snapshots->items[snapshots->newest - 1].is_gone = false;
    }
    return 0;
}

struct mounted_snapshot *mounted_snapshots_find(const struct mounted_snapshots *snapshots, const char *name)
{
    foreach (struct mounted_snapshot *mounted, IN_ARRAY(snapshots->items, snapshots->count))
        if (!mounted->is_gone && strcmp(mounted->snapshot.name, name) == 0)
            return mounted;
    return NULL;
}

static void drop_old_indexes(struct mounted_snapshots *snapshots)
{
    for (;;) {
        struct mounted_snapshot *oldest = NULL;
        size_t bytes = 0;

        foreach (struct mounted_snapshot *mounted, IN_ARRAY(snapshots->items, snapshots->count)) {
            bytes += snapshot_index_bytes(&mounted->index);
            if (mounted->index.count > 0 && (!oldest || mounted->last_use < oldest->last_use))
                oldest = mounted;
        }
        /* The last one stays beside the new, or comparing two large ones would load each for every file. */
        if (!oldest || bytes <= INDEX_BYTES_KEPT || bytes == snapshot_index_bytes(&oldest->index))
            return;
        snapshot_index_clear(&oldest->index);
    }
}

int mounted_snapshots_load(struct mounted_snapshots *snapshots, struct mounted_snapshot *mounted,
                           struct coldstore_archive *archive, struct cs_error *error)
{
    CS_AUTO(buffer) bytes = {0};
    struct snapshot snapshot;

    if (!catalogue_snapshot(archive->cache, mounted->snapshot.name, &snapshot, &bytes) ||
        !is_same(&snapshot, &mounted->snapshot))
        return cs_fail(error, CS_NOT_FOUND, "snapshot %s has been removed", mounted->snapshot.name);
    drop_old_indexes(snapshots);
    return snapshot_index_load(&mounted->index, archive, snapshot.pages, error);
}

void mounted_snapshot_entry(const struct mounted_snapshot *mounted, uint32_t node, struct entry *entry)
{
    if (node > 0)
        snapshot_index_entry(&mounted->index, node, entry);
    else if (!entry_decode(buffer_reader(&mounted->top), entry))
        *entry = (struct entry){.mode = S_IFDIR | 0555,
                                .owner = geteuid(),
                                .group = getegid(),
                                .modified.tv_sec = (time_t)mounted->snapshot.created};
}

void mounted_snapshots_clear(struct mounted_snapshots *snapshots)
{
    foreach (struct mounted_snapshot *mounted, IN_ARRAY(snapshots->items, snapshots->count)) {
        buffer_clear(&mounted->top);
        snapshot_index_clear(&mounted->index);
    }
    free(snapshots->items);
}
