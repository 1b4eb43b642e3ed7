#include "master/api/move_operations.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "master/api/views/cluster_views.h"
#include "master/control/fabric_loop.h"
#include "master/plan/failover.h"
#include "master/plan/power_supply.h"
#include "master/state/status.h"

enum {
    MOVE_WAIT_MS = 90000 /* a Controller's timeout and its rollback, beside the disks' time to start */
};

/* Following a move to its end. All that is static here is called with `lock`. */

struct origin {
    const struct disk *disk;
    const struct host *host;
};

struct move_progress {
    struct unit *unit; /* NULL without a fabric */
    struct origin *origins;
    size_t count;
    uint64_t failure_count;
    int64_t deadline_ms;
};

static void move_progress_clear(struct move_progress *progress)
{
    free(progress->origins);
}

static bool is_at_rest(const struct cluster *cluster, const struct unit *unit)
{
    return !unit || (!unit->switching && switching_due(cluster, unit, cs_now_ms()) == SWITCHING_DONE);
}

/* `unit` is its name, or empty if there is none. */
static int begin_move(struct term *term, const char *unit, struct move_progress *progress,
                      struct cs_error *error)
{
    progress->deadline_ms = cs_now_ms() + MOVE_WAIT_MS;
    if (!*unit)
        return 0;
    progress->unit = await_unit(term, unit, error);
    if (!progress->unit)
        return -1;
    progress->deadline_ms += supply_longest_wait_ms(&term->cluster, progress->unit);
    while (!is_at_rest(&term->cluster, progress->unit))
        if (term_wait_briefly(term, progress->deadline_ms, "an earlier move", error) < 0)
            return -1;

    CS_AUTO(index) disks = unit_disks(&term->cluster, progress->unit);

    foreach (const struct disk *disk, IN_INDEX(&disks)) {
        *CS_APPEND(progress->origins, progress->count) = (struct origin){disk, disk->host};
    }
    progress->failure_count = progress->unit->failure_count;
    return 0;
}

/* Takes `moves`. */
static int plan(struct term *term, const struct move_progress *progress, struct bay_moves moves,
                const char *option, struct cs_error *error)
{
    json_auto_t *order = json_pack("{s:o}", "moves", bay_moves_to_json(&moves));
    bool any = moves.count > 0;

    bay_moves_clear(&moves);
    if (!any || !progress->unit)
        return 0;
    if (option)
        json_object_set_new(order, option, json_true());
    progress->unit->switching = true;
    pthread_mutex_unlock(&term->lock);

    int result = controller_plan(term, progress->unit, order, error);

    pthread_mutex_lock(&term->lock);
    progress->unit->switching = false;
    term_announce(term);
    return result;
}

/* Whether the host has taken up all that it was given, and has nothing more to hand on. */
static bool is_settled(const struct cluster *cluster, const struct host *host)
{
    int64_t later = cs_now_ms() + FABRIC_CHANCE_MS;

    for (size_t i = 0; i < host->volumes.count; i++)
        if (next_exporter(cluster, host->volumes.items[i], later))
            return false;
    for (size_t i = 0; i < host->groups.count; i++)
        if (next_coordinator(host->groups.items[i], later))
            return false;
    return !host->up || host->hurried || host_has_seen(cluster, host, host->serial);
}

static bool has_arrived(const struct cluster *cluster, const struct move_progress *progress)
{
    for (size_t i = 0; i < progress->count; i++)
        if (progress->origins[i].disk->host != progress->origins[i].host &&
            disk_is_awaited(progress->origins[i].disk))
            return false;
    for (size_t i = 0; i < cluster->hosts.count; i++)
        if (!is_settled(cluster, cluster->hosts.items[i]))
            return false;
    return is_at_rest(cluster, progress->unit);
}

static json_t *await_arrival(struct term *term, const struct move_progress *progress, struct cs_error *error)
{
    while (!has_arrived(&term->cluster, progress))
        if (term_wait_briefly(term, progress->deadline_ms, "the disks and their volumes to arrive", error) <
            0)
            return NULL;

    json_t *moves = json_array();

    foreach (const struct origin *origin, IN_ARRAY(progress->origins, progress->count))
        if (origin->disk->host != origin->host)
            json_array_append_new(moves,
                                  json_pack("{s:s, s:s, s:s}", "disk", origin->disk->record.name, "from",
                                            origin->host->record.name, "to", origin->disk->record.host));
    return json_pack("{s:o}", "moves", moves);
}

