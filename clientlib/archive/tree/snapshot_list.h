/* An archive's snapshots, oldest first, each with its first entry. */
#pragma once

#include "clientlib/archive/format/entry.h"
#include "clientlib/archive/state/archive.h"

struct listed_snapshot {
    struct snapshot snapshot; /* without its pages */
    struct buffer top;        /* the entry of the top directory, or empty */
    struct cs_reader description;
};

/* Zeroed, it is empty. */
struct snapshot_list {
    struct listed_snapshot *items;
    size_t count;
};

/* Only those that have all the `tags`, which may be NULL. */
int snapshot_list_read(struct snapshot_list *list, struct coldstore_archive *archive, const char *const *tags,
                       struct cs_error *error);
void snapshot_list_clear(struct snapshot_list *list);
