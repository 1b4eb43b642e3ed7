#include "master/control/disk_addition.h"

#include <string.h>
#include <time.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/json/message.h"
#include "common/records/geometry.h"
#include "master/control/endpoint_commands.h"
#include "master/control/fabric_loop.h"
#include "master/control/removal.h"
#include "master/plan/outdated_records.h"
#include "master/plan/power_supply.h"
#include "master/plan/spin_grants.h"
#include "master/plan/upkeep/removal.h"
#include "master/state/status.h"

enum {
    NEW_DISK_WAITED_MS = 10000, /* somebody waits for it, and it does not age */
    ADOPT_RETRY_MS = 10 * 60 * 1000,
};

static const struct host *find_host(const struct cluster *cluster, const char *name, struct cs_error *error)
{
    if (cluster->hosts.count == 0) {
        cs_error_set(error, CS_UNAVAILABLE, 0, "no host has reported yet");
        return cs_hint_null(error, "start an endpoint");
    }
    if (*name || cluster->hosts.count == 1)
        return *name ? cluster_host_named(cluster, name, error) : cluster->hosts.items[0];
    cs_error_set(error, CS_INVALID, 0, "the cluster has %zu hosts, so the disk's must be named",
                 cluster->hosts.count);
    return cs_hint_null(error, "add --host; coldstore status shows the hosts");
}

/* The path of a disk that is known to be missing is free, for the device that has replaced it. */
static int check_path_free(const struct host *host, const char *path, struct cs_error *error)
{
    foreach (const struct disk *disk, IN_INDEX(&host->disks)) {
        const struct disk_report *report = disk->report;

        if (report ? report->online && strcmp(report->path, path) == 0
                   : strcmp(disk->record.path, path) == 0) {
            cs_error_set(error, CS_EXISTS, 0, "%s is already disk %s of this cluster", path,
                         disk->record.name);
            return disk_may_be_forgotten(disk)
                       ? cs_hint(error,
                                 "it has expired and holds nothing; --wipe takes it back as a new disk")
                       : cs_hint(error, "name another device");
        }
    }
    return 0;
}

/* Under a budget, a bay with no disk on record has power only while it is the unit's `new_disk_bay`. A
 * request that gave up would take that power away, so this one lasts for as long as a start can. */
static int await_bay_power(struct term *term, struct unit *unit, struct addition *addition,
                           struct cs_error *error)
{
    int64_t deadline = cs_now_ms() + ORDER_WAIT_MS + supply_longest_wait_ms(&term->cluster, unit);
    const struct unit_report *view;
    const struct bay_report *bay;

    while (*unit->new_disk_bay)
        if (term_wait(term, deadline, "another disk to be added", error) < 0)
            return -1;
    addition->unit = unit;
    CS_COPY(unit->new_disk_bay, addition->disk.bay);
    unit->new_disk = (struct motor){
        .said = {.waiters = 1, .reason.kind = SPIN_FOR_WRITE, .waited_ms = NEW_DISK_WAITED_MS}};
    while (!(view = unit_view(unit, cs_now_ms())) || !(bay = find_bay(view, unit->new_disk_bay)) ||
           !unit->new_disk.granted || !(bay->seen || *bay->obstacle))
        if (term_wait(term, deadline, "the bay's turn to spin up", error) < 0)
            return -1;
    return 0;
}

/* Finds the host that has the disk's bay. */
static int locate_bay(struct term *term, struct addition *addition, struct cs_error *error)
{
    struct disk_record *disk = &addition->disk;
    struct unit *unit = await_unit(term, disk->unit, error);

    if (!unit)
        return -1;
    if (!find_bay(&unit->primary->report, disk->bay)) {
        cs_error_set(error, CS_NOT_FOUND, 0, "unit %s has no bay named %s", unit->name, disk->bay);
        return cs_hint(error, "coldstore fabric show shows the bays");
    }
    if (term->cluster.policy.spin.max_spinning > 0 && await_bay_power(term, unit, addition, error) < 0)
        return -1;

    const struct bay_report *bay = find_bay(&unit->primary->report, disk->bay);

    if (!bay->seen && !*bay->obstacle)
        term->waking_ms = cs_now_ms();
    if (!bay->seen) {
        cs_error_set(error, *bay->obstacle ? CS_FAILED : CS_UNAVAILABLE, 0, "host %s sees no disk in bay %s",
                     bay->host, bay->name);
        return cs_hint(error, "check that one is plugged in; coldstore fabric show shows what has failed");
    }
    CS_COPY(disk->host, bay->host);
    return 0;
}