static int check_no_failure(const struct move_progress *progress, struct cs_error *error)
{
    if (!progress->unit || progress->unit->failure_count == progress->failure_count)
        return 0;
    *error = progress->unit->failure;
    return -1;
}

/* Disks */

static int check_move(const struct cluster *cluster, const struct disk_move *move, const char **unit,
                      struct cs_error *error)
{
    const struct disk *disk = cluster_disk_named(cluster, move->disk, error);
    const struct host *host = disk ? cluster_host_named(cluster, move->host, error) : NULL;

    if (!host)
        return -1;
    if (!*disk->record.bay)
        return cs_fail(error, CS_INVALID,
                       "disk %s is not behind a fabric, so it cannot be switched to another host",
                       move->disk);
    if (strcmp(host->record.unit, disk->host->record.unit) != 0)
        return cs_fail(error, CS_INVALID, "disk %s is in unit %s, and host %s is not", move->disk,
                       disk->host->record.unit, move->host);
    if (*unit && strcmp(*unit, host->record.unit) != 0)
        return cs_fail(error, CS_INVALID, "one command can move the disks of only one unit");
    if (!host->up || host->record.drained) {
        cs_error_set(error, CS_FAILED, 0, "host %s is %s", move->host, host->up ? "drained" : "not up");
        return cs_hint(
            error, host->up ? "take it back first (coldstore host restore %s)" : "start the endpoint of %s",
            move->host);
    }
    *unit = host->record.unit;
    return 0;
}

static int check_moved(const struct cluster *cluster, const struct disk_move *move, struct cs_error *error)
{
    const struct disk *disk = index_find(&cluster->disks, move->disk);

    if (!disk)
        return cs_fail(error, CS_NOT_FOUND, "disk %s has been forgotten meanwhile", move->disk);
    if (strcmp(disk->record.host, move->host) == 0)
        return 0;
    cs_error_set(error, CS_FAILED, 0, "disk %s did not stay on host %s, and is on %s", move->disk, move->host,
                 disk->record.host);
    return cs_hint(error, "coldstore status says what has failed");
}

json_t *disks_move(struct term *term, const struct disk_move *moves, size_t count, bool force,
                   struct cs_error *error)
{
    CS_LOCKED(&term->lock);
    CS_AUTO(move_progress) progress = {0};
    struct bay_moves bays = {0};
    const char *unit = NULL;

    for (size_t i = 0; i < count; i++)
        if (check_move(&term->cluster, &moves[i], &unit, error) < 0)
            return NULL;
    if (begin_move(term, unit ? unit : "", &progress, error) < 0)
        return NULL;
    for (size_t i = 0; i < count; i++) /* one may have been forgotten during the wait */
        if (!cluster_disk_named(&term->cluster, moves[i].disk, error))
            return NULL;
    for (size_t i = 0; i < count; i++)
        add_bay_move(&bays, cluster_disk_named(&term->cluster, moves[i].disk, error)->record.bay,
                     moves[i].host);

    json_auto_t *reply = plan(term, &progress, bays, force ? "force" : NULL, error) < 0
                             ? NULL
                             : await_arrival(term, &progress, error);

    if (!reply || check_no_failure(&progress, error) < 0)
        return NULL;
    for (size_t i = 0; i < count; i++)
        if (check_moved(&term->cluster, &moves[i], error) < 0)
            return NULL;
    return json_incref(reply);
}

/* Hosts */

static int mark_host(struct term *term, struct host *host, bool drained, struct cs_error *error)
{
    pthread_mutex_unlock(&term->lock);

    CS_LOCKED(&term->change_lock);

    pthread_mutex_lock(&term->lock);

    struct host_record record = host->record;

    if (record.drained == drained)
        return 0;
    record.drained = drained;
    host->out_ms = cs_now_ms();
    cs_log("host %s is %s on request", record.name, drained ? "drained" : "restored");
    return term_put_host(term, &record, error);
}

static int check_not_the_last(const struct cluster *cluster, const struct host *host, struct cs_error *error)
{
    for (size_t i = 0; i < cluster->hosts.count; i++)
        if (cluster->hosts.items[i] != host && host_is_in_service(cluster->hosts.items[i]))
            return 0;
    cs_error_set(error, CS_FAILED, 0, "no other host is in service to take over from %s", host->record.name);
    return cs_hint(error, "start or restore one; coldstore status shows the hosts");
}

