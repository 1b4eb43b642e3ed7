#include "clientlib/archive/mount/snapshot_index.h"

#include <stdlib.h>
#include <sys/stat.h>

#include "clientlib/archive/get/hard_links.h"
#include "common/base/memory.h"

static uint32_t first_link_of(struct cs_table *first_links, const struct entry *entry, uint32_t node)
{
    if (!entry->inode || S_ISDIR(entry->mode))
        return node;

    struct digest digest = hard_link_digest(entry);
    const uint32_t *first = cs_table_get(first_links, digest_key(&digest, 0));

    if (!first)
        cs_table_put(first_links, digest_key(&digest, 0), cs_duplicate(&node, 1, sizeof node));
    return first ? *first : node;
}

/* The nodes come in the order of their names, and stay in it. */
static void gather_children(struct snapshot_index *index)
{
    uint32_t used = 0;

    index->children = cs_alloc(index->count, sizeof *index->children);
    foreach (struct node *node, IN_ARRAY(index->nodes, index->count)) {
        node->first_child = used;
        used += node->child_count;
        node->child_count = 0;
    }
    for (uint32_t number = 1; number < index->count; number++) {
        struct node *parent = &index->nodes[index->nodes[number].parent];

        index->children[parent->first_child + parent->child_count++] = number;
    }
}

int snapshot_index_load(struct snapshot_index *index, struct coldstore_archive *archive,
                        struct cs_reader pages, struct cs_error *error)
{
    CS_AUTO(tree_reader) tree = {.archive = archive, .pages = pages};
    struct cs_table first_links = {0};
    uint32_t ancestors[DEPTH_MAX + 1] = {0};
    int more;

    *CS_APPEND(index->nodes, index->count) = (struct node){0};
    while ((more = tree_next(&tree, error)) > 0) {
        uint32_t number = (uint32_t)index->count;

        if (tree.entry.depth == 0)
            continue;

        struct node node = {.at = index->entries.size,
                            .parent = ancestors[tree.entry.depth - 1],
                            .first_link = first_link_of(&first_links, &tree.entry, number)};

        *CS_APPEND(index->nodes, index->count) = node;
        index->nodes[node.parent].child_count++;
        index->nodes[node.first_link].link_count++;
        ancestors[tree.entry.depth] = number;
        buffer_add_sized(&index->entries, tree.bytes.at, tree.bytes.left);
    }
    cs_table_empty(&first_links, free);
    if (more < 0)
        snapshot_index_clear(index);
    else
        gather_children(index);
    return more;
}

size_t snapshot_index_bytes(const struct snapshot_index *index)
{
    return index->entries.size + index->count * (sizeof *index->nodes + sizeof *index->children);
}

void snapshot_index_clear(struct snapshot_index *index)
{
    buffer_clear(&index->entries);
    free(index->nodes);
    free(index->children);
    *index = (struct snapshot_index){0};
}

void snapshot_index_entry(const struct snapshot_index *index, uint32_t node, struct entry *entry)
{
    struct cs_reader entries = buffer_reader(&index->entries);

    cs_take(&entries, index->nodes[node].at);
    entry_decode(take_sized(&entries, SIZE_MAX), entry);
}

uint32_t snapshot_index_find(const struct snapshot_index *index, uint32_t directory, const char *name)
{
    const uint32_t *children = index->children + index->nodes[directory].first_child;

    for (size_t low = 0, high = index->nodes[directory].child_count; low < high;) {
        size_t middle = low + (high - low) / 2;
        struct entry entry;

        snapshot_index_entry(index, children[middle], &entry);

        int order = strcmp(entry.name, name);

        if (order == 0)
            return children[middle];
        if (order < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return 0;
}
