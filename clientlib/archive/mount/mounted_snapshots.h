/* The snapshots that a mount has shown. Each keeps its number for good, since inode numbers are made of it.
 */
#pragma once

#include "clientlib/archive/mount/snapshot_index.h"

struct mounted_snapshot {
    struct snapshot snapshot; /* without its pages */
    struct buffer top;        /* the entry of its top directory, or empty */
    bool is_gone;
    struct snapshot_index index;
    uint64_t last_use;
};

/* Zeroed, it is empty. */
struct mounted_snapshots {
    struct mounted_snapshot *items;
    size_t count;
    size_t newest; /* the number of that one plus 1, or 0 */
    uint64_t uses;
};

int mounted_snapshots_refresh(struct mounted_snapshots *snapshots, struct coldstore_archive *archive,
                              struct cs_error *error);
/* NULL if there is none. */
struct mounted_snapshot *mounted_snapshots_find(const struct mounted_snapshots *snapshots, const char *name);
/* Loads its index, and drops those that have been unused the longest if they take too much memory. */
int mounted_snapshots_load(struct mounted_snapshots *snapshots, struct mounted_snapshot *mounted,
                           struct coldstore_archive *archive, struct cs_error *error);
/* Node 0 needs no index. */
void mounted_snapshot_entry(const struct mounted_snapshot *mounted, uint32_t node, struct entry *entry);
void mounted_snapshots_clear(struct mounted_snapshots *snapshots);
