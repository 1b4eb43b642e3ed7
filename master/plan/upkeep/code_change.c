#include "master/plan/upkeep/code_change.h"

#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/records/geometry.h"
#include "master/plan/upkeep/move_selection.h"

struct policy policy_with_code(const struct policy *policy, struct code code)
{
    struct policy next = *policy;

    next.data = next.max_data = code.data;
    next.parity = code.parity;
    next.recodes = true;
    return next;
}

struct recoding recoding_of(const struct index *groups, const struct policy *policy)
{
    struct recoding work = {0};

    for (size_t i = 0; policy->recodes && i < groups->count; i++) {
        const struct group *group = groups->items[i];

        if (!group_is_outdated(policy, &group->record) || group_user_count(group) == 0)
            continue;

        struct tolerance tolerance = group_placed_tolerance(group);

        work.segments += group_used_segments(group);
        if (work.groups == 0 || tolerance.disks < work.lowest.disks)
            work.lowest.disks = tolerance.disks;
        if (work.groups++ == 0 || tolerance.hosts < work.lowest.hosts)
            work.lowest.hosts = tolerance.hosts;
        work.most_parity = (unsigned)cs_max(work.most_parity, group->record.parity);
    }
    return work;
}

static int check_disks(const struct cluster *cluster, struct code code, bool moves, struct cs_error *error)
{
    unsigned budget = cluster->policy.spin.max_spinning;
    unsigned spinning = 1 + code.parity + moves; /* a write, and the disk that a copy reads */

    if (cluster->enlisted < code.data + code.parity) {
        cs_error_set(error, CS_FULL, 0, "it needs %u disks, and %zu are in service", code.data + code.parity,
                     cluster->enlisted);
        return cs_hint(error,
                       "add disks and let them finish their burn-in; one more leaves room for a rebuild");
    }
    if (budget == 0 || budget >= spinning)
        return 0;
    cs_error_set(error, CS_INVALID, 0, "it needs %u disks spinning at once, and max_spinning is %u", spinning,
                 budget);
    return cs_hint(error, "raise --max-spinning");
}

/* Only a bound: the old groups give their room back one by one. */
static int check_room(const struct cluster *cluster, const struct policy *next, uint64_t segments,
                      struct cs_error *error)
{
    uint64_t needed = segments * (next->data + next->parity) / next->data;
    uint64_t room = 0;

    foreach (const struct disk *disk, IN_INDEX(&cluster->disks)) {
        room += disk_is_enlisted(disk) ? disk->space.free_segments : 0;
        foreach (const struct group *group, IN_INDEX(&disk->groups)) {
            unsigned member = (unsigned)group_record_member_on(&group->record, &disk->record.id);

            if (group_is_outdated(next, &group->record))
                room += disk_is_enlisted(disk) ? group_span(&group->record) : 0;
            else if (member < group->record.data)
                room += group->slots[member].free_segments * (next->data + next->parity) / next->data;
        }
    }
    if (needed <= room)
        return 0;
    cs_error_set(error, CS_FULL, 0, "the volumes would take %s of the disks, and there is room for %s",
                 cs_size_text(needed * CS_SEGMENT_BYTES).text, cs_size_text(room * CS_SEGMENT_BYTES).text);
    return cs_hint(error,
                   "add disks (coldstore disk add PATH), or choose more data disks for as many parities");
}

static struct tolerance first_tolerance(const struct cluster *cluster)
{
    CS_AUTO(space_model) model = space_model_of(cluster, cluster->districts[cluster->filling]);
    const struct group_draft *draft = NULL;
    const struct disk *disks[GROUP_MEMBERS_MAX];

    for (size_t i = 0; !draft && i < model.bin_count; i++)
        draft = form_group(&model, &(struct group_request){.first = &model.bins[i]});
    if (!draft)
        return (struct tolerance){0};
    for (unsigned member = 0; member < draft->data + draft->parity; member++)
        disks[member] = draft->bins[member]->disk;
    return tolerance_of(disks, draft->data + draft->parity, draft->data);
}

static int check_change(const struct cluster *cluster, struct code code, bool forced,
                        struct code_change *change, struct cs_error *error)
{
    struct cluster changed = *cluster; /* which only lends what it points to */

    changed.policy = policy_with_code(&cluster->policy, code);
    *change = (struct code_change){.work = recoding_of(&cluster->groups, &changed.policy)};
    if (check_disks(cluster, code, change->work.groups > 0, error) < 0)
        return -1;
    if (change->work.groups == 0)
        return 0;
    if (moves_check_hosts(cluster, error) < 0 ||
        check_room(cluster, &changed.policy, change->work.segments, error) < 0)
        return -1;
    for (size_t i = 0; i < cluster->district_count; i++) {
        if (recoding_check_room(&changed, cluster->districts[i], error) < 0)
            return cs_hint(error, "add disks (coldstore disk add PATH), or delete a volume");
    }
    change->tolerance = first_tolerance(&changed);
    if (forced || code.parity >= change->work.most_parity)
        return 0;
    cs_error_set(error, CS_BUSY, 0, "volumes that survive the loss of %u disks would survive only %u",
                 change->work.most_parity, code.parity);
    return cs_hint(error, "choose as many parities as before; --force weakens the code all the same");
}

int code_change_plan(const struct cluster *cluster, struct code code, bool forced, struct code_change *change,
                     struct cs_error *error)
{
    return check_change(cluster, code, forced, change, error) < 0
               ? cs_wrap(error, "cannot change to code %u+%u", code.data, code.parity)
               : 0;
}
