/* A snapshot's entries in memory, by number and by name. Node 0 is the top directory, and has no entry here.
 */
#pragma once

#include "clientlib/archive/tree/tree.h"

struct node {
    size_t at; /* of its sized entry */
    uint32_t parent;
    uint32_t first_link;  /* the first node that is the same file, which may be this one */
    uint32_t link_count;  /* of that one */
    uint32_t first_child; /* in `children` */
    uint32_t child_count;
};

/* Zeroed, it is not loaded. */
struct snapshot_index {
    struct buffer entries;
    struct node *nodes;
    size_t count;
    uint32_t *children; /* of one directory after another, by name */
};

int snapshot_index_load(struct snapshot_index *index, struct coldstore_archive *archive,
                        struct cs_reader pages, struct cs_error *error);
size_t snapshot_index_bytes(const struct snapshot_index *index);
void snapshot_index_clear(struct snapshot_index *index);

void snapshot_index_entry(const struct snapshot_index *index, uint32_t node, struct entry *entry);
/* Returns 0 if the directory has no such name. */
uint32_t snapshot_index_find(const struct snapshot_index *index, uint32_t directory, const char *name);
