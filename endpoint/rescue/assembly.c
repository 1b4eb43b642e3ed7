#include "endpoint/rescue/assembly.h"

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "endpoint/codec/signature.h"
#include "endpoint/group/dispatcher.h"
#include "endpoint/rescue/keys.h"
#include "endpoint/rescue/lost_region.h"
#include "endpoint/volume/group_region.h"
#include "endpoint/volume/local_region.h"

#define HOST "rescue"

struct assembly {
    struct group_env env;
    const struct standalone_disks *standalone;
    const struct volume_record *const *records;
    size_t count;
    uint64_t repaired_before;
    bool without_surrogate;
    const struct volume_record *written_off; /* whose extents that are out of reach have been reported */
    struct group_record *groups;
    size_t group_count;
    struct own_disk *disks; /* one that was not given is there too, and never online */
    size_t disk_count;
    struct dispatcher *dispatcher;
    struct volume **volumes; /* each is NULL until it is asked for */
};

static struct group_record *find_group(const struct assembly *assembly, const struct cs_id *id)
{
    for (size_t i = 0; i < assembly->group_count; i++)
        if (cs_id_equal(&assembly->groups[i].id, id))
            return &assembly->groups[i];
    return NULL;
}

static void exchange(struct group_env *env, struct call *calls, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        dispatcher_serve(((struct assembly *)env)->dispatcher, &calls[i].request, &calls[i].reply);
        calls[i].answered = true;
    }
}

static int revise(struct group_env *env, const struct group_record *proposal, struct group_record *current,
                  struct cs_error *error)
{
    struct group_record *group = find_group((struct assembly *)env, &proposal->id);
    bool accepted = group_record_revise(group, proposal);

    (void)error;
    *current = *group;
    return accepted;
}

static int64_t now_ms(struct group_env *env)
{
    (void)env;
    return cs_now_ms();
}

static bool give_up(struct group_env *env)
{
    (void)env;
    return false;
}

static void ignore(struct group_env *env, const char *text)
{
    (void)env;
    (void)text;
}

static void add_disk(struct assembly *assembly, const struct cs_id *id)
{
    const struct standalone_disk *disk = standalone_disks_find(assembly->standalone, id);

    for (size_t i = 0; i < assembly->disk_count; i++)
        if (cs_id_equal(&assembly->disks[i].id, id))
            return;
    *CS_APPEND(assembly->disks, assembly->disk_count) =
        (struct own_disk){*id, disk ? disk_share(disk->disk) : disk_new(cs_id_text(id).text)};
}

static void add_group(struct assembly *assembly, const struct cs_id *id)
{
    const struct group_record *found = standalone_disks_group(assembly->standalone, id);

    if (!found || find_group(assembly, id))
        return;

    struct group_record *group = CS_APPEND(assembly->groups, assembly->group_count);

    *group = *found;
    group_record_keep_parked(group);
    for (size_t i = group->lag_count; i-- > 0;) {
        if (!standalone_disks_find(assembly->standalone, &group->members[group->lags[i].surrogate].disk)) {
            assembly->without_surrogate = true;
            group->lags[i] = group->lags[--group->lag_count];
        }
    }
    CS_COPY(group->host, HOST);
    for (unsigned member = 0; member < group_width(group); member++)
        add_disk(assembly, &group->members[member].disk);
}

static bool has_member(const struct assembly *assembly, const struct group_record *group, unsigned member)
{
    return !group->members[member].stale &&
           standalone_disks_find(assembly->standalone, &group->members[member].disk);
}

/* Whether no read of it can find data. One that is within reach may still fail. */
static bool is_out_of_reach(const struct assembly *assembly, const struct volume_record *record,
                            const struct extent *extent)
{
    const struct standalone_disk *disk = standalone_disks_find(assembly->standalone, &extent->disk);
    const struct group_record *group = find_group(assembly, &extent->group);
    unsigned members = 0;

    if (!group)
        return !disk || !claims_serve(&disk->claims, &record->id, extent);
    foreach (const struct lag_record *parked, IN_ARRAY(group->lags, group->lag_count))
        if (parked->slot == extent->slot)
            return false;
    for (unsigned member = 0; member < group_width(group); member++)
        members += has_member(assembly, group, member);
    return members < group->data &&
           (extent->slot >= group->data || !has_member(assembly, group, extent->slot));
}

void assembly_write_off(struct assembly *assembly, size_t index, struct cs_ranges *lost)
{
    const struct volume_record *record = assembly->records[index];

    assembly->written_off = record;
    for (size_t i = 0; i < record->extent_count; i++)
        if (is_out_of_reach(assembly, record, &record->extents[i]))
            volume_record_locate(record, i, 0, record->extents[i].segments * CS_SEGMENT_BYTES, lost);
    cs_ranges_remove(lost, volume_record_served_size(record), INT64_MAX);
}