/* With `lock`. The bay's spin grant goes to the disk, if that has been recorded. */
static void release_bay(struct term *term, struct addition *addition)
{
    struct disk *disk = index_find(&term->cluster.disks_by_id, &addition->disk.id);
    struct unit *unit = addition->unit;

    if (!unit)
        return;
    if (disk && !motor_is_engaged(&disk->motor))
        disk->motor = (struct motor){.granted = unit->new_disk.granted, .granted_ms = cs_now_ms()};
    unit->new_disk = (struct motor){0};
    unit->new_disk_bay[0] = '\0';
    addition->unit = NULL;
    term_announce(term);
}

static bool is_same_location(const struct disk_record *a, const struct disk_record *b)
{
    return *b->bay ? strcmp(a->bay, b->bay) == 0 : strcmp(a->path, b->path) == 0;
}

static int check_not_under_way(const struct term *term, const struct disk_record *disk,
                               struct cs_error *error)
{
    for (const struct addition *other = term->additions; other; other = other->next)
        if (cs_id_equal(&other->disk.id, &disk->id) ||
            (strcmp(other->disk.host, disk->host) == 0 && is_same_location(&other->disk, disk)))
            return cs_fail(error, CS_UNAVAILABLE, "%s is still being formatted",
                           *disk->bay ? disk->bay : disk->path);
    return 0;
}

static bool is_name_taken(const struct term *term, const char *name)
{
    for (const struct addition *other = term->additions; other; other = other->next)
        if (strcmp(other->disk.name, name) == 0)
            return true;
    return index_find(&term->cluster.disks, name);
}

static int settle_name(const struct term *term, struct disk_record *disk, struct cs_error *error)
{
    if (*disk->name && is_name_taken(term, disk->name)) {
        cs_error_set(error, CS_EXISTS, 0, "a disk named %s already exists", disk->name);
        return cs_hint(error, "choose another name, or leave it out");
    }
    for (unsigned number = (unsigned)cs_max(term->cluster.numbered_disks, last_forgotten_number(term)) + 1;
         !*disk->name || is_name_taken(term, disk->name); number++)
        cs_format(disk->name, sizeof disk->name, "d%u", number);
    return 0;
}

/* Leaves `host` NULL if the request is a repeat whose disk is recorded: its id is the request's. */
static int begin_addition(struct term *term, struct addition *addition, const struct host **host,
                          struct cs_error *error)
{
    CS_LOCKED(&term->lock);
    struct disk_record *disk = &addition->disk;
    const struct disk *earlier = index_find(&term->cluster.disks_by_id, &disk->id);

    if (earlier && !is_same_location(&earlier->record, disk)) {
        cs_error_set(error, CS_INVALID, 0, "this request id was used for another request, for disk %s",
                     earlier->record.name);
        return cs_hint(error, "give each request a new random id");
    }
    if (earlier)
        return 0;
    if (records_check_current(&term->cluster, error) < 0)
        return -1;
    if (*disk->bay && locate_bay(term, addition, error) < 0)
        return -1;
    if (index_find(&term->cluster.disks_by_id, &disk->id)) /* by an earlier attempt, while this one waited */
        return 0;
    *host = find_host(&term->cluster, disk->host, error);
    if (!*host)
        return -1;
    CS_COPY(disk->host, (*host)->record.name);
    if (host_check_ready(*host, error) < 0 || check_not_under_way(term, disk, error) < 0 ||
        (*disk->path && check_path_free(*host, disk->path, error) < 0) || settle_name(term, disk, error) < 0)
        return -1;
    CS_COPY(disk->unit, (*host)->record.unit);

    disk->owner_epoch = 1;
    disk->local_parity = term->config->local_parity;
    addition->next = term->additions;
    term->additions = addition;
    return 0;
}

static void end_addition(struct term *term, struct addition *addition)
{
    CS_LOCKED(&term->lock);
    struct addition **link = &term->additions;

    while (*link && *link != addition)
        link = &(*link)->next;
    if (*link)
        *link = addition->next;
    release_bay(term, addition);
}

