#include "master/plan/upkeep/move_stages.h"

#include <string.h>

#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/records/geometry.h"
#include "master/plan/volume_lifecycle.h"
#include "master/state/status.h"
#include "master/state/volume_status.h"

enum {
    RETRY_FIRST_MS = 2000,
    RETRY_DOUBLINGS = 10,
    DAMAGE_RETRY_MS = 10 * 60 * 1000,
};

/* The two places */

bool extent_has_to_leave(const struct cluster *cluster, const struct extent *extent)
{
    const struct group *group = cluster_group_of(cluster, extent);

    return group ? group_is_outdated(&cluster->policy, &group->record)
                 : disk_is_retiring(cluster_disk_of(cluster, extent));
}

/* A new Master has no reports yet, so this counts only what is known to be missing. */
int extent_margin(const struct cluster *cluster, const struct extent *extent)
{
    const struct group *group = cluster_group_of(cluster, extent);

    if (!group)
        return cluster_disk_of(cluster, extent)->away ? -1 : 0;

    int margin = (int)group->record.parity;

    for (unsigned member = 0; member < group_width(&group->record); member++)
        margin -=
            group->disks[member]->away || (group->record.members[member].stale && !group->record.forming);
    return margin;
}

static bool is_whole(const struct cluster *cluster, const struct extent *extent)
{
    const struct group *group = cluster_group_of(cluster, extent);

    return group ? group_state_of(group) == GROUP_OK && group_is_reported(group)
                 : disk_is_usable(cluster_disk_of(cluster, extent));
}

static bool has_record(const struct cluster *cluster, const struct volume *volume, const struct disk *disk)
{
    return disk_is_online(disk) && host_has_seen(cluster, disk->host, volume->serial) &&
           !disk->report->behind;
}

static bool is_awaited(const struct cluster *cluster, const struct volume *volume, const struct disk *disk)
{
    return !disk->away && disk->record.state != DISK_EXPIRED && !has_record(cluster, volume, disk);
}

/* Whether each disk that keeps the record for this extent has the present one, or is out of service. */
static bool keepers_know(const struct cluster *cluster, const struct volume *volume,
                         const struct extent *extent)
{
    const struct group *group = cluster_group_of(cluster, extent);

    for (unsigned member = 0; group && member < group_width(&group->record); member++)
        if (member_keeps(&group->record, member, extent) && is_awaited(cluster, volume, group->disks[member]))
            return false;
    return !is_awaited(cluster, volume, cluster_disk_of(cluster, extent));
}

/* NULL unless the exporter has reported on the present stage. */
static const struct move_report *report_on(const struct volume *volume)
{
    const struct volume_report *report = volume->host->up ? volume->report : NULL;

    return report && report->move.since == volume->record.move.since ? &report->move : NULL;
}

uint64_t move_copied_segments(const struct volume *volume)
{
    const struct move_report *report = report_on(volume);

    return report && volume->record.move.stage == MOVE_COPYING
               ? cs_min(report->copied, volume->record.move.other.segments)
               : 0;
}

/* The next record */

static struct volume_record *put_stage(struct maintenance_step *step, const struct volume *volume,
                                       enum move_stage stage)
{
    step->kind = MAINTENANCE_PUT_VOLUME;
    step->volume = volume_record_copy(&volume->record);
    step->volume.move.stage = stage;
    step->volume.move.since = ++step->volume.revision;
    return &step->volume;
}

/* Makes a row begin at this depth. */
static void split_rows(struct volume_record *record, uint64_t depth)
{
    size_t stripe = cs_max(record->stripe, 1);
    uint64_t offset;
    size_t row = volume_record_extent_at(record, 0, depth, &offset);

    if (row == record->extent_count || offset == 0)
        return;
    for (size_t i = 0; i < stripe; i++)
        (void)CS_APPEND(record->extents, record->extent_count);
    memmove(&record->extents[row + stripe], &record->extents[row],
            (record->extent_count - stripe - row) * sizeof *record->extents);
    for (size_t i = row; i < row + stripe; i++) {
        record->extents[i].segments = offset;
        record->extents[i + stripe].start += offset;
        record->extents[i + stripe].segments -= offset;
    }
}

/* Returns false, with nothing decided, if the volume would have too many extents. */
static bool switch_places(const struct cluster *cluster, const struct volume *volume,
                          struct maintenance_step *step)
{
    struct volume_record *next = put_stage(step, volume, MOVE_SWITCHED);
    struct volume_move *move = &next->move;
    struct extent piece = volume_record_piece(next);
    uint64_t offset;

