#include "endpoint/store/format/map.h"

#include <errno.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/ranges.h"
#include "common/base/table.h"

#define CHECKS_BYTES (LEAF_BYTES - PAGE_BYTES)
#define FLASH_LEAF_BYTES (PAGE_BYTES / 2) /* the rest of a page of summaries is zeros */

enum {
    CLEAN_LEAVES_MAX = 1024, /* 15 MB of memory, for 8 GB of data */
    OUTBOX_NODES = 128,
    AHEAD_LEAVES = 64, /* take less time to read than one seek */
};

_Static_assert(8 + SEGMENT_WIDTH_MAX * BLOCK_SUMMARY_BYTES + CS_SEGMENT_BLOCKS * BLOCK_DIGEST_BYTES <=
                   FLASH_LEAF_BYTES,
               "summaries fit on flash");
_Static_assert(SEGMENT_WIDTH_MAX *BLOCK_CHECKS_BYTES + CS_SEGMENT_BLOCKS * BLOCK_TAGS_BYTES <= CHECKS_BYTES,
               "checks fit in a leaf");

struct node {
    unsigned stored_slot; /* the one that the last checkpoint uses */
    bool dirty;           /* then so are all above it */
    bool unreadable;      /* stands in for a node that could not be read, which is worth another try */
};

struct directory {
    struct node node;
    uint64_t children[MAP_FANOUT];
};

struct leaf {
    struct node node;
    uint64_t checks; /* reference; not present if they are in memory */
    struct segment_map content;
};

struct map {
    struct mirror *mirror;
    struct device *flash;
    struct layout layout;
    uint64_t root;
    struct cs_table directories[MAP_LEVELS]; /* by index; they stay, at 1 MB per TB that is written */
    struct cs_table leaves;                  /* by segment */
    size_t dirty_leaves;
    size_t dirty_directories;
    struct segment_map empty;
    uint8_t *buffer;      /* LEAF_BYTES */
    const uint8_t *ahead; /* during read_ahead(), this range of the disk */
    struct cs_range ahead_range;
};

struct map *map_new(struct mirror *mirror, struct device *flash, const struct layout *layout, uint64_t root)
{
    struct map *map = cs_alloc(1, sizeof *map);

    map->mirror = mirror;
    map->flash = flash;
    map->layout = *layout;
    map->root = root;
    map->buffer = cs_alloc_aligned(LEAF_BYTES);
    return map;
}

void map_free(struct map *map)
{
    if (!map)
        return;
    for (unsigned level = 0; level < MAP_LEVELS; level++)
        cs_table_empty(&map->directories[level], free);
    cs_table_empty(&map->leaves, free);
    free(map->buffer);
    free(map);
}

/* Pages */

/* Where one page of the tree is: a directory, or a leaf's summaries. */
struct address {
    struct copies disk;
    uint64_t flash;
    size_t flash_bytes;
};

static struct address directory_address(const struct map *map, unsigned level, uint64_t index, unsigned slot)
{
    uint64_t number = layout_directories_below(&map->layout, level) + index;

    return (struct address){layout_directory(&map->layout, level, index, slot), number * PAGE_BYTES,
                            PAGE_BYTES};
}

static struct address leaf_address(const struct map *map, uint64_t segment, unsigned slot)
{
    uint64_t start = layout_directories_below(&map->layout, MAP_LEVELS) * PAGE_BYTES;

    return (struct address){layout_leaf(&map->layout, segment, slot), start + segment * FLASH_LEAF_BYTES,
                            FLASH_LEAF_BYTES};
}

/* Flash is only a cache, so its failures are misses. */
static void cache_page(struct map *map, const struct address *address)
{
    if (map->flash)
        device_write(map->flash, map->buffer, address->flash_bytes, address->flash);
}

static int read_node(struct map *map, struct copies copies, uint64_t reference, size_t size)
{
    uint64_t within = copies.copy[0] - map->ahead_range.offset;

    if (map->ahead && within < map->ahead_range.length &&
        reference_matches(reference, memcpy(map->buffer, map->ahead + within, size), size))
        return 0;
    return mirror_read(map->mirror, copies, reference, map->buffer, size);
}

static int fetch_page(struct map *map, const struct address *address, uint64_t reference)
{
    if (!(reference & REFERENCE_PRESENT))
        return -EIO;

    memset(map->buffer, 0, PAGE_BYTES);
    if (map->flash && device_read(map->flash, map->buffer, address->flash_bytes, address->flash) == 0 &&
        reference_matches(reference, map->buffer, PAGE_BYTES))
        return 0;

    int result = read_node(map, address->disk, reference, PAGE_BYTES);

    if (result == 0)
        cache_page(map, address);
    return result;
}

