#include "master/plan/switching.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "master/plan/power_supply.h"
#include "master/state/status.h"

void disk_changes_clear(struct disk_changes *changes)
{
    free(changes->items);
    *changes = (struct disk_changes){0};
}

static int precedence_of(const struct disk *disk)
{
    return disk_is_online(disk) ? 2 : disk->record.state != DISK_EXPIRED;
}

struct disk *disk_in_bay(const struct index *disks, const char *bay)
{
    struct disk *found = NULL;

    foreach (struct disk *disk, IN_INDEX(disks))
        if (strcmp(disk->record.bay, bay) == 0 && (!found || precedence_of(disk) > precedence_of(found)))
            found = disk;
    return found;
}

bool bay_is_vacant(const struct index *disks, const struct bay_report *bay)
{
    const struct disk *disk = disk_in_bay(disks, bay->name);

    return !disk || (disk->record.state == DISK_EXPIRED && disk->away);
}

bool fault_matters(const struct index *disks, const struct part_fault *fault)
{
    const struct disk *disk = fault->is_bay ? disk_in_bay(disks, fault->part) : NULL;

    return !fault->is_bay || (disk && (disk->record.state != DISK_EXPIRED || disk->annotations.lapsed));
}

/* A host that has never reported has no record. */
static bool leads_nowhere(const struct cluster *cluster, const struct bay_report *bay)
{
    const struct host *host = index_find(&cluster->hosts, bay->host);

    return !host || host_is_out(host) || (*bay->obstacle && strcmp(bay->obstacle, bay->name) != 0);
}

static bool has_let_go(const struct cluster *cluster, const struct host *host, const struct disk *disk)
{
    return !host || !host->up || host->hurried || host_has_seen(cluster, host, disk->serial);
}

static enum switching_step step_for(const struct cluster *cluster, const struct disk *disk,
                                    const struct bay_report *bay, bool patient)
{
    const struct host *routed = index_find(&cluster->hosts, bay->host);

    if (routed == disk->host)
        return SWITCHING_DONE;
    if (host_is_out(disk->host))
        return routed ? SWITCHING_FOLLOW : SWITCHING_DONE;
    /* A host's kernel reads a disk that arrives, which would spin it up. */
    if (cluster->policy.spin.max_spinning > 0 && bay->switchable && bay->powered && !disk->motor.granted)
        return SWITCHING_WAITS;
    return !disk->host->up || (patient && !has_let_go(cluster, routed, disk)) ? SWITCHING_WAITS
                                                                              : SWITCHING_TURN;
}

/* Spreading would also take the disks of a host that is only late. */
static bool knows_all_hosts(const struct cluster *cluster, const struct unit *unit)
{
    CS_AUTO(index) hosts = hosts_in_unit(cluster, unit->name);

    foreach (const struct host *host, IN_INDEX(&hosts))
        if (host->up ? host_is_starting(host) : !host->lost)
            return false;
    return true;
}

enum switching_step switching_due(const struct cluster *cluster, const struct unit *unit, int64_t now_ms)
{
    const struct unit_report *view = unit_view(unit, now_ms);
    bool due[SWITCHING_SPREAD + 1] = {[SWITCHING_TURN] = unit->planned.count > 0};

    if (!view)
        return SWITCHING_WAITS;

    CS_AUTO(index) disks = unit_disks(cluster, unit);

    foreach (const struct bay_report *bay, IN_ARRAY(view->bays, view->bay_count)) {
        const struct disk *disk = disk_in_bay(&disks, bay->name);

        if (disk) {
            due[step_for(cluster, disk, bay, now_ms - unit->planned_ms < RELEASE_WAIT_MS)] = true;
            due[SWITCHING_WAITS] |= supply_needs_power_cut(unit, disk, bay);
            due[SWITCHING_SPREAD] |= leads_nowhere(cluster, bay);
        }
    }
    if (due[SWITCHING_FOLLOW])
        return SWITCHING_FOLLOW;
    if (due[SWITCHING_WAITS] || due[SWITCHING_TURN])
        return due[SWITCHING_WAITS] ? SWITCHING_WAITS : SWITCHING_TURN;
    if (!due[SWITCHING_SPREAD] || unit->spread_for == switching_situation(cluster, unit, view))
        return SWITCHING_DONE;
    return knows_all_hosts(cluster, unit) ? SWITCHING_SPREAD : SWITCHING_WAITS;
}

