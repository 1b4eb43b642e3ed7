#include "master/plan/volume_lifecycle.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/records/archive_volume.h"
#include "common/records/gateway_report.h"
#include "common/records/geometry.h"
#include "master/plan/encryption.h"
#include "master/state/assignment.h"
#include "master/state/spin_status.h"
#include "master/state/volume_status.h"

/* `count` volumes are made together. */
static int check_creation(const struct cluster *cluster, const struct creation *creation, size_t count,
                          struct cs_error *error)
{
    if (index_find(&cluster->volumes, creation->name)) {
        cs_error_set(error, CS_EXISTS, 0, "a volume named %s already exists", creation->name);
        return cs_hint(error, "choose another name");
    }
    if (cluster_check_holder(cluster, creation->service, &creation->holder, error) < 0)
        return -1;
    if (cluster->last_target_id + count > INT_MAX)
        return cs_fail(error, CS_FULL, "the cluster has run out of target numbers");
    return encryption_check_creation(cluster, error);
}

/* Moves the allocation's extents into the record, and its groups into `groups`. */
static void take_over(struct allocation *allocation, struct volume_record *record, struct new_groups *groups)
{
    for (size_t i = 0; i < allocation->extents.count; i++)
        *CS_APPEND(record->extents, record->extent_count) = allocation->extents.items[i];
    *groups = allocation->groups;
    allocation->groups = (struct new_groups){0};
}

static const struct group_record *group_under(const struct cluster *cluster, const struct new_groups *groups,
                                              const struct extent *extent)
{
    const struct group *group = cluster_group_of(cluster, extent);

    for (size_t i = 0; !group && i < groups->count; i++)
        if (cs_id_equal(&groups->items[i].record.id, &extent->group))
            return &groups->items[i].record;
    return group ? &group->record : NULL;
}

static int check_budget(const struct cluster *cluster, const struct allocation_request *request,
                        const struct allocation *allocation, struct cs_error *error)
{
    size_t stripe = cs_max(request->stripe, 1);

    for (size_t row = 0; row < allocation->extents.count; row += stripe) {
        CS_AUTO(index) disks = index_like(&cluster->disks_by_id);

        for (const struct extent *extent = &allocation->extents.items[row];
             extent < allocation->extents.items + row + stripe; extent++) {
            const struct group_record *group = group_under(cluster, &allocation->groups, extent);

            index_include(&disks, index_find(&cluster->disks_by_id,
                                             group ? &group->members[extent->slot].disk : &extent->disk));
            for (unsigned i = 0; group && request->protect == PROTECT_SYNC && i < group->parity; i++)
                index_include(&disks,
                              index_find(&cluster->disks_by_id, &group->members[group->data + i].disk));
        }
        if (power_check_set(&cluster->policy, &disks, request->protect, error) < 0)
            return -1;
    }
    return 0;
}

static struct allocation_request request_of(const struct cluster *cluster, const struct creation *creation)
{
    return (struct allocation_request){
        .segments = cs_divide_up(creation->size, CS_SEGMENT_BYTES),
        .protect = creation->protect_given ? creation->protect : default_protection(cluster),
        .stripe = (unsigned)cs_max(creation->stripe, 1),
        .service = creation->service,
        .near_host = creation->near_host,
        .near_rack = creation->near_rack,
        .exclusions = creation->exclusions,
    };
}

/* With no extents yet. */
static struct volume_record first_record(const struct cluster *cluster, const struct creation *creation,
                                         const struct allocation_request *request, const struct host *host,
                                         unsigned target_id)
{
    struct volume_record record = {
        .id = creation->id,
        .size = creation->size,
        .created = creation->time,
        .revision = FIRST_REVISION,
        .target_id = target_id,
        .protect = request->protect,
        .key = encryption_new_key(cluster, &creation->id),
        .stripe = request->stripe,
    };

    CS_COPY(record.name, creation->name);
    CS_COPY(record.service, creation->service);
    CS_COPY(record.host, host->record.name);
    return record;
}

int volume_plan_create(const struct cluster *cluster, const struct creation *creation,
                       struct volume_record *next, struct new_groups *groups, struct cs_error *error)
{
    CS_AUTO(allocation) allocation = {0};
    struct allocation_request request = request_of(cluster, creation);

