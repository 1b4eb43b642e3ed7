#include "master/api/disk_operations.h"

#include <string.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/json/message.h"
#include "common/records/geometry.h"
#include "master/api/views/cluster_views.h"
#include "master/control/endpoint_commands.h"
#include "master/plan/rebuild.h"
#include "master/plan/upkeep/disk_lifecycle.h"
#include "master/plan/upkeep/move_selection.h"
#include "master/state/spin_status.h"
#include "master/state/status.h"

static bool is_losing_power(const struct cluster *cluster, const struct disk *disk)
{
    const struct unit *unit = index_find(&cluster->units, disk->record.unit);
    const struct unit_report *view = unit ? unit_view(unit, cs_now_ms()) : NULL;
    const struct bay_report *bay = view ? find_bay(view, disk->record.bay) : NULL;

    return bay && bay->switchable && disk_power(disk) == SPIN_STANDBY && disk->report->spin.state == SPIN_OFF;
}

json_t *disk_set_power(struct term *term, const char *name, enum spin_state state, bool wait,
                       struct cs_error *error)
{
    const struct disk *disk = disk_send_order(
        term, name, "power", json_pack("{s:s, s:b}", "power", spin_state_names[state], "wait", wait), error);
    CS_LOCKED(&term->lock);
    int64_t deadline = cs_now_ms() + ORDER_WAIT_MS;

    while (disk && wait &&
           (state == SPIN_OFF ? is_losing_power(&term->cluster, disk)
                              : state == SPIN_SPINNING && disk->unpowered && disk->motor.granted))
        if (term_wait(term, deadline, "the disk's relay", error) < 0)
            return NULL;
    return disk ? view_disk(disk) : NULL;
}

json_t *disk_fail(struct term *term, const char *name, bool force, struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    const struct disk *disk = cluster_disk_named(&term->cluster, name, error);

    if (!disk)
        return NULL;
    if (disk->record.state == DISK_EXPIRED && !disk->annotations.lapsed)
        return view_disk(disk);

    struct disk_record record = disk->record;
    struct disk_annotations annotations = disk->annotations;

    record.state = DISK_EXPIRED;
    annotations.lapsed = false;
    annotations.retirement = RETIREMENT_NONE; /* it may keep what it was not there to release */
    if ((!force && disk_check_dispensable(disk, error) < 0) ||
        term_put_disk(term, &record, &annotations, error) < 0)
        return NULL;
    cs_log("disk %s is given up on request", name);
    return view_disk(disk);
}

static json_t *view_moves(const struct cluster *cluster, const struct retirement_plan *retirement)
{
    const struct relocation *plan = &retirement->members;
    json_t *moves = json_array();

    for (size_t i = 0; i < plan->groups.count; i++) {
        const struct group_record *group = &plan->groups.items[i].record;
        const struct disk *target = index_find(&cluster->disks_by_id, &group->incoming.disk);

        json_array_append_new(moves, json_pack("{s:o, s:s, s:s, s:o}", "group", cs_json_id(&group->id),
                                               "role", group->succeeds < group->data ? "data" : "parity",
                                               "to", target->record.name, "region_bytes",
                                               cs_json_u64(group->segments * CS_SEGMENT_BYTES)));
    }
    foreach (const struct local_move *move, IN_ARRAY(retirement->volumes.items, retirement->volumes.count))
        json_array_append_new(moves,
                              json_pack("{s:s, s:s, s:s, s:o}", "volume", move->volume->record.name, "role",
                                        "local", "to", move->target->record.name, "region_bytes",
                                        cs_json_u64(move->segments * CS_SEGMENT_BYTES)));
    return moves;
}

static int note_retirement(struct term *term, const struct disk *disk, enum retirement retirement,
                           struct cs_error *error)
{
    struct disk_record record = disk->record;
    struct disk_annotations annotations = disk->annotations;

    if (record.state == DISK_EXPIRED ? retirement != RETIREMENT_DECLINED
                                     : annotations.retirement == retirement)
        return 0;
    if (record.state == DISK_EXPIRED) {
        record.state = DISK_PENDING;
        annotations.successor = (struct cs_id){0};
    }
    annotations.retirement = retirement;
    cs_log("disk %s %s on request", record.name, retirement == RETIREMENT_ORDERED ? "retires" : "stays");
    return term_put_disk(term, &record, &annotations, error);
}

static int check_may_stay(const struct disk *disk, struct cs_error *error)
{
    bool has_retired = disk->annotations.retirement >= RETIREMENT_PROPOSED && disk->space.taken_count == 0;
    bool is_erased = disk->record.erasure != ERASURE_NONE;

    if (disk->record.state != DISK_EXPIRED || (has_retired && disk_is_online(disk) && !is_erased))
        return 0;
    cs_error_set(error, CS_INVALID, 0, "disk %s has expired, and %s", disk->record.name,
                 is_erased     ? "was ordered to be erased"
                 : has_retired ? "is not online"
                               : "was given up rather than retired");
    return cs_hint(error,
                   "once it holds nothing, coldstore disk add PATH --wipe takes it back as a new disk");
}