static struct region *region_for(void *context, const struct volume_record *record,
                                 const struct extent *extent)
{
    const struct assembly *assembly = context;

    if (assembly->written_off && cs_id_equal(&assembly->written_off->id, &record->id) &&
        is_out_of_reach(assembly, record, extent))
        return lost_region_new(extent);

    const struct standalone_disk *disk = standalone_disks_find(assembly->standalone, &extent->disk);
    struct route *route = dispatcher_route(assembly->dispatcher, &extent->group);
    struct cs_error why;

    if (route) {
        struct region *region = group_region_new(route, extent, 0);

        route_drop(route);
        return region;
    }
    if (disk && claims_serve(&disk->claims, &record->id, extent))
        return local_region_new(disk->disk, ANY_OPENING, extent);
    cs_fail(&why, CS_DAMAGED, "its disks are not among these");
    return absent_region_new(extent, &why);
}

static uint64_t repaired_blocks(const struct standalone_disks *standalone)
{
    struct store_status status;
    uint64_t blocks = 0;

    for (size_t i = 0; i < standalone->count; i++) {
        standalone_disk_status(standalone->disks[i], &status);
        blocks += status.repaired_blocks;
    }
    return blocks;
}

struct assembly *assembly_new(const struct standalone_disks *standalone,
                              const struct volume_record *const *records, size_t count)
{
    static const struct group_env_ops ops = {exchange, revise, now_ms, give_up, ignore, NULL};
    struct assembly *assembly = cs_alloc(1, sizeof *assembly);
    struct cs_error only_for_deleting;

    assembly->env.ops = &ops;
    assembly->env.is_rescue = true;
    assembly->env.signer = signer_new();
    assembly->standalone = standalone;
    assembly->records = records;
    assembly->count = count;
    assembly->volumes = cs_alloc(count + 1, sizeof(struct volume *));
    assembly->repaired_before = repaired_blocks(standalone);
    foreach (const struct volume_record *record, IN_POINTERS(records, count))
        for (size_t i = 0; i < record->extent_count; i++)
            add_group(assembly, &record->extents[i].group);
    assembly->dispatcher = dispatcher_new(&assembly->env, HOST);
    dispatcher_assign(assembly->dispatcher, assembly->groups, assembly->group_count, assembly->disks,
                      assembly->disk_count, &only_for_deleting);
    return assembly;
}

void assembly_free(struct assembly *assembly)
{
    for (size_t i = 0; i < assembly->count; i++)
        volume_drop(assembly->volumes[i]);
    free(assembly->volumes);
    dispatcher_free(assembly->dispatcher);
    for (size_t i = 0; i < assembly->disk_count; i++)
        disk_drop(assembly->disks[i].disk);
    signer_free((struct signer *)assembly->env.signer);
    free(assembly->disks);
    free(assembly->groups);
    free(assembly);
}

struct volume *assembly_volume(struct assembly *assembly, size_t index, const struct key_ring *ring,
                               struct cs_error *error)
{
    const struct volume_record *record = assembly->records[index];
    CS_AUTO(volume_key) key = {0};

    if (assembly->volumes[index])
        return assembly->volumes[index];
    if (volume_record_is_encrypted(record) &&
        rescue_unseal(assembly->standalone, record, ring, &key, error) < 0)
        return NULL;

    struct volume *volume = volume_new(record->name);

    volume_unlock(volume, record, &key);
    volume_remap(volume, record, region_for, assembly);
    return assembly->volumes[index] = volume;
}

static void add_effort(const struct assembly *assembly, const struct extent *extent, struct effort *effort)
{
    struct coordinator *coordinator = dispatcher_coordinator(assembly->dispatcher, &extent->group);
    const struct standalone_disk *disk = standalone_disks_find(assembly->standalone, &extent->disk);
    struct coordinator_status group;
    struct store_status status;

    if (coordinator) {
        coordinator_status(coordinator, &group);
        effort->without_data_disk |= group.report.members[extent->slot] != MEMBER_CURRENT;
        effort->decoded |= effort->without_data_disk || group.report.repaired_blocks > 0;
        coordinator_drop(coordinator);
    } else if (disk) {
        standalone_disk_status(disk, &status);
        effort->incomplete = status.incomplete ? disk->label.name : effort->incomplete;
    }
}

struct effort assembly_effort(const struct assembly *assembly)
{
    struct effort effort = {.decoded = repaired_blocks(assembly->standalone) > assembly->repaired_before,
                            .without_data_disk = assembly->without_surrogate};

    foreach (const struct volume_record *record, IN_POINTERS(assembly->records, assembly->count))
        for (size_t i = 0; i < record->extent_count; i++)
            add_effort(assembly, &record->extents[i], &effort);
    return effort;
}