/* Completes `disk`, a copy of the addition's. */
static int format_device(struct term *term, const struct host *host, const struct addition *addition,
                         struct disk_record *disk, struct cs_error *error)
{
    json_auto_t *order =
        json_pack("{s:o, s:o, s:s, s:s, s:s, s:b, s:b, s:i}", "epoch", cs_json_u64(term->cluster.epoch), "id",
                  cs_json_id(&disk->id), "name", disk->name, "path", disk->path, "bay", disk->bay, "wipe",
                  addition->wipe, "dry_run", addition->dry_run, "local_parity", disk->local_parity);
    json_auto_t *reply = endpoint_call(term, host, "POST", "/v1/disks", order, error);

    if (!reply)
        return -1;
    if (addition->dry_run)
        return 0;

    struct cs_fields fields = cs_fields_of(reply, error);

    cs_field_u64(&fields, "size", CS_REQUIRED, &disk->size);
    cs_field_u64(&fields, "segments", CS_REQUIRED, &disk->segments);
    cs_field_text(&fields, "path", CS_OPTIONAL, disk->path, sizeof disk->path);
    cs_field_name(&fields, "bay", CS_OPTIONAL, disk->bay);
    if (!*disk->bay)
        disk->unit[0] = '\0';
    if (disk->segments > disk->size / CS_SEGMENT_BYTES)
        cs_field_refuse(&fields, "segments", "is more than the size holds");
    return cs_fields_done(&fields) < 0 ? cs_wrap(error, "the reply of host %s", disk->host) : 0;
}

/* A disk that was pulled while it had no power still counts as online in its bay, and would decide on the new
 * one's relay. And one that is missing would be looked for where the new one is, which keeps that awake. */
static int displace_predecessors(struct term *term, const struct disk_record *disk, struct cs_error *error)
{
    const struct host *host = index_find(&term->cluster.hosts, disk->host);
    const struct unit *unit = index_find(&term->cluster.units, disk->unit);
    CS_AUTO(index) others = unit ? unit_disks(&term->cluster, unit) : index_copy(&host->disks);

    foreach (const struct disk *other, IN_INDEX(&others)) {
        struct disk_record next = other->record;

        if (!is_same_location(&next, disk) || (!*disk->bay && disk_is_online(other)))
            continue;
        next.path[0] = next.unit[0] = next.bay[0] = '\0';
        next.owner_epoch++;
        if (term_put_disk(term, &next, &other->annotations, error) < 0)
            return -1;
        cs_log("disk %s has been replaced by disk %s", next.name, disk->name);
    }
    return 0;
}

static int record_disk(struct term *term, struct addition *addition, const struct disk_record *disk,
                       struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);

    addition->annotations.added = addition->annotations.scrubbed = (uint64_t)time(NULL);
    if (displace_predecessors(term, disk, error) < 0 ||
        term_put_disk(term, disk, &addition->annotations, error) < 0)
        return -1;
    release_bay(term, addition);
    cs_log("added disk %s of %s: %s on host %s", disk->name, cs_size_text(disk->size).text, disk->path,
           disk->host);
    return 0;
}

static const struct disk *await_online(struct term *term, const struct cs_id *id, struct cs_error *error)
{
    CS_LOCKED(&term->lock);
    const struct disk *disk = index_find(&term->cluster.disks_by_id, id);
    int64_t deadline = cs_now_ms() + ORDER_WAIT_MS;

    if (!disk)
        return cs_fail_null(error, CS_NOT_FOUND, "the disk has been forgotten meanwhile");
    while (!disk_is_online(disk)) {
        if (host_check_up(disk->host, error) < 0)
            return NULL;
        if (host_has_seen(&term->cluster, disk->host, disk->serial) && disk->report &&
            !disk->report->awaited && *disk->report->problem)
            return cs_fail_null(error, CS_FAILED, "disk %s was added, but is not online: %s",
                                disk->record.name, disk->report->problem);
        if (term_wait(term, deadline, "the host to open the disk", error) < 0)
            return NULL;
    }
    return disk;
}

/* The disk in the place that the request names, if it has expired and holds nothing. */
static struct disk *find_retired(const struct cluster *cluster, const struct disk_record *wanted)
{
    foreach (struct disk *disk, IN_INDEX(&cluster->disks)) {
        const struct disk_record *record = &disk->record;

        if (!disk_may_be_forgotten(disk) || !disk_is_online(disk))
            continue;
        if (*wanted->bay
                ? strcmp(record->bay, wanted->bay) == 0 &&
                      (*wanted->unit ? strcmp(record->unit, wanted->unit) == 0 : cluster->units.count == 1)
                : strcmp(disk->report->path, wanted->path) == 0 &&
                      (*wanted->host ? strcmp(record->host, wanted->host) == 0 : cluster->hosts.count == 1))
            return disk;
    }
    return NULL;
}

