#include "gateway/storage/upkeep/pack_deletion.h"

#include <stdlib.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "gateway/storage/upkeep/checkpoint.h"

struct retirement {
    struct packs *packs;
    const struct compaction_plan *plan;
};

static bool can_retire(const struct packs *packs, const struct pack *pack)
{
    return pack_is_unused(packs, pack) && !pack_needs_checkpoint(packs, pack);
}

/* On the committer's thread, no commit can be adding a piece to them. */
static int remove_entries(struct transaction *transaction, void *context, struct object_error *error)
{
    const struct retirement *retirement = context;
    struct packs *packs = retirement->packs;
    CS_LOCKED(&packs->lock);
    struct key key;

    (void)error;
    foreach (uint64_t number, IN_POINTERS(retirement->plan->victims, retirement->plan->victim_count)) {
        struct pack *pack = packs_find(packs, number);

        if (!can_retire(packs, pack) || cs_table_get(&transaction->live_changes, number))
            continue;
        pack->retired = true;
        key_start(&key, SPACE_PACK, number);
        view_remove(transaction->view, &key);
        key_start(&key, SPACE_TAIL, number);
        view_remove(transaction->view, &key);
    }
    return 0;
}

/* How many of the victims are unused, and how many of those need a checkpoint. */
static size_t count_unused(struct packs *packs, const struct compaction_plan *plan, size_t *behind)
{
    CS_LOCKED(&packs->lock);
    size_t count = 0;

    foreach (uint64_t number, IN_POINTERS(plan->victims, plan->victim_count)) {
        const struct pack *pack = packs_find(packs, number);

        if (pack_is_unused(packs, pack) && pack_may_be_touched(packs, pack)) {
            *behind += pack_needs_checkpoint(packs, pack);
            count++;
        }
    }
    return count;
}

static struct pack copy_of(struct packs *packs, uint64_t number)
{
    CS_LOCKED(&packs->lock);

    return *packs_find(packs, number);
}

/* Returns whether it has. A pack that is not retired stays, until its entry can be removed. */
static bool delete_volume(struct upkeep *upkeep, uint64_t number)
{
    struct packs *packs = upkeep->packs;
    struct pack_volume volume = copy_of(packs, number).volume;
    struct cs_error error;

    if (!upkeep_may_touch(upkeep, number))
        return false;
    if (packs->backend->ops->remove(packs->backend, &volume, &error) < 0) {
        cs_log("cannot delete pack %s: %s", volume.name, error.message);
        upkeep_leave_alone(upkeep, number, LEAVE_SECONDS);
        return false;
    }

    CS_LOCKED(&packs->lock);
    struct pack *pack = packs_find(packs, number);

    pack->is_deleted = true;
    if (pack->retired)
        packs_forget(packs, pack);
    packs->refused_ms = 0;
    return true;
}

/* Whether the next owner would do without the volume, if nothing more were committed. */
static bool is_dispensable(struct upkeep *upkeep, uint64_t number)
{
    SCOPED_VIEW struct view *view = index_read(upkeep->index);
    struct pack_entry stored = {0};
    bool is_closed = pack_entry_get(view, number, &stored)
                         ? stored.closed
                         : number <= last_pack_get(view) || copy_of(upkeep->packs, number).entry.row_set;
    CS_LOCKED(&upkeep->packs->lock);
    const struct pack *pack = packs_find(upkeep->packs, number);

    return is_closed && view_check(view, CS_IGNORED) == 0 && !pack->is_deleted &&
           can_retire(upkeep->packs, pack);
}

/* The log has no room for the commit that removes entries, so one volume goes first and makes room for a log
 * pack. A commit that was under way, or is in doubt, could give that volume a piece. So the pack has to have
 * been unused both before and after the committer's refusal, and the committer must not have broken down. */
static bool delete_one_ahead(struct upkeep *upkeep, const struct compaction_plan *plan,
                             const bool *was_unused)
{
    if (committer_figures(upkeep->committer).broken)
        return false;
    for (size_t i = 0; i < plan->victim_count; i++)
        if (was_unused[i] && is_dispensable(upkeep, plan->victims[i]) &&
            delete_volume(upkeep, plan->victims[i]))
            return true;
    return false;
}

static bool *find_unused(struct packs *packs, const struct compaction_plan *plan)
{
    CS_LOCKED(&packs->lock);
    bool *unused = cs_alloc(plan->victim_count, sizeof *unused);

    for (size_t i = 0; i < plan->victim_count; i++)
        unused[i] = pack_is_unused(packs, packs_find(packs, plan->victims[i]));
    return unused;
}

bool delete_packs(struct upkeep *upkeep, const struct compaction_plan *plan, bool may_checkpoint)
{
    struct change change = {.claim = CLAIM_UPKEEP,
                            .decide = remove_entries,
                            .context = &(struct retirement){upkeep->packs, plan}};
    struct object_error error;
    size_t behind = 0;
    bool deleted = false;

    if (plan->victim_count == 0)
        return false;
    packs_refresh_power(upkeep->packs, upkeep->second_ms / 10);

    size_t count = count_unused(upkeep->packs, plan, &behind);

    if (upkeep->stopping || count == (may_checkpoint ? 0 : behind))
        return false;
    if (may_checkpoint && behind > 0 && checkpoint_write(upkeep, &error.cause) < 0 && !upkeep->stopping)
        cs_log("%s", error.cause.message);

    CS_FREED bool *was_unused = find_unused(upkeep->packs, plan);

    if (committer_change(upkeep->committer, &change, upkeep_deadline(upkeep), &error) < 0)
        return error.refusal == REFUSED_FULL && delete_one_ahead(upkeep, plan, was_unused);
    foreach (uint64_t number, IN_POINTERS(plan->victims, plan->victim_count))
        deleted |= copy_of(upkeep->packs, number).retired && delete_volume(upkeep, number);
    return deleted;
}