static bool is_settled(const struct node *node)
{
    return !node->unreadable || node->dirty;
}

/* A reference that says "lost" has no node to try for. */
static bool hides_something(const struct node *node, uint64_t reference)
{
    return !is_settled(node) && (reference & REFERENCE_PRESENT);
}

/* Directories */

static uint64_t index_at(unsigned level, uint64_t segment)
{
    return segment >> MAP_FANOUT_BITS * (level + 1);
}

static uint64_t first_under(unsigned level, uint64_t index)
{
    return index << MAP_FANOUT_BITS * (level + 1);
}

static int load_directory(struct map *map, unsigned level, uint64_t index, uint64_t reference,
                          struct directory *directory)
{
    struct address address = directory_address(map, level, index, reference_slot(reference));
    struct cs_reader reader = {map->buffer, PAGE_BYTES, false};

    *directory = (struct directory){.node.stored_slot = reference_slot(reference)};
    if (reference_is_empty(reference))
        return 0;

    int result = fetch_page(map, &address, reference);

    directory->node.unreadable = result < 0;
    for (size_t i = 0; i < MAP_FANOUT; i++)
        directory->children[i] = result < 0 ? REFERENCE_LOST : cs_get_u64(&reader);
    return result == -EIO ? 0 : result;
}

/* The directories above a segment, and where each one's reference is. */
struct path {
    struct directory *directories[MAP_LEVELS];
    uint64_t *references[MAP_LEVELS];
    uint64_t *leaf;
    bool unreadable; /* one of them */
    uint64_t end;    /* the first segment that has another path */
};

enum purpose {
    TO_LOOK, /* the path ends above a directory that was never written, and `leaf` is its empty reference */
    TO_SET,  /* such directories are made */
};

static int walk(struct map *map, uint64_t segment, enum purpose purpose, struct path *path)
{
    uint64_t *reference = &map->root;

    *path = (struct path){0};
    for (unsigned level = MAP_LEVELS; level-- > 0;) {
        uint64_t index = index_at(level, segment);
        struct directory *directory = cs_table_get(&map->directories[level], index);

        path->end = first_under(level, index + 1);
        if (!directory && purpose == TO_LOOK && reference_is_empty(*reference))
            break;
        if (!directory) {
            directory = cs_alloc(1, sizeof *directory);
            directory->node.unreadable = true;
            cs_table_put(&map->directories[level], index, directory);
        }

        int result =
            is_settled(&directory->node) ? 0 : load_directory(map, level, index, *reference, directory);

        if (result < 0)
            return result;
        path->unreadable |= hides_something(&directory->node, *reference);
        path->directories[level] = directory;
        path->references[level] = reference;
        reference = &directory->children[(segment >> MAP_FANOUT_BITS * level) % MAP_FANOUT];
    }
    path->leaf = reference;
    return 0;
}

static void touch_path(struct map *map, const struct path *path)
{
    for (unsigned level = 0; level < MAP_LEVELS; level++) {
        map->dirty_directories += !path->directories[level]->node.dirty;
        path->directories[level]->node.dirty = true;
    }
}

static void encode_directory(struct map *map, const struct directory *directory)
{
    struct cs_writer writer = {map->buffer, PAGE_BYTES};

    for (size_t i = 0; i < MAP_FANOUT; i++)
        cs_put_u64(&writer, directory->children[i]);
}

/* Leaves */

static int load_summaries(struct map *map, uint64_t segment, uint64_t reference, struct leaf *leaf)
{
    struct address address = leaf_address(map, segment, reference_slot(reference));
    struct cs_reader reader = {map->buffer, PAGE_BYTES, false};

    *leaf = (struct leaf){.node.stored_slot = reference_slot(reference)};
    if (reference_is_empty(reference))
        return 0;

    int result = fetch_page(map, &address, reference);

    if (result < 0) {
        leaf->node.unreadable = true;
        for (unsigned index = 0; index < CS_SEGMENT_BLOCKS; index++)
            leaf->content.blocks[index].summary.lost = ALL_PAGES;
        return result == -EIO ? 0 : result;
    }
    leaf->checks = cs_get_u64(&reader);
    for (unsigned index = 0; index < SEGMENT_WIDTH_MAX; index++)
        block_get_summary(&reader, &leaf->content.blocks[index].summary);
    for (unsigned index = 0; index < CS_SEGMENT_BLOCKS; index++)
        block_get_digest(&reader, &leaf->content.blocks[index].summary);
    return 0;
}