    if (check_creation(cluster, creation, 1, error) < 0)
        return -1;
    if (allocate(cluster, &request, &allocation, error) < 0 ||
        check_budget(cluster, &request, &allocation, error) < 0)
        return cs_wrap(error, "volume %s of %s", creation->name, cs_size_text(creation->size).text);
    *next = first_record(cluster, creation, &request, allocation.host, cluster->last_target_id + 1);
    take_over(&allocation, next, groups);
    return 0;
}

void volume_records_clear(struct volume_records *records)
{
    for (size_t i = 0; i < records->count; i++)
        volume_record_clear(&records->items[i]);
    free(records->items);
    *records = (struct volume_records){0};
}

struct cs_id row_set_volume_id(const struct row_set_creation *creation, size_t index)
{
    return index == 0 ? creation->each.id : cs_id_derive(&creation->each.id, (uint8_t)index);
}

static struct creation creation_in_set(const struct row_set_creation *set, size_t index)
{
    struct creation creation = set->each;

    creation.id = row_set_volume_id(set, index);
    CS_COPY(creation.name, set->names[index]);
    return creation;
}

int volume_plan_row_set(const struct cluster *cluster, const struct row_set_creation *creation,
                        struct volume_records *next, struct new_groups *groups, struct cs_error *error)
{
    CS_AUTO(allocation) allocation = {0};
    struct row_set_request request = {request_of(cluster, &creation->each),
                                      cs_max(cs_divide_up(creation->least_size, CS_SEGMENT_BYTES), 1),
                                      (unsigned)creation->count};

    request.each.protect = PROTECT_SYNC;
    for (size_t i = 0; i < creation->count; i++) {
        struct creation one = creation_in_set(creation, i);

        if (check_creation(cluster, &one, creation->count, error) < 0)
            return -1;
    }
    if (allocate_row_set(cluster, &request, &allocation, error) < 0)
        return -1;
    for (unsigned i = 0; i < allocation.extents.count; i++) {
        struct creation one = creation_in_set(creation, i);
        struct volume_record *record = CS_APPEND(next->items, next->count);

        one.size = cs_min(one.size, allocation.extents.items[i].segments * CS_SEGMENT_BYTES);
        *record =
            first_record(cluster, &one, &request.each, allocation.host, cluster->last_target_id + 1 + i);
        *CS_APPEND(record->extents, record->extent_count) = allocation.extents.items[i];
    }
    *groups = allocation.groups;
    allocation.groups = (struct new_groups){0};
    return 0;
}

static struct volume_record next_revision(const struct volume *volume)
{
    struct volume_record next = volume_record_copy(&volume->record);

    next.revision++;
    return next;
}

struct volume_record volume_plan_access(const struct volume *volume, const struct cs_id *login,
                                        const struct allow_list *allowed)
{
    struct volume_record next = next_revision(volume);

    next.login = *login;
    allow_list_clear(&next.allowed);
    next.allowed = allow_list_copy(allowed);
    return next;
}

int volume_plan_rename(const struct cluster *cluster, const struct volume *volume, const char *name,
                       struct volume_record *next, struct cs_error *error)
{
    const char *service = volume->record.service;

    if (archive_of_service(service) || strcmp(service, GATEWAY_SERVICE) == 0)
        return cs_fail(error, CS_INVALID, "volume %s belongs to service %s, which finds it by its name",
                       volume->record.name, service);
    if (index_find(&cluster->volumes, name)) {
        cs_error_set(error, CS_EXISTS, 0, "a volume named %s already exists", name);
        return cs_hint(error, "choose another name");
    }
    *next = next_revision(volume);
    CS_COPY(next->name, name);
    return 0;
}

static int check_growth(const struct volume *volume, uint64_t size, struct cs_error *error)
{
    const struct volume_record *record = &volume->record;

    if (size < record->size) {
        cs_error_set(error, CS_INVALID, 0, "volume %s has %s, and a volume cannot shrink", record->name,
                     cs_size_text(record->size).text);
        return cs_hint(error, "give the new total size, not the amount to add");
    }
    if (host_check_up(volume->host, error) < 0)
        return -1;
    if (volume_record_has_fresh(record))
        return cs_fail(error, CS_UNAVAILABLE, "volume %s is still being created or grown", record->name);
    return 0;
}

