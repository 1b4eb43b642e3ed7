#include "endpoint/host/groups.h"

#include "common/base/log.h"
#include "common/base/memory.h"
#include "endpoint/group/member/member.h"

/* Whether a member of a deleted group waits for its disk to spin up. */
static bool postpones_erasing(struct host *host, const struct group_record *group)
{
    bool postponed = false;

    for (unsigned index = 0; group->deleting && index < group_places(group); index++) {
        struct hosted_disk *hosted = host_find_disk(host, &group_place(group, index)->disk);
        struct place place = place_of(group, index);

        postponed |= hosted && member_is_on(hosted->disk, &place) && host_postpones(host, hosted, &group->id);
    }
    return postponed;
}

void host_join_groups(struct host *host)
{
    struct assignment orders = host_orders(host);
    CS_FREED struct own_disk *disks = cs_alloc(host->disk_count, sizeof *disks);
    CS_FREED struct group_record *groups = cs_alloc(orders.group_count, sizeof *groups);
    size_t group_count = 0;
    struct cs_error error;

    foreach (const struct group_record *group, IN_ARRAY(orders.groups, orders.group_count))
        if (!postpones_erasing(host, group))
            groups[group_count++] = *group;
    for (size_t i = 0; i < host->disk_count; i++)
        disks[i] = (struct own_disk){host->disks[i]->record.id, host->disks[i]->disk};
    network_assign(host->network, &orders);
    dispatcher_set_volumes(host->dispatcher, orders.volumes, orders.volume_count);
    if (dispatcher_assign(host->dispatcher, groups, group_count, disks, host->disk_count, &error) < 0) {
        cs_log("cannot erase a deleted group: %s", error.message);
        host->unfinished = true;
    }
    group_workers_wake(host->workers);
}

static const struct group_record *find_group(const struct assignment *assignment, const struct cs_id *id)
{
    foreach (const struct group_record *group, IN_ARRAY(assignment->groups, assignment->group_count))
        if (cs_id_equal(&group->id, id))
            return group;
    return NULL;
}

struct id_list host_describers(const struct host *host, const struct volume_record *volume)
{
    struct id_list disks = {0};

    for (size_t i = 0; i < volume_record_described(volume); i++) {
        const struct extent *extent = volume_record_place(volume, i);
        const struct group_record *group =
            extent_is_in_group(extent) ? find_group(&host->assignment, &extent->group) : NULL;

        for (unsigned member = 0; group && member < group_width(group); member++) {
            const struct cs_id *disk = &group->members[member].disk;

            if (member_keeps(group, member, extent) && !cs_id_is_among(disk, disks.ids, disks.count))
                *CS_APPEND(disks.ids, disks.count) = *disk;
        }
    }
    return disks;
}

enum loss host_repair_from_group(void *context, const struct cs_id *disk, uint64_t segment)
{
    struct host *host = context;
    bool in_log = false;
    struct route *route = dispatcher_route_at(host->dispatcher, disk, segment, &in_log);
    struct call call = {.request = {.op = OP_HEAL, .disk = *disk}};
    struct cs_error error;

    if (route && !in_log && route_call(route, &call, &error) < 0)
        cs_log("cannot repair a segment from its group: %s", error.message);
    route_drop(route);
    if (!route)
        return LOSS_STANDS;
    return in_log ? LOSS_IS_HARMLESS : LOSS_MAY_BE_MENDED;
}

void host_report_groups(struct host *host, struct host_report *report)
{
    CS_AUTO(coordinators) all = dispatcher_coordinators(host->dispatcher);
    struct coordinator_status status;

    for (size_t i = 0; i < all.count; i++) {
        coordinator_status(all.items[i], &status);
        if (status.has_begun)
            *CS_APPEND(report->groups, report->group_count) = status.report;
    }
}

int host_verify(struct host *host, uint64_t epoch, const struct cs_id *group, struct verdict *verdict,
                struct cs_error *error)
{
    if (host_accept_epoch(host, epoch, error) < 0)
        return -1;

    struct coordinator *coordinator = dispatcher_coordinator(host->dispatcher, group);
    int result = coordinator ? coordinator_verify(coordinator, verdict, error)
                             : cs_fail(error, CS_UNAVAILABLE, "host %s does not coordinate that group",
                                       host->config->name);

    coordinator_drop(coordinator);
    return result;
}