static struct copies checks_copies(const struct map *map, uint64_t segment, unsigned slot)
{
    return copies_plus(layout_leaf(&map->layout, segment, slot), PAGE_BYTES);
}

static int load_checks(struct map *map, uint64_t segment, struct leaf *leaf)
{
    struct cs_reader reader = {map->buffer, CHECKS_BYTES, false};
    int result =
        read_node(map, checks_copies(map, segment, leaf->node.stored_slot), leaf->checks, CHECKS_BYTES);

    leaf->content.checks_lost = result == -EIO;
    if (result < 0)
        return result == -EIO ? 0 : result;
    for (unsigned index = 0; index < SEGMENT_WIDTH_MAX; index++)
        block_get_checks(&reader, &leaf->content.blocks[index]);
    for (unsigned index = 0; index < CS_SEGMENT_BLOCKS; index++)
        block_get_tags(&reader, &leaf->content.blocks[index]);
    leaf->checks = 0;
    return 0;
}

static void encode_leaf(struct map *map, const struct leaf *leaf, unsigned slot)
{
    struct cs_writer summaries = {memset(map->buffer, 0, LEAF_BYTES), PAGE_BYTES};
    struct cs_writer checks = {map->buffer + PAGE_BYTES, CHECKS_BYTES};

    for (unsigned index = 0; index < SEGMENT_WIDTH_MAX; index++)
        block_put_checks(&checks, &leaf->content.blocks[index]);
    for (unsigned index = 0; index < CS_SEGMENT_BLOCKS; index++)
        block_put_tags(&checks, &leaf->content.blocks[index]);
    cs_put_u64(&summaries, reference_to(map->buffer + PAGE_BYTES, CHECKS_BYTES, slot));
    for (unsigned index = 0; index < SEGMENT_WIDTH_MAX; index++)
        block_put_summary(&summaries, &leaf->content.blocks[index].summary);
    for (unsigned index = 0; index < CS_SEGMENT_BLOCKS; index++)
        block_put_digest(&summaries, &leaf->content.blocks[index].summary);
}

static void drop_leaf(struct map *map, uint64_t segment)
{
    struct leaf *leaf = cs_table_take(&map->leaves, segment);

    if (leaf && leaf->node.dirty)
        map->dirty_leaves--;
    free(leaf);
}

/* Drops every other clean leaf: cheap, and fair enough for streams and for random access. */
static void make_room(struct map *map)
{
    size_t count = map->leaves.count;

    if (count - map->dirty_leaves < CLEAN_LEAVES_MAX)
        return;

    CS_FREED struct cs_entry *entries = cs_table_sorted(&map->leaves);
    size_t clean = 0;

    for (size_t i = 0; i < count; i++)
        if (!((struct leaf *)entries[i].value)->node.dirty && clean++ % 2 == 0)
            drop_leaf(map, entries[i].key);
}

static int get_leaf(struct map *map, uint64_t segment, uint64_t reference, enum map_detail detail,
                    struct leaf **found)
{
    struct leaf *leaf = cs_table_get(&map->leaves, segment);

    if (!leaf) {
        make_room(map);
        leaf = cs_alloc(1, sizeof *leaf);
        leaf->node.unreadable = true;
        cs_table_put(&map->leaves, segment, leaf);
    }
    *found = leaf;

    int result = is_settled(&leaf->node) ? 0 : load_summaries(map, segment, reference, leaf);

    if (result == 0 && detail != MAP_SUMMARIES && (leaf->checks & REFERENCE_PRESENT))
        result = load_checks(map, segment, leaf);
    return result;
}

static bool lacks_checks(const struct map *map, uint64_t segment, uint64_t reference)
{
    const struct leaf *leaf = cs_table_get(&map->leaves, segment);

    return (reference & REFERENCE_PRESENT) && (!leaf || (leaf->checks & REFERENCE_PRESENT));
}

/* Loads the leaves in one slot of a directory's children from `first` on, with one read. It is only a short
 * cut, and leaves its failures to be met again. */
