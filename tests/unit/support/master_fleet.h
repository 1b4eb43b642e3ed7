/* A cluster in memory whose hosts and coordinators do as they are told, and whose disks can be taken away. */
#pragma once

#include "tests/unit/support/master_sample.h"

#include <assert.h>
#include <stdlib.h>

#include "master/api/views/cluster_views.h"
#include "master/api/views/survey.h"
#include "master/plan/upkeep/maintenance.h"
#include "tests/unit/support/stale_count.h"

enum {
    SMALL_DISK = 120,     /* the segments of 1 GiB */
    LARGE_DISK = 1900000, /* and of 16 TB */
    FLEET_DELAY = 600,
};

struct fleet {
    struct cluster cluster;
    struct index pulled; /* disks */
    struct moment now;
    char news[CS_PROBLEM_SIZE]; /* the last event */
    uint64_t moved_segments;
    uint64_t rebuilt_segments;
    bool hold_recovery; /* stale members stay so */
};

static inline void fleet_clear(struct fleet *fleet)
{
    index_clear(&fleet->pulled);
    cluster_clear(&fleet->cluster);
}

/* The disks go round the hosts. `data` is 0 for the default code. */
static inline struct fleet fleet_of(unsigned data, unsigned parity, unsigned hosts, unsigned disks,
                                    uint64_t segments)
{
    struct fleet fleet = {.cluster = cluster_of(SAMPLE_EPOCH), .now = {HOST_STEADY_MS, 1700000000}};

    fleet.pulled = index_like(&fleet.cluster.disks);
    fleet.cluster.policy = (struct policy){.data = data, .parity = parity, .rebuild_delay = FLEET_DELAY};
    for (unsigned i = 0; i < hosts; i++) {
        char name[CS_NAME_SIZE];

        cs_format(name, sizeof name, "h%u", i + 1);
        sample_host(&fleet.cluster, name, "");
    }
    for (unsigned i = 0; i < disks; i++)
        sample_disk(&fleet.cluster, fleet.cluster.hosts.items[i % hosts], segments);
    return fleet;
}

static inline struct disk *fleet_disk(const struct fleet *fleet, const char *name)
{
    return index_find(&fleet->cluster.disks, name);
}

static inline struct host *fleet_host(const struct fleet *fleet, const char *name)
{
    return index_find(&fleet->cluster.hosts, name);
}

static inline struct group *fleet_group_of(const struct fleet *fleet, const struct volume *volume)
{
    return cluster_group_of(&fleet->cluster, &volume->record.extents[0]);
}

static inline struct group_report *said_of_group(const struct group *group)
{
    return (struct group_report *)group->report;
}

static inline void fleet_report(struct fleet *fleet)
{
    struct cluster *cluster = &fleet->cluster;

    for (size_t i = 0; i < cluster->hosts.count; i++)
        if (((struct host *)cluster->hosts.items[i])->up)
            sample_obey(cluster, cluster->hosts.items[i]);
    for (size_t i = 0; i < fleet->pulled.count; i++)
        said_of_disk(fleet->pulled.items[i])->online = false;
    for (size_t i = 0; i < cluster->groups.count; i++) {
        const struct group *group = cluster->groups.items[i];

        for (unsigned member = 0; group->host->up && member < group_width(&group->record); member++)
            if (!disk_is_online(group->disks[member]))
                said_of_group(group)->members[member] =
                    group->disks[member]->host->up ? MEMBER_MISSING : MEMBER_UNREACHABLE;
    }
    cluster_note_losses(cluster, fleet->now.ms);
    for (size_t i = 0; i < cluster->district_count; i++)
        district_note_absences(cluster, cluster->districts[i], 0, fleet->now.ms);
}

static inline void fleet_put_group(struct fleet *fleet, const struct group_record *record,
                                   struct group_annotations annotations)
{
    struct cs_error error;

    assert_done(cluster_put_group(&fleet->cluster, record, &annotations, &error), error);
}

static inline void fleet_propose(struct fleet *fleet, const struct group *group,
                                 const struct group_record *proposal)
{
    struct group_record next = group->record;

    assert_true(group_record_revise(&next, proposal));
    fleet_put_group(fleet, &next, group->annotations);
}

/* Forms the group, brings members up to date, and makes failed ones stale while K are left. */
static inline bool fleet_coordinate(struct fleet *fleet, const struct group *group)
{
    struct group_record proposal = group->record;
    bool changed = proposal.forming;

    for (unsigned member = 0; member < group_width(&proposal); member++) {
        struct member_record *record = &proposal.members[member];
        bool recovers = !record->failed && disk_is_online(group->disks[member]) &&
                        (proposal.forming || !fleet->hold_recovery);

        if (record->stale ? recovers
                          : record->failed && group_record_stale_count(&proposal) < proposal.parity) {
            fleet->rebuilt_segments += record->stale && !proposal.forming ? proposal.segments : 0;
            record->stale = !record->stale;
            changed = true;
        }
    }
    proposal.forming = false;
    if (!changed && group->incoming && !fleet->hold_recovery && disk_is_online(group->incoming) &&
        (proposal.succeeds == GROUP_NEW_SLOT || group_member_counts(group, proposal.succeeds))) {
        fleet->moved_segments += proposal.succeeds == GROUP_NEW_SLOT ? 0 : proposal.segments;
        proposal.incoming.admission = changed = true;
    }
    if (!changed || !group->host->up || proposal.deleting)
        return false;
    fleet_propose(fleet, group, &proposal);
    return true;
}

