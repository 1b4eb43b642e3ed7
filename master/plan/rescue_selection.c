#include "master/plan/rescue_selection.h"

#include <stdlib.h>

#include "common/base/memory.h"

void rescue_selection_clear(struct rescue_selection *selection)
{
    for (size_t i = 0; i < selection->count; i++)
        volume_record_clear(&selection->candidates[i].record);
    free(selection->candidates);
    index_clear(&selection->groups);
}

static void replace(struct index *index, const void *known, void *record)
{
    if (known)
        index_remove(index, known);
    index_add(index, record);
}

/* Groups */

static void offer_group(struct index *groups, struct group_record *group)
{
    const struct group_record *known = index_find(groups, &group->id);

    if (!known || group_record_is_newer(group, known))
        replace(groups, known, group);
}

static void select_groups(struct rescue_selection *selection)
{
    for (size_t i = 0; i < selection->inventory->count; i++)
        for (size_t j = 0; j < selection->inventory->findings[i].group_count; j++)
            offer_group(&selection->groups, &selection->inventory->findings[i].groups[j]);
    foreach (struct group *group, IN_INDEX(&selection->former->groups))
        offer_group(&selection->groups, &group->record);
}

/* A group that is still forming would be cleared, and may since have been formed and written. */
const struct group_record *sound_group(const struct rescue_selection *selection, const struct extent *extent)
{
    const struct group_record *group = index_find(&selection->groups, &extent->group);

    return group && !group->forming && !group->deleting && extent->slot < group->data ? group : NULL;
}

/* Volumes */

/* What the disks that were found say of a volume. */
struct evidence {
    bool kept;
    bool kept_since;     /* by a disk that may know more than the former records */
    uint64_t kept_until; /* the latest change that any of those that keep it knows of */
    bool lacked;         /* by a disk that should keep it */
    uint64_t lacked_at;  /* the same for those, where the extent had been served */
};

/* One that is behind the former records is an old copy, and proves nothing. */
static void ask_holder(const struct rescue_selection *selection, const struct cs_id *id,
                       const struct volume_record *volume, const struct extent *extent,
                       struct evidence *evidence)
{
    const struct finding *finding = inventory_disk(selection->inventory, id);
    const struct disk *former = index_find(&selection->former->disks_by_id, id);

    if (!finding || finding_volume(finding, &volume->id) ||
        (former && finding->disk.written < former->record.written))
        return;
    evidence->lacked = true;
    if (!extent->fresh)
        evidence->lacked_at = cs_max(evidence->lacked_at, finding->mark.change);
}

static struct evidence evidence_on(const struct rescue_selection *selection,
                                   const struct volume_record *volume)
{
    struct evidence evidence = {0};

    foreach (const struct finding *finding,
             IN_ARRAY(selection->inventory->findings, selection->inventory->count)) {
        if (!finding_volume(finding, &volume->id))
            continue;
        evidence.kept = true;
        evidence.kept_since |= lineage_judge(&selection->former->lineage, &finding->mark) != MARK_KNOWN;
        evidence.kept_until = cs_max(evidence.kept_until, finding->mark.change);
    }
    foreach (const struct extent *extent, IN_ARRAY(volume->extents, volume->extent_count)) {
        const struct group_record *group = sound_group(selection, extent);

        ask_holder(selection, &extent->disk, volume, extent, &evidence);
        for (unsigned member = 0; group && member < group_width(group); member++)
            if (member_keeps(group, member, extent) && !group->members[member].stale)
                ask_holder(selection, &group->members[member].disk, volume, extent, &evidence);
    }
    return evidence;
}

/* A disk that was away still has the record. A local volume's disks do not vouch for each other. */
static bool was_deleted(const struct rescue_selection *selection, const struct volume_record *volume,
                        const struct evidence *evidence)
{
    if (!evidence->kept)
        return evidence->lacked;
    if (!evidence->kept_since && !index_find(&selection->former->volumes_by_id, &volume->id))
        return true;
    return volume->protect != PROTECT_LOCAL && evidence->kept_until > 0 &&
           evidence->lacked_at > evidence->kept_until;
}

static bool lacks_group(const struct rescue_selection *selection, const struct volume_record *volume)
{
    for (size_t i = 0; i < volume->extent_count; i++)
        if (extent_is_in_group(&volume->extents[i]) && !sound_group(selection, &volume->extents[i]))
            return true;
    return false;
}

/* Fresh extents may have been served under a record that these disks missed, so they are kept as they are.
 * If they were not, they hold zeros or give errors: space is free only once it is discarded, and a disk
 * serves only what it has claimed. */
