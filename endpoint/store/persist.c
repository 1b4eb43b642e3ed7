/* How a change reaches the disk.
 *
 * The one rule is that nothing which the last commit relies on is overwritten. A page goes straight to its
 * *home*, its fixed position in its segment, if that is not in use, and otherwise into the journal, with the
 * parity that goes with it. So a crash leaves each segment whole and fully protected, as it was before the
 * commit or after. */
#include <errno.h>

#include "common/base/memory.h"
#include "endpoint/store/private.h"

enum {
    DIRTY_NODES_MAX = 1024,
    WRITE_TRIES = 4,
};

/* What the blocks from `first` on that are of one segment need of its leaf. */
static enum map_detail detail_needed(const struct store *store, const struct change *change, size_t first)
{
    size_t last = first + store->layout.width - 1;
    bool has_all_blocks = last < change->block_count &&
                          key_segment(change->blocks[last].key) == key_segment(change->blocks[first].key);

    return has_all_blocks ? MAP_SUMMARIES : MAP_CHECKS;
}

/* With the lock. Blocks go into a leaf unless some of it is unreadable and not replaced by them. */
static int check_leaf(struct store *store, uint64_t segment, enum map_detail detail)
{
    const struct segment_map *map;
    int result = map_get(store->map, segment, detail, &map);

    if (result < 0 || store->options.salvage)
        return result;
    return map->unreadable || (map->checks_lost && detail == MAP_CHECKS) ? MAP_UNREADABLE : 0;
}

static int apply_clear(struct store *store, const struct cs_range *clear)
{
    uint64_t end = clear->offset + clear->length;
    int result = store->options.salvage ? 0 : map_check_directories(store->map, clear->offset, end);

    if (result < 0)
        return result == -EIO ? MAP_UNREADABLE : result;
    store_forget_damage(store, clear->offset, clear->length);
    store_forget_rot(store, clear->offset, clear->length);
    return map_clear(store->map, clear->offset, end);
}

static bool begins_segment(const struct change *change, size_t i)
{
    return i == 0 || key_segment(change->blocks[i].key) != key_segment(change->blocks[i - 1].key);
}

int apply_change(struct store *store, const struct change *change)
{
    CS_LOCKED(&store->lock);
    enum map_detail detail = MAP_CHECKS;
    int result = 0;

    overlay_apply(&store->overlay, change);
    for (size_t i = 0; i < change->clear_count && result == 0; i++)
        result = apply_clear(store, &change->clears[i]);
    for (size_t i = 0; i < change->block_count && result == 0; i++) {
        const struct block_change *block = &change->blocks[i];
        uint32_t known = block->changed ? block->changed : ALL_PAGES; /* all were read, or replaced */

        if (begins_segment(change, i)) {
            detail = detail_needed(store, change, i);
            result = check_leaf(store, key_segment(block->key), detail);
        }
        if (result == 0)
            result = map_set(store->map, block->key, &block->state, detail);
        if (key_index(block->key) < CS_SEGMENT_BLOCKS) {
            store_note_damage(store, block->key, known, known & block->state.summary.lost);
            store_note_rewrite(store, block->key, known & ~block->state.summary.lost);
        }
    }
    for (size_t i = 0; i < change->entry_count; i++)
        catalog_apply(&store->catalog, &change->entries[i]);
    return result;
}

static uint64_t blocks_in_use(const struct segment_map *map)
{
    uint64_t blocks = 0;

    for (unsigned index = 0; index < CS_SEGMENT_BLOCKS; index++)
        blocks |= (uint64_t)(map->blocks[index].summary.written != 0) << index;
    return blocks;
}

/* While a segment fills, its parity changes with every commit. It stays in the journal until then, so that
 * the last commit finds its home free. So does the parity of derived pages, which may never need a home. */
static int choose_journaled(struct store *store, struct change *change, const struct overlay *overlay)
{
    CS_LOCKED(&store->lock);
    const uint64_t all_blocks = (UINT64_C(1) << CS_SEGMENT_BLOCKS) - 1;
    const struct segment_map *map = NULL;
    uint64_t filled = 0;
    bool derives = false;

    for (size_t i = 0; i < change->block_count; i++) {
        struct block_change *block = &change->blocks[i];
        unsigned index = key_index(block->key);

        if (!map || begins_segment(change, i)) {
            int result = map_get(store->map, key_segment(block->key), MAP_SUMMARIES, &map);

            if (result < 0)
                return result;
            filled = blocks_in_use(map);
            derives = false;
        }

        /* The home of a page that is set aside, or looks lost, may still have its bytes. */
        const struct block_summary *old = &map->blocks[index].summary;
        uint32_t occupied = overlay_homes_in_use(overlay, block->key, old->written | old->lost);

        block->placed &= ~occupied; /* a checkpoint has taken them */
        derives |= block->derived != 0;
        if (index < CS_SEGMENT_BLOCKS && block->changed)
            filled |= UINT64_C(1) << index;
        if (block->homeless || map->unreadable ||
            (index >= CS_SEGMENT_BLOCKS && (filled != all_blocks || derives)))
            occupied = ALL_PAGES;
        block->journaled =
            block->changed & block->state.summary.written & occupied & ~block->placed & ~block->derived;
        if (block->changed && !change->keeps_sequences)
            block->state.summary.sequence = store->journal.sequence;
    }
    return 0;
}

static uint64_t record_pages(const struct change *change)
{
    struct journal_body shape = change_shape(change);

    return journal_body_pages(&shape);
}