json_t *disk_retire(struct term *term, const char *name, enum retire_action action, struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    CS_AUTO(retirement_plan) plan = {0};
    const struct disk *disk = cluster_disk_named(&term->cluster, name, error);

    if (!disk)
        return NULL;
    if (action == RETIRE_CANCEL && check_may_stay(disk, error) < 0)
        return NULL;
    if (action != RETIRE_CANCEL && disk->record.state != DISK_EXPIRED &&
        disk_plan_retirement(&term->cluster, disk, &plan, error) < 0)
        return NULL;

    json_auto_t *moves = view_moves(&term->cluster, &plan);

    if (action != RETIRE_PREVIEW &&
        note_retirement(term, disk, action == RETIRE ? RETIREMENT_ORDERED : RETIREMENT_DECLINED, error) < 0)
        return NULL;

    json_t *reply = view_disk(disk);

    json_object_set(reply, "moves", moves);
    return reply;
}

json_t *disk_erase(struct term *term, const char *name, bool dry_run, struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    const struct disk *disk = cluster_disk_named(&term->cluster, name, error);

    if (!disk)
        return NULL;
    if (disk->record.erasure != ERASURE_NONE)
        return view_disk(disk);
    if (disk_check_erasable(&term->cluster, disk, error) < 0)
        return NULL;

    struct disk_record record = disk->record;
    struct disk_annotations annotations = disk->annotations;

    record.erasure = ERASURE_ORDERED;
    annotations.lapsed = false;
    return dry_run || term_put_disk(term, &record, &annotations, error) == 0 ? view_disk(disk) : NULL;
}

/* A disk that was pulled while it had no power still counts as online, until its bay is given to another. */
static bool can_be_copied(const struct disk *old, const struct disk_record *successor)
{
    return disk_is_online(old) && old->record.state != DISK_EXPIRED &&
           (*old->record.bay || *old->record.path) &&
           !(*successor->bay && strcmp(successor->bay, old->record.bay) == 0 &&
             strcmp(successor->unit, old->record.unit) == 0);
}

static int check_replaceable(const struct cluster *cluster, const struct disk *old,
                             const struct disk_record *successor, bool force, struct cs_error *error)
{
    if (!cs_id_is_zero(&old->annotations.successor) &&
        !cs_id_equal(&old->annotations.successor, &successor->id) && old->record.state == DISK_EXPIRED) {
        cs_error_set(error, CS_EXISTS, 0, "disk %s has been replaced already", old->record.name);
        return cs_hint(error, "coldstore disk add takes a further disk");
    }
    if (!can_be_copied(old, successor))
        return force || old->record.state == DISK_EXPIRED ? 0 : disk_check_dispensable(old, error);
    if (local_volume_on(old) && moves_check_hosts(cluster, error) < 0)
        return cs_wrap(error, "cannot replace disk %s, which holds a local volume", old->record.name);
    return 0;
}

static int prepare_replacement(struct term *term, const char *name, struct disk_record *successor, bool force,
                               struct cs_error *error)
{
    CS_LOCKED(&term->lock);
    const struct disk *old = cluster_disk_named(&term->cluster, name, error);

    if (!old)
        return -1;
    if (!*successor->bay && !*successor->host)
        CS_COPY(successor->host, old->record.host);
    if (*successor->bay && !*successor->unit)
        CS_COPY(successor->unit, old->host->record.unit);
    successor->state = DISK_CONTRIBUTING;
    successor->burn_in = 0;
    return check_replaceable(&term->cluster, old, successor, force, error);
}

static json_t *hand_over(struct term *term, const char *name, const struct disk *successor, bool force,
                         struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    const struct disk *old = cluster_disk_named(&term->cluster, name, error);

    if (!old)
        return NULL;
    /* Formatting takes a while, in which another disk may have gone. */
    if (check_replaceable(&term->cluster, old, &successor->record, force, error) < 0) {
        cs_error_prefix(error, "disk %s was added, but has not replaced the other", successor->record.name);
        return NULL;
    }

    bool copies = can_be_copied(old, &successor->record);
    struct disk_record record = old->record;
    struct disk_annotations annotations = old->annotations;

    annotations.successor = successor->record.id;
    annotations.lapsed = false;
    annotations.retirement = copies ? RETIREMENT_ORDERED : RETIREMENT_NONE;
    if (!copies)
        record.state = DISK_EXPIRED;
    if (term_put_disk(term, &record, &annotations, error) < 0)
        return NULL;

    json_t *reply = view_disk(successor);

    json_object_set_new(reply, "replaced", json_string(name));
    json_object_set_new(reply, "by", json_string(copies ? "copy" : "rebuild"));
    return reply;
}

json_t *disk_replace(struct term *term, const char *name, struct addition *addition, bool force,
                     struct cs_error *error)
{
    const struct disk *successor;

    if (prepare_replacement(term, name, &addition->disk, force, error) < 0 ||
        disk_add(term, addition, &successor, error) < 0)
        return NULL;
    return addition->dry_run ? json_object() : hand_over(term, name, successor, force, error);
}
