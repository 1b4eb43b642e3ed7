/* Overwrites the places where former records of the catalog may remain: the journal, and the catalog's slots.
 */
#include "common/base/memory.h"
#include "endpoint/store/private.h"

/* Commits may come between two steps. */
#define STEP_BYTES (32 * CS_MIB)

/* The stretch of the device for one step. The root must be sealed. */
static struct cs_range stretch_of_step(const struct store *store, uint64_t step)
{
    const struct root *root = &store->root;
    uint64_t journal_steps = cs_divide_up(store->label.journal_bytes, STEP_BYTES);

    if (step < COPIES * journal_steps) {
        uint64_t start = step % journal_steps * STEP_BYTES;

        return (struct cs_range){store->layout.journal.copy[step / journal_steps] + start,
                                 cs_min(STEP_BYTES, store->label.journal_bytes - start)};
    }
    step -= COPIES * journal_steps;

    unsigned slot = step % SLOTS;
    bool is_current = !reference_is_empty(root->catalog) && slot == reference_slot(root->catalog);
    uint64_t used = is_current ? root->catalog_bytes : 0;

    return (struct cs_range){layout_catalog(&store->layout, slot).copy[step / SLOTS] + used,
                             store->label.catalog_bytes - used};
}

/* Nothing that it overwrites is needed once the root is sealed, so a crash at any point does no harm. */
static int take_step(struct store *store, uint64_t step, struct cs_error *error)
{
    FAIR_LOCKED(&store->commit_lock);
    uint64_t unwritable = 0;

    if (store_usable(store, error) < 0 || (!store->root.sealed && checkpoint(store, true, error) < 0))
        return -1;

    struct cs_range stretch = stretch_of_step(store, step);
    int result = device_overwrite(store->device, stretch.length, stretch.offset, &unwritable);

    if (result < 0)
        return store_device_error(store, result, "write to", error);
    result = device_flush(store->device);
    if (result < 0)
        return store_abandon(store, result, "flush", error);
    if (stretch.length > 0)
        store->device->ops->trim(store->device, stretch.length, stretch.offset);
    if (unwritable > 0)
        store_notice(store, "some sectors that may hold former records cannot be overwritten");
    return 0;
}

int store_purge(struct store *store, struct cs_error *error)
{
    uint64_t steps = COPIES * (cs_divide_up(store->label.journal_bytes, STEP_BYTES) + SLOTS);

    for (uint64_t step = 0; step < steps; step++)
        if (take_step(store, step, error) < 0)
            return -1;
    return 0;
}