static int hand_over(struct term *term, struct unit *unit, struct cs_error *error)
{
    int64_t deadline = cs_now_ms() + CONTROLLER_WAIT_MS;

    cs_log("the Controller on host %s hands over", unit->primary->report.host);
    unit_depose(unit);
    while (!unit_view(unit, cs_now_ms()))
        if (term_wait_briefly(term, deadline, "the backup Controller", error) < 0)
            return -1;
    return 0;
}

json_t *host_drain(struct term *term, const char *name, bool hurry, struct cs_error *error)
{
    CS_LOCKED(&term->lock);
    CS_AUTO(move_progress) progress = {0};
    struct host *host = cluster_host_named(&term->cluster, name, error);

    if (!host || check_not_the_last(&term->cluster, host, error) < 0 ||
        begin_move(term, host->record.unit, &progress, error) < 0)
        return NULL;

    struct unit *unit = progress.unit;

    host->hurried = hurry;
    if (unit)
        unit->spread_for = 0;

    json_auto_t *reply =
        mark_host(term, host, true, error) < 0 ? NULL : await_arrival(term, &progress, error);

    if (!reply)
        return NULL;
    if (unit && unit->primary && strcmp(unit->primary->report.host, name) == 0 &&
        unit_backup(unit, cs_now_ms()) && hand_over(term, unit, error) < 0)
        return NULL;
    json_object_set_new(reply, "left", view_names(&host->disks));
    return json_incref(reply);
}

/* The disks that it had, and that are elsewhere. */
static struct index displaced_from(const struct move_progress *progress, const struct cluster *cluster,
                                   const struct host *host)
{
    struct index displaced = index_like(&cluster->disks);

    for (size_t i = 0; i < progress->count; i++)
        if (strcmp(progress->origins[i].disk->annotations.home, host->record.name) == 0)
            index_add(&displaced, (void *)progress->origins[i].disk);
    return displaced;
}

static void call_back_volumes(const struct cluster *cluster, const struct host *host)
{
    foreach (struct volume *volume, IN_INDEX(&cluster->volumes))
        volume->follows |= volume->host != host && cluster_first_disk(cluster, volume)->host == host;
}

static int call_back_disks(struct term *term, const struct move_progress *progress, const struct host *host,
                           struct cs_error *error)
{
    while (!is_at_rest(&term->cluster, progress->unit))
        if (term_wait_briefly(term, progress->deadline_ms, "an earlier move", error) < 0)
            return -1;

    CS_AUTO(index) displaced = displaced_from(progress, &term->cluster, host);
    struct bay_moves bays = {0};

    foreach (const struct disk *disk, IN_INDEX(&displaced))
        add_bay_move(&bays, disk->record.bay, host->record.name);
    return plan(term, progress, bays, "partly", error);
}

json_t *host_restore(struct term *term, const char *name, struct cs_error *error)
{
    CS_LOCKED(&term->lock);
    CS_AUTO(move_progress) progress = {0};
    struct host *host = cluster_host_named(&term->cluster, name, error);

    if (!host || host_check_up(host, error) < 0 ||
        begin_move(term, host->record.unit, &progress, error) < 0 || mark_host(term, host, false, error) < 0)
        return NULL;
    host->hurried = host->was_lost = false;
    call_back_volumes(&term->cluster, host);

    json_auto_t *reply =
        call_back_disks(term, &progress, host, error) < 0 ? NULL : await_arrival(term, &progress, error);

    if (!reply || check_no_failure(&progress, error) < 0)
        return NULL;

    CS_AUTO(index) displaced = displaced_from(&progress, &term->cluster, host);

    json_object_set_new(reply, "left", view_names(&displaced));
    return json_incref(reply);
}

/* Controllers */

json_t *controller_fail_over(struct term *term, const char *unit_name, const char *from,
                             struct cs_error *error)
{
    CS_LOCKED(&term->lock);
    struct unit *unit = await_unit(term, unit_name, error);

    if (!unit)
        return NULL;
    if (!*from || strcmp(from, unit->primary->report.host) == 0) {
        if (!unit_backup(unit, cs_now_ms())) {
            cs_error_set(error, CS_FAILED, 0, "unit %s has no backup Controller to hand over to", unit->name);
            return cs_hint_null(error, "coldstore status says why");
        }
        if (hand_over(term, unit, error) < 0)
            return NULL;
    }
    return json_pack("{s:s, s:s}", "unit", unit->name, "controller", unit->primary->report.host);
}