static void enlist(struct rescue_selection *selection, const struct volume_record *found)
{
    struct candidate *candidate = CS_APPEND(selection->candidates, selection->count);
    struct volume_record *record = &candidate->record;
    struct evidence evidence = evidence_on(selection, found);

    *record = volume_record_copy(found);
    record->move = (struct volume_move){0}; /* at every stage, the volume's own extents are right */
    if (lacks_group(selection, record) && !record->extents[0].fresh)
        volume_record_drop_fresh(record);
    if (lacks_group(selection, record))
        candidate->refusal =
            "a group that it lies in was deleted, was never formed, or is on no disk that was found";
    if (was_deleted(selection, found, &evidence))
        candidate->refusal = "it has been deleted";
    for (size_t i = 0; i < record->extent_count; i++)
        record->extents[i].fresh = false;
    record->former_size = 0;
    candidate->doubted = evidence.lacked || !evidence.kept;
}

static int compare_age(const void *a, const void *b)
{
    const struct volume_record *first = &((const struct candidate *)a)->record;
    const struct volume_record *second = &((const struct candidate *)b)->record;

    if (first->created != second->created)
        return first->created > second->created ? -1 : 1;
    return (first->target_id < second->target_id) - (first->target_id > second->target_id);
}

/* The former record may be of a grow that never reached a disk, or be ahead only by moves, which the disks
 * are not told of. */
static bool outranks_disks(const struct volume_record *former, const struct volume_record *found)
{
    return former->deleting || (former->revision > found->revision && former->size == found->size &&
                                former->moved >= found->moved && !volume_record_has_fresh(former));
}

/* A volume never shrinks and no move is undone, but a rescue without some disk raises the revision of what it
 * knows. */
static bool supersedes(const struct volume_record *found, const struct volume_record *known)
{
    if (found->deleting == known->deleting &&
        volume_record_served_size(found) != volume_record_served_size(known))
        return volume_record_served_size(found) > volume_record_served_size(known);
    if (found->deleting == known->deleting && found->moved != known->moved)
        return found->moved > known->moved;
    return found->revision > known->revision;
}

static struct index newest_volumes(const struct rescue_selection *selection)
{
    struct index volumes = index_by_id(offsetof(struct volume_record, id));

    for (size_t i = 0; i < selection->inventory->count; i++) {
        for (size_t j = 0; j < selection->inventory->findings[i].volume_count; j++) {
            struct volume_record *found = &selection->inventory->findings[i].volumes[j];
            const struct volume_record *known = index_find(&volumes, &found->id);

            if (!known || supersedes(found, known))
                replace(&volumes, known, found);
        }
    }
    foreach (struct volume *volume, IN_INDEX(&selection->former->volumes_by_id)) {
        struct volume_record *former = &volume->record;
        const struct volume_record *found = index_find(&volumes, &former->id);

        if (!found || outranks_disks(former, found))
            replace(&volumes, found, former);
    }
    return volumes;
}

void name_after_id(char *name, const char *stem, const struct cs_id *id)
{
    CS_FREED char *text = cs_sprintf("%.24s-%.13s", stem, cs_id_text(id).text);

    cs_format(name, CS_NAME_SIZE, "%s", text);
}

/* Beside former records both may be in use: a name that was given since is free in an old copy. */
static void part_namesakes(struct rescue_selection *selection)
{
    CS_AUTO(index) named = index_by_name(offsetof(struct candidate, record.name));

    foreach (struct candidate *candidate, IN_ARRAY(selection->candidates, selection->count)) {
        if (candidate->refusal || candidate->record.deleting)
            continue;
        if (index_find(&named, candidate->record.name) && selection->former->disks.count > 0)
            name_after_id(candidate->record.name, candidate->record.name, &candidate->record.id);
        if (index_find(&named, candidate->record.name))
            candidate->refusal = "a later volume has its name";
        else
            index_add(&named, candidate);
    }
}

/* A deleted local volume is among the candidates, so that its disks let go of it. */
struct rescue_selection rescue_select(const struct cluster *former, const struct inventory *inventory,
                                      const struct index *hosts, uint64_t time)
{
    struct rescue_selection selection = {.former = former,
                                         .inventory = inventory,
                                         .hosts = hosts,
                                         .groups = index_by_id(offsetof(struct group_record, id)),
                                         .time = time};
    CS_AUTO(index) volumes = newest_volumes(&selection);

    select_groups(&selection);
    foreach (const struct volume_record *volume, IN_INDEX(&volumes))
        if (!volume->deleting || (volume->protect == PROTECT_LOCAL && volume->extent_count > 0))
            enlist(&selection, volume);
    if (selection.count > 0)
        qsort(selection.candidates, selection.count, sizeof *selection.candidates, compare_age);
    part_namesakes(&selection);
    return selection;
}