static uint64_t segments_lacking(const struct volume_record *record, uint64_t size)
{
    uint64_t segments = cs_divide_up(size, CS_SEGMENT_BYTES);

    for (size_t i = 0; i < record->extent_count; i++)
        segments -= cs_min(segments, record->extents[i].segments);
    return segments;
}

static bool has_been_heard(const struct cluster *cluster, const struct disk *disk)
{
    return disk_is_online(disk) || disk->record.state == DISK_EXPIRED ||
           disk->record.vouched == lineage_voucher(&cluster->lineage);
}

static bool any_holder_was_heard(const struct cluster *cluster, const struct extent *extent)
{
    const struct group *group = cluster_group_of(cluster, extent);

    for (unsigned member = 0; group && member < group_width(&group->record); member++)
        if (member_keeps(&group->record, member, extent) && has_been_heard(cluster, group->disks[member]))
            return true;
    return has_been_heard(cluster, cluster_disk_of(cluster, extent));
}

/* Disks that missed a rescue may hold a growth that the records lack, and new extents would hide it. */
static int check_size_is_known(const struct cluster *cluster, const struct volume_record *volume,
                               struct cs_error *error)
{
    for (size_t i = 0; cluster->lineage.origin > 0 && i < volume->extent_count; i++) {
        if (any_holder_was_heard(cluster, &volume->extents[i]))
            continue;
        cs_error_set(error, CS_FAILED, 0,
                     "volume %s may be larger than its record says: disk %s was not "
                     "there for the last rescue, and is not online",
                     volume->name, cluster_disk_of(cluster, &volume->extents[i])->record.name);
        return cs_hint(error, "bring the disk back, or give it up with: coldstore disk fail");
    }
    return 0;
}

int volume_plan_grow(const struct cluster *cluster, const struct volume *volume, uint64_t size,
                     struct volume_record *next, struct new_groups *groups, struct cs_error *error)
{
    CS_AUTO(allocation) allocation = {0};
    const struct volume_record *record = &volume->record;
    struct allocation_request request = {.segments = segments_lacking(record, size),
                                         .protect = record->protect,
                                         .stripe = record->stripe,
                                         .service = record->service,
                                         .growing = volume};

    if (check_growth(volume, size, error) < 0 || check_size_is_known(cluster, record, error) < 0)
        return -1;
    if (request.segments > 0 && allocate(cluster, &request, &allocation, error) < 0)
        return cs_wrap(error, "%s more for volume %s", cs_size_text(size - record->size).text, record->name);
    *next = next_revision(volume);
    next->size = size;
    next->former_size = request.segments > 0 ? record->size : 0;
    take_over(&allocation, next, groups);
    return 0;
}

static bool is_dead(const struct cluster *cluster, const struct volume *volume, const struct extent *extent)
{
    const struct group *group = cluster_group_of(cluster, extent);
    const struct disk *disk = cluster_disk_of(cluster, extent);

    if (group)
        return group_user_count(group) == (volume->record.deleting ? 0 : 1);
    return disk->record.state == DISK_EXPIRED && disk->away;
}

bool volume_has_dead_extents(const struct cluster *cluster, const struct volume *volume)
{
    for (size_t i = 0; i < volume->record.extent_count; i++)
        if (is_dead(cluster, volume, &volume->record.extents[i]))
            return true;
    return false;
}

struct volume_record volume_plan_delete(const struct cluster *cluster, const struct volume *volume)
{
    struct volume_record next = next_revision(volume);

    next.deleting = true;
    next.key = (struct sealed_key){0};
    free(next.extents);
    next.extents = NULL;
    next.extent_count = 0;
    next.move = (struct volume_move){0};
    for (size_t i = 0; i < volume_record_places(&volume->record); i++)
        if (!is_dead(cluster, volume, volume_record_place(&volume->record, i)))
            *CS_APPEND(next.extents, next.extent_count) = *volume_record_place(&volume->record, i);
    return next;
}

