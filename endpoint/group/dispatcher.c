#include "endpoint/group/dispatcher.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "endpoint/group/member/member.h"
#include "endpoint/group/protocol/session.h"

struct shared_member {
    struct member member;
    struct cs_id disk;
    atomic_uint references;
};

struct entry {
    struct cs_id group;
    struct route *route;
    struct coordinator *coordinator; /* or NULL */
    uint64_t epoch;
    struct shared_member *members[GROUP_MEMBERS_MAX + 1]; /* those on this host */
    size_t member_count;
};

struct dispatcher {
    struct group_env *env;
    char host[CS_NAME_SIZE];

    /* The assigning thread's. */
    bool guarded;
    const struct volume_record *volumes;
    size_t volume_count;

    pthread_mutex_t lock; /* guards the rest, which the assigning thread may read without it */
    uint64_t session;
    struct entry *entries;
    size_t count;
};

static void member_drop(struct shared_member *shared)
{
    if (shared && --shared->references == 0) {
        member_clear(&shared->member);
        free(shared);
    }
}

static struct shared_member *member_share(struct shared_member *shared)
{
    if (shared)
        shared->references++;
    return shared;
}

static struct entry *find_entry(const struct dispatcher *dispatcher, const struct cs_id *group)
{
    for (size_t i = 0; i < dispatcher->count; i++)
        if (cs_id_equal(&dispatcher->entries[i].group, group))
            return &dispatcher->entries[i];
    return NULL;
}

static struct shared_member *find_member(const struct entry *entry, const struct cs_id *disk)
{
    for (size_t i = 0; entry && i < entry->member_count; i++)
        if (cs_id_equal(&entry->members[i]->disk, disk))
            return entry->members[i];
    return NULL;
}

/* Assigning */

static struct disk *find_disk(const struct own_disk *disks, size_t count, const struct cs_id *id)
{
    for (size_t i = 0; i < count; i++)
        if (cs_id_equal(&disks[i].id, id))
            return disks[i].disk;
    return NULL;
}

static struct shared_member *member_for(struct dispatcher *dispatcher, const struct entry *old,
                                        const struct group_record *group, unsigned index, struct disk *disk)
{
    struct shared_member *shared = find_member(old, &group_place(group, index)->disk);
    struct place place = place_of(group, index);

    if (shared && shared->member.disk == disk && place_equal(&shared->member.place, &place)) {
        member_share(shared);
    } else {
        shared = cs_alloc(1, sizeof *shared);
        member_init(&shared->member, dispatcher->env, disk, &place);
        shared->disk = group_place(group, index)->disk;
        shared->references = 1;
    }
    member_fence(&shared->member, group->epoch);
    return shared;
}

void dispatcher_set_volumes(struct dispatcher *dispatcher, const struct volume_record *volumes, size_t count)
{
    dispatcher->guarded = true;
    dispatcher->volumes = volumes;
    dispatcher->volume_count = count;
}

static void name_exporters(const struct dispatcher *dispatcher, const struct entry *entry)
{
    CS_FREED struct exported_extent *extents = NULL;
    size_t count = 0;

    foreach (const struct volume_record *volume, IN_ARRAY(dispatcher->volumes, dispatcher->volume_count)) {
        for (size_t i = 0; i < volume_record_places(volume); i++) {
            const struct extent *extent = volume_record_place(volume, i);

            if (cs_id_equal(&extent->group, &entry->group))
                *CS_APPEND(extents, count) = (struct exported_extent){
                    extent->slot, extent->start, extent->segments, origin_of(volume->host)};
        }
    }
    coordinator_set_extents(entry->coordinator, extents, count);
}

static struct entry entry_for(struct dispatcher *dispatcher, const struct group_record *group,
                              const struct own_disk *disks, size_t disk_count)
{
    const struct entry *old = find_entry(dispatcher, &group->id);
    struct entry entry = {.group = group->id, .epoch = group->epoch};

    entry.route = old ? route_share(old->route) : route_new(dispatcher->env, dispatcher->host, &group->id);
    route_point(entry.route, group->host);
    if (strcmp(group->host, dispatcher->host) == 0) {
        bool goes_on = old && old->coordinator && old->epoch == group->epoch;

        entry.coordinator =
            goes_on ? coordinator_share(old->coordinator) : coordinator_new(dispatcher->env, group);
        coordinator_offer(entry.coordinator, group);
        if (dispatcher->guarded)
            name_exporters(dispatcher, &entry);
    }
    for (unsigned index = 0; index < group_places(group); index++) {
        struct disk *disk = find_disk(disks, disk_count, &group_place(group, index)->disk);

        if (disk)
            entry.members[entry.member_count++] = member_for(dispatcher, old, group, index, disk);
    }
    return entry;
}

/* Stops whatever `next` does not go on with. */
static void retire_entry(const struct entry *entry, const struct entry *next)
{
    if (!next)
        route_point(entry->route, NULL);
    if (entry->coordinator && (!next || next->coordinator != entry->coordinator))
        coordinator_retire(entry->coordinator);
    for (size_t i = 0; i < entry->member_count; i++)
        if (find_member(next, &entry->members[i]->disk) != entry->members[i])
            member_retire(&entry->members[i]->member);
}

static void release_entry(struct entry *entry)
{
    route_drop(entry->route);
    coordinator_drop(entry->coordinator);
    for (size_t i = 0; i < entry->member_count; i++)
        member_drop(entry->members[i]);
}

static void install(struct dispatcher *dispatcher, struct entry *entries, size_t count)
{
    CS_LOCKED(&dispatcher->lock);

    for (size_t i = 0; i < dispatcher->count; i++)
        release_entry(&dispatcher->entries[i]);
    free(dispatcher->entries);
    dispatcher->entries = entries;
    dispatcher->count = count;
    dispatcher->session = env_unique(dispatcher->env);
}