static inline void fleet_apply(struct fleet *fleet, const struct maintenance_step *step)
{
    struct cluster *cluster = &fleet->cluster;
    struct cs_error error;

    if (step->kind == MAINTENANCE_PUT_DISK)
        assert_done(cluster_put_disk(cluster, &step->disk, &step->disk_annotations, &error), error);
    if (step->kind == MAINTENANCE_PUT_GROUP)
        fleet_put_group(fleet, &step->group, step->group_annotations);
    for (size_t i = 0; i < step->groups.count; i++)
        fleet_put_group(fleet, &step->groups.items[i].record, step->groups.items[i].annotations);
    if (step->kind == MAINTENANCE_PUT_LEASE)
        cluster_put_lease(cluster, &step->lease, fleet->now.ms);
    if (step->kind == MAINTENANCE_NOTE_OUTAGE)
        step->district->in_outage = !step->district->in_outage;
    if (step->topic)
        CS_COPY(fleet->news, step->news);
    if (step->kind == MAINTENANCE_REMOVE_GROUP)
        cluster_remove_group(cluster, index_find(&cluster->groups, &step->group.id));
    if (step->kind == MAINTENANCE_PUT_VOLUME || step->kind == MAINTENANCE_BEGIN_MOVE)
        assert_done(cluster_put_volume(cluster, &step->volume, &error), error);
}

/* The Master's own steps, with no report in between. Returns how many it took. */
static inline size_t fleet_maintain(struct fleet *fleet)
{
    size_t steps = 0;

    for (size_t i = 0; i < fleet->cluster.district_count;) {
        CS_AUTO(maintenance_step) step;

        if (maintenance_next(&fleet->cluster, fleet->cluster.districts[i], fleet->now, &step)) {
            assert_true(++steps < 10000);
            fleet_apply(fleet, &step);
        } else {
            i++;
        }
    }
    return steps;
}

static inline bool fleet_step_volumes(struct cluster *cluster)
{
    bool any = false;

    for (size_t i = cluster->volumes_by_id.count; i-- > 0;) {
        struct volume *volume = cluster->volumes_by_id.items[i];
        enum volume_step step = volume_step_due(cluster, volume);

        if (step == STEP_CONFIRM)
            sample_put(cluster, volume_plan_confirm(volume));
        if (step == STEP_REMOVE)
            cluster_remove_volume(cluster, volume);
        any |= step != STEP_NONE;
    }
    return any;
}

/* Each part does what is due, once. Returns whether any had something to do. */
static inline bool fleet_round(struct fleet *fleet)
{
    fleet_report(fleet);

    bool busy = fleet_step_volumes(&fleet->cluster);

    busy |= fleet_maintain(fleet) > 0;
    for (size_t i = 0; i < fleet->cluster.groups.count; i++)
        busy |= fleet_coordinate(fleet, fleet->cluster.groups.items[i]);
    return busy;
}

/* Runs everything until nothing is left to do. */
static inline void fleet_settle(struct fleet *fleet)
{
    for (int round = 0; fleet_round(fleet); round++)
        assert_true(round < 100);
}

static inline void fleet_set_retirement(struct fleet *fleet, const struct disk *disk,
                                        enum retirement retirement)
{
    struct disk_record record = disk->record;
    struct disk_annotations annotations = disk->annotations;
    struct cs_error error;

    annotations.retirement = retirement;
    assert_done(cluster_put_disk(&fleet->cluster, &record, &annotations, &error), error);
}

static inline void fleet_wait(struct fleet *fleet, unsigned seconds)
{
    fleet_settle(fleet);
    fleet->now.ms += seconds * 1000LL;
    fleet->now.seconds += seconds;
    fleet_settle(fleet);
}

static inline void fleet_pull(struct fleet *fleet, struct disk *disk)
{
    index_add(&fleet->pulled, disk);
    fleet_report(fleet);
}

/* Takes the record and the groups. */
static inline struct volume *fleet_put(struct fleet *fleet, struct volume_record record,
                                       struct new_groups *groups)
{
    for (size_t i = 0; i < groups->count; i++) {
        groups->items[i].annotations.verified = fleet->now.seconds;
        fleet_put_group(fleet, &groups->items[i].record, groups->items[i].annotations);
    }
    new_groups_clear(groups);
    return sample_put(&fleet->cluster, record);
}

/* Records a volume, named v1, v2, ... unless it has a name. Returns NULL if it is refused. */
static inline struct volume *fleet_try(struct fleet *fleet, uint64_t segments, struct creation creation,
                                       struct cs_error *error)
{
    struct volume_record record;
    struct new_groups groups = {0};