/* Disks of other hosts keep the record too, and a rescue would bring it back from one that is not told. */
static bool is_forgotten(const struct cluster *cluster, const struct volume *volume)
{
    /* Its exporter cannot vouch for a disk on another host. */
    for (size_t i = 0; i < volume->record.extent_count; i++) {
        const struct disk *disk = cluster_disk_of(cluster, &volume->record.extents[i]);

        if (volume->record.protect == PROTECT_LOCAL && disk->host != volume->host && !disk_is_online(disk))
            return false;
    }
    return hosts_have_stored(cluster, hosts_told_of_volume(cluster, volume), volume->serial,
                             &volume->record.id);
}

enum volume_step volume_step_due(const struct cluster *cluster, const struct volume *volume)
{
    const struct volume_record *record = &volume->record;

    if (!volume->report || !host_has_seen(cluster, volume->host, volume->serial))
        return STEP_NONE;

    bool carried_out = volume->report->revision == record->revision;

    if (record->deleting)
        return carried_out && is_forgotten(cluster, volume) ? STEP_REMOVE : STEP_NONE;
    if (!volume_record_has_fresh(record))
        return STEP_NONE;
    if (carried_out)
        return STEP_CONFIRM;
    return volume_problem(cluster, volume) ? STEP_UNDO : STEP_NONE;
}

static bool continues(const struct extent *row, const struct extent *above, size_t stripe)
{
    for (size_t i = 0; i < stripe; i++)
        if (!cs_id_equal(&row[i].disk, &above[i].disk) || !cs_id_equal(&row[i].group, &above[i].group) ||
            row[i].slot != above[i].slot || row[i].fresh != above[i].fresh ||
            row[i].start != above[i].start + above[i].segments)
            return false;
    return true;
}

void volume_join_rows(struct volume_record *record)
{
    size_t stripe = cs_max(record->stripe, 1);
    size_t count = 0;

    for (size_t at = 0; at < record->extent_count; at += stripe) {
        const struct extent *row = &record->extents[at];
        bool joins = count > 0 && continues(row, &record->extents[count - stripe], stripe);

        for (size_t i = 0; i < stripe; i++) {
            if (joins)
                record->extents[count - stripe + i].segments += row[i].segments;
            else
                record->extents[count++] = row[i];
        }
    }
    record->extent_count = count;
}

struct volume_record volume_plan_confirm(const struct volume *volume)
{
    struct volume_record next = next_revision(volume);

    for (size_t i = 0; i < next.extent_count; i++)
        next.extents[i].fresh = false;
    volume_join_rows(&next);
    next.former_size = 0;
    return next;
}

/* Fresh extents were never served, so nothing is lost with them. */
struct volume_record volume_plan_undo(const struct cluster *cluster, const struct volume *volume)
{
    if (volume->record.extents[0].fresh)
        return volume_plan_delete(cluster, volume);

    struct volume_record next = next_revision(volume);

    volume_record_drop_fresh(&next);
    return next;
}

struct volume_record volume_plan_leftovers(const struct cluster *cluster, const struct volume *volume)
{
    struct volume_record leftovers = volume_record_copy(&volume->record);

    leftovers.id = cs_id_random();
    leftovers.revision = FIRST_REVISION;
    leftovers.target_id = (unsigned)cs_min(cluster->last_target_id + 1, INT_MAX);
    leftovers.deleting = true;
    leftovers.move = (struct volume_move){0};
    leftovers.extent_count = 0;
    for (size_t i = 0; !volume->record.extents[0].fresh && i < volume->record.extent_count; i++)
        if (volume->record.extents[i].fresh && extent_is_in_group(&volume->record.extents[i]))
            leftovers.extents[leftovers.extent_count++] = volume->record.extents[i];
    return leftovers;
}

struct volume *volume_with_step(const struct cluster *cluster, const struct host *host)
{
    for (size_t i = 0; i < host->volumes.count; i++)
        if (volume_step_due(cluster, host->volumes.items[i]) != STEP_NONE)
            return host->volumes.items[i];
    return NULL;
}