struct bay_moves switching_moves(const struct cluster *cluster, const struct unit *unit,
                                 const struct unit_report *view)
{
    CS_AUTO(index) disks = unit_disks(cluster, unit);
    struct bay_moves moves = {0};

    foreach (const struct bay_report *bay, IN_ARRAY(view->bays, view->bay_count)) {
        const struct disk *disk = disk_in_bay(&disks, bay->name);
        const struct bay_move *planned = find_bay_move(&unit->planned, bay->name);

        if (disk && !host_is_out(disk->host) && (planned || strcmp(disk->record.host, bay->host) != 0))
            add_bay_move(&moves, bay->name, disk->record.host);
        else if (!disk && planned)
            add_bay_move(&moves, bay->name, planned->host);
    }
    return moves;
}

static void add_change(struct disk_changes *changes, const struct cluster *cluster, const struct disk *disk,
                       const char *host)
{
    if (strcmp(disk->record.host, host) == 0 || !index_find(&cluster->hosts, host))
        return;

    struct disk_change *change = CS_APPEND(changes->items, changes->count);

    *change = (struct disk_change){disk->record, disk->annotations};
    CS_COPY(change->record.host, host);
    change->record.owner_epoch++;
    if (strcmp(disk->annotations.home, host) == 0)
        change->annotations.home[0] = '\0';
    else if (!*disk->annotations.home && host_is_out(disk->host))
        CS_COPY(change->annotations.home, disk->record.host);
}

struct disk_changes switching_record(const struct cluster *cluster, const struct unit *unit,
                                     const struct bay_moves *moves)
{
    CS_AUTO(index) disks = unit_disks(cluster, unit);
    struct disk_changes changes = {0};

    foreach (const struct disk *disk, IN_INDEX(&disks)) {
        const struct bay_move *move = find_bay_move(moves, disk->record.bay);

        if (move)
            add_change(&changes, cluster, disk, move->host);
    }
    return changes;
}

struct disk_changes switching_follow(const struct cluster *cluster, const struct unit *unit,
                                     const struct unit_report *view, bool all)
{
    CS_AUTO(index) disks = unit_disks(cluster, unit);
    struct disk_changes changes = {0};

    foreach (const struct disk *disk, IN_INDEX(&disks)) {
        const struct bay_report *bay = find_bay(view, disk->record.bay);

        if (bay && (all || host_is_out(disk->host)))
            add_change(&changes, cluster, disk, bay->host);
    }
    return changes;
}

/* FNV-1a. */
static uint64_t mix(uint64_t hash, const char *text)
{
    do
        hash = (hash ^ (unsigned char)*text) * UINT64_C(0x100000001b3);
    while (*text++);
    return hash;
}

uint64_t switching_situation(const struct cluster *cluster, const struct unit *unit,
                             const struct unit_report *view)
{
    CS_AUTO(index) hosts = hosts_in_unit(cluster, unit->name);
    uint64_t hash = UINT64_C(0xcbf29ce484222325);

    foreach (const struct host *host, IN_INDEX(&hosts))
        hash = mix(hash, host->up && !host->record.drained ? host->record.name : "");
    for (size_t i = 0; i < view->bay_count; i++)
        hash = mix(hash, view->bays[i].host);
    for (size_t i = 0; i < view->fault_count; i++)
        hash = mix(hash, view->faults[i].part);
    return hash | 1;
}

bool cluster_note_cut_offs(struct cluster *cluster, const struct unit *unit, int64_t now_ms)
{
    const struct unit_report *view = unit_view(unit, now_ms);
    uint64_t serial = cluster->serial;

    if (!view)
        return false;

    CS_AUTO(index) disks = unit_disks(cluster, unit);
    bool all_was_tried = !unit->switching && switching_due(cluster, unit, now_ms) == SWITCHING_DONE;

    foreach (struct disk *disk, IN_INDEX(&disks)) {
        const struct bay_report *bay = find_bay(view, disk->record.bay);
        bool blocked = !bay || *bay->obstacle;

        cluster_set_cut_off(cluster, disk, blocked && (disk->cut_off || all_was_tried));
    }
    return cluster->serial != serial;
}