    creation.id = cs_id_random();
    creation.size = segments * CS_SEGMENT_BYTES;
    creation.time = fleet->now.seconds;
    if (!*creation.name)
        cs_format(creation.name, sizeof creation.name, "v%u", fleet->cluster.last_target_id + 1);
    return volume_plan_create(&fleet->cluster, &creation, &record, &groups, error) < 0
               ? NULL
               : fleet_put(fleet, record, &groups);
}

static inline struct volume *fleet_create(struct fleet *fleet, uint64_t segments, struct creation creation)
{
    struct cs_error error;
    struct volume *volume = fleet_try(fleet, segments, creation, &error);

    assert_done(volume ? 0 : -1, error);
    assert(volume); /* the analyser does not know that a failure ends the test */
    fleet_settle(fleet);
    return volume;
}

#define DEFAULTS ((struct creation){0})
#define PROTECTED(how, ...) ((struct creation){.protect_given = true, .protect = how, __VA_ARGS__})

static inline void fleet_refuses(struct fleet *fleet, uint64_t segments, struct creation creation,
                                 enum cs_code code, const char *words)
{
    struct cs_error error;

    assert_null(fleet_try(fleet, segments, creation, &error));
    assert_error(&error, code, words);
}

/* It is recorded, and not yet carried out. */
static inline void fleet_grow(struct fleet *fleet, const struct volume *volume, uint64_t segments)
{
    struct volume_record record;
    struct new_groups groups = {0};
    struct cs_error error;

    assert_done(
        volume_plan_grow(&fleet->cluster, volume, segments * CS_SEGMENT_BYTES, &record, &groups, &error),
        error);
    fleet_put(fleet, record, &groups);
}

static inline void fleet_delete(struct fleet *fleet, const struct volume *volume)
{
    sample_put(&fleet->cluster, volume_plan_delete(&fleet->cluster, volume));
    fleet_settle(fleet);
}

static inline void fleet_mark_lag(struct fleet *fleet, const struct volume *volume)
{
    const struct extent *extent = &volume->record.extents[0];
    const struct group *group = fleet_group_of(fleet, volume);
    struct group_record proposal = group->record;

    proposal.lags[proposal.lag_count++] =
        (struct lag_record){extent->slot, extent->start, extent->segments, 7, LAG_WAITING, 0};
    fleet_propose(fleet, group, &proposal);
    fleet_report(fleet);
}

static inline uint64_t fleet_free(const struct fleet *fleet)
{
    return forecast_of(&fleet->cluster).segments;
}

/* `expected` is the field as compact JSON with single quotes. It takes the view. */
static inline void assert_field(json_t *view, const char *key, const char *expected)
{
    json_auto_t *held = view;
    CS_FREED char *text = json_dumps(json_object_get(held, key), JSON_COMPACT | JSON_ENCODE_ANY);

    assert_non_null(text);
    for (char *quote = text; (quote = strchr(quote, '"'));)
        *quote = '\'';
    assert_string_equal(text, expected);
}

static inline void assert_status(const struct fleet *fleet, const char *key, const char *expected)
{
    assert_field(view_status(&fleet->cluster, "m1", NULL, 0, 0), key, expected);
}

static inline void assert_shown(const struct fleet *fleet, const struct volume *volume, const char *key,
                                const char *expected)
{
    assert_field(view_volume(&fleet->cluster, volume, "u1"), key, expected);
}

/* Some problem has the words in its text or its action. */
static inline void assert_problem(const struct fleet *fleet, const char *words)
{
    CS_AUTO(health) health;

    health_assess(&fleet->cluster, 0, &health);
    for (size_t i = 0; i < health.problems.count; i++)
        if (strstr(health.problems.items[i].what, words) || strstr(health.problems.items[i].action, words))
            return;
    fail_msg("no problem says '%s'; the first of %zu is '%s'", words, health.problems.count,
             health.problems.count ? health.problems.items[0].what : "");
}

/* Every disk sits in the bay of its name, and the switches stand as the records say. */
static inline struct unit *fleet_wire_up(struct fleet *fleet)
{
    struct cluster *cluster = &fleet->cluster;
    struct unit *unit = unit_new("u1", SAMPLE_EPOCH, 0);
    struct unit_report *view = &unit->controllers[0].report;

    index_add(&cluster->units, unit);
    unit->primary = &unit->controllers[0];
    unit->primary->heard_ms = INT64_MAX / 2;
    *view = (struct unit_report){.host = "h3", .appointment = unit->appointment};
    for (size_t i = 0; i < cluster->hosts.count; i++)
        CS_COPY(((struct host *)cluster->hosts.items[i])->record.unit, "u1");
    for (size_t i = 0; i < cluster->disks.count; i++) {
        struct disk *disk = cluster->disks.items[i];
        struct bay_report *bay = CS_APPEND(view->bays, view->bay_count);

        CS_COPY(disk->record.bay, disk->record.name);
        CS_COPY(bay->name, disk->record.name);
        CS_COPY(bay->host, disk->record.host);
    }
    fleet_report(fleet);
    return unit;
}