static void read_ahead(struct map *map, const struct directory *parent, uint64_t first, unsigned slot)
{
    uint64_t end =
        cs_min(cs_min(first + AHEAD_LEAVES, cs_round_up(first + 1, MAP_FANOUT)), map->layout.segments);
    uint64_t wanted[AHEAD_LEAVES];
    size_t count = 0;
    struct leaf *leaf;

    for (uint64_t segment = first; segment < end; segment++) {
        uint64_t reference = parent->children[segment % MAP_FANOUT];

        if (reference_slot(reference) == slot && lacks_checks(map, segment, reference))
            wanted[count++] = segment;
    }
    if (count == 0)
        return;
    map->ahead_range = (struct cs_range){layout_leaf(&map->layout, wanted[0], slot).copy[0],
                                         (wanted[count - 1] + 1 - wanted[0]) * LEAF_BYTES};

    CS_FREED uint8_t *bytes = cs_alloc_aligned(map->ahead_range.length);

    if (device_read(map->mirror->device, bytes, map->ahead_range.length, map->ahead_range.offset) < 0)
        return;
    map->ahead = bytes;
    for (size_t i = 0; i < count; i++)
        get_leaf(map, wanted[i], parent->children[wanted[i] % MAP_FANOUT], MAP_CHECKS, &leaf);
    map->ahead = NULL;
}

/* Reading and changing */

int map_get(struct map *map, uint64_t segment, enum map_detail detail, const struct segment_map **found)
{
    struct path path;
    struct leaf *leaf;
    int result = walk(map, segment, TO_LOOK, &path);

    *found = &map->empty;
    if (result < 0 || reference_is_empty(*path.leaf))
        return result;
    if (detail == MAP_CHECKS_AHEAD && lacks_checks(map, segment, *path.leaf))
        for (unsigned slot = 0; slot < SLOTS; slot++)
            read_ahead(map, path.directories[0], segment, slot);
    result = get_leaf(map, segment, *path.leaf, detail, &leaf);
    leaf->content.unreadable = path.unreadable || hides_something(&leaf->node, *path.leaf);
    *found = &leaf->content;
    return result;
}

int map_set(struct map *map, uint64_t key, const struct block_state *state, enum map_detail detail)
{
    struct path path;
    struct leaf *leaf;
    int result = walk(map, key_segment(key), TO_SET, &path);

    if (result < 0)
        return result;
    result = get_leaf(map, key_segment(key), *path.leaf, detail, &leaf);
    if (result < 0)
        return result;
    leaf->content.blocks[key_index(key)] = *state;
    leaf->content.checks_lost = false;
    leaf->checks = 0;
    map->dirty_leaves += !leaf->node.dirty;
    leaf->node.dirty = true;
    *path.leaf |= REFERENCE_PRESENT; /* map_write() supplies the checksum */
    touch_path(map, &path);
    return 0;
}

int map_check_directories(struct map *map, uint64_t first, uint64_t end)
{
    struct path path;

    for (uint64_t segment = first; segment < end; segment = path.end) {
        int result = walk(map, segment, TO_LOOK, &path);

        if (result < 0 || path.unreadable)
            return result < 0 ? result : -EIO;
    }
    return 0;
}

int map_skip_empty(struct map *map, uint64_t *segment, uint64_t end)
{
    struct path path;

    while (*segment < end) {
        int result = walk(map, *segment, TO_LOOK, &path);

        if (result < 0)
            return result;

        const struct directory *parent = path.directories[0];
        uint64_t stop = cs_min(path.end, end);

        for (*segment = parent ? *segment : stop; *segment < stop; ++*segment)
            if (!reference_is_empty(parent->children[*segment % MAP_FANOUT]))
                return 0;
    }
    return 0;
}

int map_clear(struct map *map, uint64_t first, uint64_t end)
{
    struct path path;

    for (uint64_t segment = first;; segment++) {
        int result = map_skip_empty(map, &segment, end);

        if (result < 0 || segment >= end)
            return result;
        result = walk(map, segment, TO_SET, &path);
        if (result < 0)
            return result;

        const struct leaf *leaf = cs_table_get(&map->leaves, segment);

        *path.leaf = leaf && leaf->node.dirty ? leaf->node.stored_slot : reference_slot(*path.leaf);
        drop_leaf(map, segment);
        touch_path(map, &path);
    }
}

/* Checkpoints */

size_t map_dirty_nodes(const struct map *map)
{
    return map->dirty_leaves + map->dirty_directories;
}

/* Where the parent of a dirty node keeps its reference. Leaves are the children of level 0. */
static uint64_t *reference_in(struct map *map, unsigned parent_level, uint64_t index)
{
    if (parent_level == MAP_LEVELS)
        return &map->root;

    struct directory *parent = cs_table_get(&map->directories[parent_level], index / MAP_FANOUT);

    return &parent->children[index % MAP_FANOUT];
}