static int release_members(const struct group_record *group, const struct own_disk *disks, size_t disk_count,
                           struct cs_error *error)
{
    int result = 0;

    for (unsigned index = 0; index < group_places(group); index++) {
        struct disk *disk = find_disk(disks, disk_count, &group_place(group, index)->disk);
        struct place place = place_of(group, index);

        if (disk)
            result |= member_release(disk, &place, error);
    }
    return result;
}

int dispatcher_assign(struct dispatcher *dispatcher, const struct group_record *groups, size_t group_count,
                      const struct own_disk *disks, size_t disk_count, struct cs_error *error)
{
    struct dispatcher next = {.entries = cs_alloc(group_count, sizeof *next.entries)};
    int result = 0;

    for (size_t i = 0; i < group_count; i++)
        if (!groups[i].deleting)
            next.entries[next.count++] = entry_for(dispatcher, &groups[i], disks, disk_count);
    /* An old member is quiet, and erased, before a new one can be asked to take its space. */
    for (size_t i = 0; i < dispatcher->count; i++)
        retire_entry(&dispatcher->entries[i], find_entry(&next, &dispatcher->entries[i].group));
    for (size_t i = 0; i < group_count; i++)
        if (groups[i].deleting)
            result |= release_members(&groups[i], disks, disk_count, error);
    install(dispatcher, next.entries, next.count);
    return result;
}

struct dispatcher *dispatcher_new(struct group_env *env, const char *host)
{
    struct dispatcher *dispatcher = cs_alloc(1, sizeof *dispatcher);

    dispatcher->env = env;
    dispatcher->session = env_unique(env);
    CS_COPY(dispatcher->host, host);
    pthread_mutex_init(&dispatcher->lock, NULL);
    return dispatcher;
}

void dispatcher_free(struct dispatcher *dispatcher)
{
    struct cs_error none;

    if (!dispatcher)
        return;
    dispatcher_assign(dispatcher, NULL, 0, NULL, 0, &none);
    free(dispatcher->entries);
    free(dispatcher);
}

/* Looking up */

struct route *dispatcher_route_to_extent(struct dispatcher *dispatcher, const struct cs_id *volume,
                                         const struct cs_id *disk, const char *host)
{
    struct route *route = route_new(dispatcher->env, dispatcher->host, volume);

    route_point_at_extent_server(route, host, disk);
    return route;
}

struct route *dispatcher_route(struct dispatcher *dispatcher, const struct cs_id *group)
{
    CS_LOCKED(&dispatcher->lock);
    const struct entry *entry = find_entry(dispatcher, group);

    return entry ? route_share(entry->route) : NULL;
}

struct route *dispatcher_route_at(struct dispatcher *dispatcher, const struct cs_id *disk, uint64_t segment,
                                  bool *in_log)
{
    CS_LOCKED(&dispatcher->lock);

    for (size_t i = 0; i < dispatcher->count; i++) {
        const struct shared_member *shared = find_member(&dispatcher->entries[i], disk);
        const struct place *place = shared ? &shared->member.place : NULL;

        if (place && segment - place->start < place->segments + place->log_segments) {
            *in_log = segment - place->start >= place->segments;
            return route_share(dispatcher->entries[i].route);
        }
    }
    return NULL;
}

struct coordinator *dispatcher_coordinator(struct dispatcher *dispatcher, const struct cs_id *group)
{
    CS_LOCKED(&dispatcher->lock);
    const struct entry *entry = find_entry(dispatcher, group);

    return entry && entry->coordinator ? coordinator_share(entry->coordinator) : NULL;
}

struct coordinators dispatcher_coordinators(struct dispatcher *dispatcher)
{
    CS_LOCKED(&dispatcher->lock);
    struct coordinators coordinators = {0};

    for (size_t i = 0; i < dispatcher->count; i++)
        if (dispatcher->entries[i].coordinator)
            *CS_APPEND(coordinators.items, coordinators.count) =
                coordinator_share(dispatcher->entries[i].coordinator);
    return coordinators;
}

void coordinators_clear(struct coordinators *coordinators)
{
    for (size_t i = 0; i < coordinators->count; i++)
        coordinator_drop(coordinators->items[i]);
    free(coordinators->items);
}

/* Serving */

static struct shared_member *take_member(struct dispatcher *dispatcher, const struct request *request,
                                         struct reply *reply)
{
    CS_LOCKED(&dispatcher->lock);

    if (request->op != OP_HELLO)
        return member_share(find_member(find_entry(dispatcher, &request->group), &request->disk));
    reply->session = dispatcher->session;
    return NULL;
}

void dispatcher_serve(struct dispatcher *dispatcher, const struct request *request, struct reply *reply)
{
    bool for_coordinator = op_is_for_coordinator(request->op);
    struct coordinator *coordinator =
        for_coordinator ? dispatcher_coordinator(dispatcher, &request->group) : NULL;
    struct shared_member *shared = for_coordinator ? NULL : take_member(dispatcher, request, reply);
    struct cs_error error;
    int result = 0;

    if (coordinator)
        result = coordinator_serve(coordinator, request, reply, &error);
    else if (shared)
        result = member_serve(&shared->member, request, reply, &error);
    else if (request->op != OP_HELLO)
        result =
            cs_fail(&error, CS_UNAVAILABLE, "host %s does not have that part of the group", dispatcher->host);
    if (result < 0)
        reply->error = error;
    else
        reply->error.code = CS_OK;
    coordinator_drop(coordinator);
    member_drop(shared);
}