/* With `wipe`, a retired disk is forgotten, and then added like any other device. Returns 1 if it would be,
 * in a dry run. `former` gets the disk once it is forgotten. */
static int forget_retired(struct term *term, const struct addition *addition, const struct disk **former,
                          struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    struct disk *disk = addition->wipe && !index_find(&term->cluster.disks_by_id, &addition->disk.id)
                            ? find_retired(&term->cluster, &addition->disk)
                            : NULL;

    if (!disk || addition->dry_run)
        return disk != NULL;
    *former = disk;
    return disk_remove(term, disk, error);
}

static int await_closing(struct term *term, const struct disk *former, struct cs_error *error)
{
    CS_LOCKED(&term->lock);
    int64_t deadline = cs_now_ms() + ORDER_WAIT_MS;
    uint64_t serial = former->host->serial;

    while (!host_has_seen(&term->cluster, former->host, serial))
        if (host_check_up(former->host, error) < 0 ||
            term_wait(term, deadline, "the host to let go of the retired disk", error) < 0)
            return -1;
    return 0;
}

int disk_add(struct term *term, struct addition *addition, const struct disk **added, struct cs_error *error)
{
    const struct disk *former = NULL;
    const struct host *host = NULL;
    int forgotten = forget_retired(term, addition, &former, error);

    *added = NULL;
    if (forgotten != 0 || (former && await_closing(term, former, error) < 0))
        return forgotten > 0 ? 0 : -1;

    bool done = begin_addition(term, addition, &host, error) == 0;
    struct disk_record disk = addition->disk;

    if (done && host)
        done = format_device(term, host, addition, &disk, error) == 0 &&
               (addition->dry_run || record_disk(term, addition, &disk, error) == 0);
    end_addition(term, addition);
    *added = done && !addition->dry_run ? await_online(term, &addition->disk.id, error) : NULL;
    return *added || (done && addition->dry_run) ? 0 : -1;
}

/* Under a budget a vacant bay has no power, so each is tried in turn. */
static bool pick_bay(struct term *term, size_t turn, struct disk_record *record)
{
    CS_LOCKED(&term->lock);
    const struct cluster *cluster = &term->cluster;
    struct unit *unit = cluster->policy.adopt_blank && cluster->units.count && cluster->disks.count
                            ? cluster->units.items[turn % cluster->units.count]
                            : NULL;
    const struct unit_report *view = unit ? unit_view(unit, cs_now_ms()) : NULL;

    if (!view)
        return false;

    CS_AUTO(index) disks = unit_disks(cluster, unit);

    for (size_t i = 0; i < view->bay_count; i++) {
        const struct bay_report *bay = &view->bays[i];
        bool worth_a_try = bay_is_vacant(&disks, bay) && (bay->seen || cluster->policy.spin.max_spinning > 0);

        if (worth_a_try && cs_now_ms() >= unit->adopt_ms[i]) {
            unit->adopt_ms[i] = cs_now_ms() + ADOPT_RETRY_MS;
            return CS_COPY(record->unit, unit->name) && CS_COPY(record->bay, bay->name);
        }
        if (!worth_a_try)
            unit->adopt_ms[i] = 0;
    }
    return false;
}

void adopt_blank_disk(struct term *term, size_t turn)
{
    struct addition addition = {
        .disk = {.id = cs_id_random(), .state = DISK_PENDING, .burn_in = term->config->policy.burn_in}};
    struct cs_error error;

    if (!pick_bay(term, turn, &addition.disk))
        return;

    const struct disk *disk;
    bool added = disk_add(term, &addition, &disk, &error) == 0;
    CS_FREED char *text =
        cs_sprintf("took the disk in bay %s of unit %s as %s, since it was blank and adopt_blank is set",
                   addition.disk.bay, addition.disk.unit, addition.disk.name);
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);

    if (added)
        term_put_event(term, "enlist", text, &error);
    else
        cs_log("bay %s is left as it is: %s", addition.disk.bay, error.message);
}