static struct cs_table *children_of(struct map *map, unsigned parent_level)
{
    return parent_level == 0 ? &map->leaves : &map->directories[parent_level - 1];
}

/* Nodes that are encoded and wait to be written. */
struct outbox {
    struct mirrored nodes[OUTBOX_NODES];
    size_t count;
    uint8_t *room; /* LEAF_BYTES for each */
};

static int write_outbox(struct map *map, struct outbox *outbox)
{
    size_t count = outbox->count;

    outbox->count = 0;
    return mirror_write_all(map->mirror, outbox->nodes, count);
}

static int write_node(struct map *map, struct outbox *outbox, unsigned parent_level, uint64_t index,
                      const struct node *node)
{
    size_t size = parent_level == 0 ? LEAF_BYTES : PAGE_BYTES;
    unsigned slot = !node->stored_slot;
    struct address address;

    if (parent_level == 0) {
        address = leaf_address(map, index, slot);
        encode_leaf(map, (const struct leaf *)node, slot);
    } else {
        address = directory_address(map, parent_level - 1, index, slot);
        encode_directory(map, (const struct directory *)node);
    }
    *reference_in(map, parent_level, index) = reference_to(map->buffer, PAGE_BYTES, slot);
    cache_page(map, &address);
    outbox->nodes[outbox->count] = (struct mirrored){
        address.disk, memcpy(outbox->room + outbox->count * LEAF_BYTES, map->buffer, size), size};
    return ++outbox->count == OUTBOX_NODES ? write_outbox(map, outbox) : 0;
}

int map_write(struct map *map, uint64_t *root)
{
    CS_FREED uint8_t *room = cs_alloc_aligned(OUTBOX_NODES * LEAF_BYTES);
    struct outbox outbox = {.room = room};
    int result = 0;

    for (unsigned level = 0; level <= MAP_LEVELS && result == 0; level++) {
        const struct cs_table *children = children_of(map, level);
        CS_FREED struct cs_entry *entries = cs_table_sorted(children);

        for (size_t i = 0; i < children->count && result == 0; i++)
            if (((struct node *)entries[i].value)->dirty)
                result = write_node(map, &outbox, level, entries[i].key, entries[i].value);
    }
    *root = map->root;
    return result < 0 ? result : write_outbox(map, &outbox);
}

void map_written(struct map *map)
{
    for (unsigned level = 0; level <= MAP_LEVELS; level++) {
        const struct cs_table *children = children_of(map, level);

        for (size_t i = 0; i < children->capacity; i++) {
            struct node *node = children->slots[i].value;

            if (node && node->dirty)
                *node = (struct node){.stored_slot = !node->stored_slot};
        }
    }
    map->dirty_leaves = 0;
    map->dirty_directories = 0;
}

/* Scrubbing. A dirty node is passed over: the next checkpoint writes it anew. */

int map_scrub_directories(struct map *map)
{
    struct path path;
    int result = 0;

    for (uint64_t segment = 0; segment < map->layout.segments && result == 0; segment = path.end) {
        result = walk(map, segment, TO_LOOK, &path);
        for (unsigned level = 0; level < MAP_LEVELS && result == 0; level++) {
            const struct directory *directory = path.directories[level];
            uint64_t index = index_at(level, segment);
            bool first_visit = segment == first_under(level, index);

            if (!directory || !first_visit || directory->node.dirty || directory->node.unreadable ||
                reference_is_empty(*path.references[level]))
                continue;
            encode_directory(map, directory);
            result = mirror_mend_both(
                map->mirror, layout_directory(&map->layout, level, index, directory->node.stored_slot),
                map->buffer, PAGE_BYTES);
        }
    }
    return result;
}

int map_scrub_leaf(struct map *map, uint64_t segment)
{
    struct path path;
    struct leaf *leaf;
    int result = walk(map, segment, TO_LOOK, &path);

    if (result < 0 || reference_is_empty(*path.leaf))
        return result;
    result = get_leaf(map, segment, *path.leaf, MAP_CHECKS, &leaf);
    if (result < 0 || leaf->node.dirty || leaf->node.unreadable || leaf->content.checks_lost)
        return result;
    encode_leaf(map, leaf, leaf->node.stored_slot);
    return mirror_mend_both(map->mirror, layout_leaf(&map->layout, segment, leaf->node.stored_slot),
                            map->buffer, LEAF_BYTES);
}