    split_rows(next, move->depth);
    split_rows(next, move->depth + piece.segments);
    next->extents[volume_record_extent_at(next, move->column, move->depth, &offset)] = move->other;
    move->other = piece;
    next->moved = next->revision;
    next->moved_from = cluster_disk_of(cluster, &piece)->record.id;
    volume_join_rows(next);
    if (next->extent_count <= CS_EXTENTS_MAX)
        return true;
    volume_record_clear(next);
    step->kind = MAINTENANCE_NONE;
    return false;
}

/* Giving up */

static bool overlaps(const struct cs_ranges *ranges, uint64_t offset, uint64_t length)
{
    foreach (const struct cs_range *range, IN_ARRAY(ranges->items, ranges->count))
        if (range->offset < offset + length && offset < range->offset + range->length)
            return true;
    return false;
}

/* The next piece ends before the segment, so that all else can still be saved. */
static void note_damage(const struct cluster *cluster, struct volume *volume, uint64_t depth,
                        struct moment now)
{
    struct move_setback *setback = &volume->setback;
    struct cs_ranges known = volume_unreadable(cluster, volume);
    uint64_t row = cs_max(volume->record.stripe, 1) * CS_SEGMENT_BYTES;

    setback->retry_ms = now.ms + RETRY_FIRST_MS;
    if (overlaps(&known, depth * row, row))
        return;
    if (!setback->damage)
        setback->damage = cs_alloc(1, sizeof *setback->damage);
    if (now.ms >= setback->damage_ms)
        setback->damage->count = 0;
    cs_ranges_add(setback->damage, depth * row, row);
    setback->damage_ms = now.ms + DAMAGE_RETRY_MS;
}

static void note_setback(struct volume *volume, const char *problem, struct moment now)
{
    struct move_setback *setback = &volume->setback;

    CS_COPY(setback->problem, problem);
    setback->retry_ms = now.ms + ((int64_t)RETRY_FIRST_MS << cs_min(setback->count++, RETRY_DOUBLINGS));
}

static bool give_up(const struct volume *volume, const char *reason, struct maintenance_step *step)
{
    put_stage(step, volume, MOVE_RELEASING);
    return announce(step, "move", "volume %s stays where it is for now: %s", volume->record.name, reason);
}

/* Why the copy cannot be made, or NULL. */
static const char *failure_of(const struct cluster *cluster, const struct volume *volume)
{
    const struct extent *other = &volume->record.move.other;
    const struct disk *disk = cluster_disk_of(cluster, other);
    const struct move_report *report = report_on(volume);

    if (report && *report->problem)
        return report->problem;
    if (extent_margin(cluster, other) < 0)
        return "its new place is out of service";
    if (!extent_is_in_group(other) && disk_is_online(disk) &&
        host_has_seen(cluster, disk->host, volume->serial) &&
        ((disk->report->behind && disk->host->report.postponed_count == 0) || *disk->report->problem))
        return *disk->report->problem ? disk->report->problem
                                      : "the disk of its new place does not take its record";
    return NULL;
}

static bool is_pointless(const struct cluster *cluster, const struct volume_record *record)
{
    struct extent piece = volume_record_piece(record);
    const struct group *from = cluster_group_of(cluster, &piece);
    const struct group *to = cluster_group_of(cluster, &record->move.other);

    if (!extent_has_to_leave(cluster, &piece))
        return true;
    return from && to
               ? group_is_outdated(&cluster->policy, &to->record) && to->record.parity < from->record.parity
               : !disk_is_enlisted(cluster_disk_of(cluster, &record->move.other));
}

/* The stages */

/* A local extent is cleared, and released, by its disk. */
static bool is_carried_out(const struct cluster *cluster, const struct volume *volume)
{
    const struct extent *other = &volume->record.move.other;
    const struct move_report *report = report_on(volume);

    return report && report->done &&
           (extent_is_in_group(other) || has_record(cluster, volume, cluster_disk_of(cluster, other)));
}

static bool step_before_switch(const struct cluster *cluster, struct volume *volume, struct moment now,
                               struct maintenance_step *step)
{
    const struct volume_move *move = &volume->record.move;
    const struct move_report *report = report_on(volume);
    const char *failure = failure_of(cluster, volume);

    if (is_pointless(cluster, &volume->record))
        return give_up(volume, "the move is no longer wanted", step);
    if (!failure && (!is_carried_out(cluster, volume) || !is_whole(cluster, &move->other)))
        return false;
    if (!failure && move->stage == MOVE_CLEARING) {
        put_stage(step, volume, MOVE_COPYING)->move.other.fresh = false;
        return true;
    }
    if (!failure &&
        task_set_has(cluster->suspended, TASK_MOVE)) /* the switch wakes all of the volume's disks */
        return false;
    if (!failure && switch_places(cluster, volume, step)) {
        volume->setback.count = 0;
        volume->setback.problem[0] = '\0';
        return announce(step, "move", "%s of volume %s has moved from disk %s to disk %s",
                        cs_size_text(move->other.segments * CS_SEGMENT_BYTES).text, volume->record.name,
                        cluster_disk_of(cluster, &step->volume.move.other)->record.name,
                        cluster_disk_of(cluster, &move->other)->record.name);
    }
    note_setback(volume, failure ? failure : "it would lie in too many pieces", now);
    if (report && report->damaged)
        note_damage(cluster, volume, move->depth + move_copied_segments(volume), now);
    return give_up(volume, volume->setback.problem, step);
}