static bool has_room(struct store *store, const struct change *change)
{
    CS_LOCKED(&store->lock);

    return store->journal_open && record_pages(change) <= journal_free_pages(&store->journal) &&
           map_dirty_nodes(store->map) < DIRTY_NODES_MAX &&
           store->overlay.derived_blocks + change_derived_blocks(change) <= store_derived_blocks_max(store);
}

static int plan(struct store *store, struct change *change, struct cs_error *error)
{
    int result = choose_journaled(store, change, &store->overlay);

    if (result == 0 && has_room(store, change))
        return 0;
    if (result == 0)
        result = choose_journaled(store, change, &(struct overlay){0}); /* as after the checkpoint */
    if (result < 0)
        return store_device_error(store, result, "read", error);
    if (record_pages(change) > journal_capacity_pages(&store->journal))
        return cs_fail(error, CS_INVALID, "the commit is too large for the journal of disk %s",
                       store->label.name);
    return checkpoint_before(store, change, error);
}

static uint32_t pages_for_home(const struct block_change *block)
{
    return block->changed & block->state.summary.written &
           ~(block->journaled | block->derived | block->placed);
}

static int write_home(struct store *store, const struct block_change *blocks, size_t count)
{
    struct gather gather = {.device = store->device};
    unsigned page;

    for (const struct block_change *block = blocks; block < blocks + count; block++) {
        uint64_t home = layout_block(&store->layout, block->key);

        for (uint32_t left = pages_for_home(block); pages_next(&left, &page);)
            gather_add(&gather, block->pages[page], PAGE_BYTES, home + page * PAGE_BYTES);
    }
    return gather_finish(&gather);
}

void persist_ahead(struct store *store, struct change *part)
{
    if (choose_journaled(store, part, &store->overlay) < 0 ||
        write_home(store, part->blocks, part->block_count) < 0)
        return;
    for (size_t i = 0; i < part->block_count; i++)
        part->blocks[i].placed |= pages_for_home(&part->blocks[i]);
}

static void trim_cleared(struct store *store, const struct change *change)
{
    foreach (const struct cs_range *clear, IN_ARRAY(change->clears, change->clear_count)) {
        bool refilled = false;

        for (size_t j = 0; j < change->block_count; j++)
            refilled |= key_segment(change->blocks[j].key) - clear->offset < clear->length;
        if (!refilled && !overlay_pins_any(&store->overlay, clear))
            store->device->ops->trim(store->device, clear->length * store->layout.width * CS_BLOCK_BYTES,
                                     layout_block(&store->layout, block_key(clear->offset, 0)));
    }
}

/* Sectors that could not be written, which another try can avoid. */
struct obstacles {
    bool *at_home; /* for each block */
    uint64_t journal_pages;
};

/* Returns 1, having changed nothing, if it has met one. */
static int try_change(struct store *store, struct change *change, struct obstacles *obstacles,
                      struct cs_error *error)
{
    for (size_t i = 0; i < change->block_count; i++)
        change->blocks[i].homeless = obstacles->at_home[i];
    if (plan(store, change, error) < 0)
        return -1;

    struct journal_body body = change_encode(change, journal_next_body(&store->journal));
    int result = write_home(store, change->blocks, change->block_count);
    bool avoidable = result == -EIO && store->label.local_parity > 0;

    for (size_t i = 0; i < change->block_count && avoidable; i++)
        obstacles->at_home[i] |= write_home(store, &change->blocks[i], 1) < 0;
    if (result == 0) {
        result = journal_prepare(&store->journal, &body);
        obstacles->journal_pages = result == -EIO ? journal_body_pages(&body) + 2 : 0;
    }
    if (result < 0) {
        store_device_error(store, result, "write to", error);
        return result == -EIO && (avoidable || obstacles->journal_pages) ? 1 : -1;
    }
    result = journal_commit(&store->journal, &body);
    if (result == 0)
        result = apply_change(store, change);
    if (result < 0)
        return store_abandon(store, result == MAP_UNREADABLE ? -EIO : result, "commit to", error);
    store_note_sequence(store);
    trim_cleared(store, change);
    return 0;
}

static int write_change(struct store *store, const struct change *change, struct cs_error *error)
{
    CS_FREED bool *at_home = cs_alloc(change->block_count, sizeof *at_home);
    struct obstacles obstacles = {.at_home = at_home};
    uint64_t unwritten = store->mirror.unwritten;
    int result = 1;

    for (unsigned tries = 0; result > 0 && tries < WRITE_TRIES; tries++) {
        /* A try points the blocks into its record, which the next one does not keep. */
        CS_FREED struct block_change *blocks =
            cs_duplicate(change->blocks, change->block_count, sizeof *blocks);
        struct change copy = *change;

        copy.blocks = blocks;
        result = try_change(store, &copy, &obstacles, error);
        if (result > 0 && obstacles.journal_pages > 0) {
            if (checkpoint(store, true, error) < 0)
                return -1;
            journal_skip(&store->journal, obstacles.journal_pages);
        }
    }
    if (result != 0)
        return -1;
    /* A record that lacks a copy of something is not relied on for longer than it takes. */
    if (store->mirror.unwritten != unwritten)
        checkpoint(store, true, &(struct cs_error){0});
    return 0;
}

int persist_change(struct store *store, const struct change *change, struct cs_error *error)
{
    if (change_is_empty(change))
        return 0;

    int result = write_change(store, change, error);

    store->recently_used = true;
    if (result == 0 || error->code != CS_INVALID)
        store_note_trouble(store, result < 0 ? error : NULL);
    return result;
}