/* Both places are still right, so the volume goes back if the new one has become the weaker. The old one is
 * given up only when no disk in service could lead a rescue to it. */
static bool step_after_switch(const struct cluster *cluster, struct volume *volume, struct moment now,
                              struct maintenance_step *step)
{
    const struct volume_record *record = &volume->record;
    const struct move_report *report = report_on(volume);
    struct extent piece = volume_record_piece(record);
    const struct group *group = cluster_group_of(cluster, &piece);
    int margin = extent_margin(cluster, &piece);

    if (margin < (group ? (int)group->record.parity : 0) &&
        margin < extent_margin(cluster, &record->move.other) && switch_places(cluster, volume, step)) {
        note_setback(volume, "its new place has lost a disk", now);
        return announce(step, "move", "volume %s goes back to where it was, as its new place has lost a disk",
                        record->name);
    }
    if (margin < 0 || !report || !report->done ||
        (!*report->problem && !keepers_know(cluster, volume, &record->move.other)))
        return false;
    for (size_t i = 0; i < record->extent_count; i++)
        if (!keepers_know(cluster, volume, &record->extents[i]))
            return false;
    put_stage(step, volume, MOVE_RELEASING);
    return true;
}

static bool has_extent_in(const struct volume_record *record, const struct group *group)
{
    for (size_t i = 0; i < record->extent_count; i++)
        if (cs_id_equal(&record->extents[i].group, &group->record.id))
            return true;
    return false;
}

/* Its group goes with it, or its disk is gone for good. */
static bool needs_no_release(const struct cluster *cluster, const struct volume *volume)
{
    const struct group *group = cluster_group_of(cluster, &volume->record.move.other);
    const struct disk *disk = cluster_disk_of(cluster, &volume->record.move.other);

    return group ? group_user_count(group) == 1 && !has_extent_in(&volume->record, group)
                 : disk->record.state == DISK_EXPIRED && disk->away;
}

/* Such a mark would keep the extent from being discarded. One that also covers a part of the volume that is
 * in use is left to the operator. */
static bool drop_lag_marks(const struct cluster *cluster, const struct volume_record *record,
                           struct maintenance_step *step)
{
    const struct extent *other = &record->move.other;
    const struct group *group = cluster_group_of(cluster, other);

    if (!group || !group_lacks_writes(group, other))
        return false;
    foreach (const struct lag_record *lag, IN_ARRAY(group->record.lags, group->record.lag_count))
        for (size_t i = 0; lag_record_touches(lag, other) && i < record->extent_count; i++)
            if (cs_id_equal(&record->extents[i].group, &other->group) &&
                lag_record_touches(lag, &record->extents[i]))
                return false;
    return group_record_accept(put_group(step, group), other);
}

/* A local volume is exported by a host that has some of it. */
static const struct host *exporter_after(const struct cluster *cluster, const struct volume *volume)
{
    const struct host *first = cluster_first_disk(cluster, volume)->host;

    for (size_t i = 0; i < volume->record.extent_count; i++)
        if (cluster_disk_of(cluster, &volume->record.extents[i])->host == volume->host)
            return volume->host;
    return volume->record.protect == PROTECT_LOCAL && first->up && !host_is_out(first) ? first : volume->host;
}

static bool step_release(const struct cluster *cluster, const struct volume *volume,
                         struct maintenance_step *step)
{
    if (!needs_no_release(cluster, volume) && !is_carried_out(cluster, volume))
        return drop_lag_marks(cluster, &volume->record, step);
    put_stage(step, volume, MOVE_NONE)->move = (struct volume_move){0};
    CS_COPY(step->volume.host, exporter_after(cluster, volume)->record.name);
    return true;
}

bool move_stage_step(const struct cluster *cluster, struct volume *volume, struct moment now,
                     struct maintenance_step *step)
{
    switch (volume->record.move.stage) {
    case MOVE_CLEARING:
    case MOVE_COPYING:
        return step_before_switch(cluster, volume, now, step);
    case MOVE_SWITCHED:
        return step_after_switch(cluster, volume, now, step);
    case MOVE_RELEASING:
        return step_release(cluster, volume, step);
    default:
        return false;
    }
}
