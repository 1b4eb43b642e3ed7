/* The work on all groups of a disk is one task, so that a rebuild is one line and not a hundred. */
#include "master/api/views/task_views.h"

#include "common/base/memory.h"
#include "common/json/message.h"
#include "common/records/geometry.h"
#include "master/plan/upkeep/code_change.h"
#include "master/plan/upkeep/move_stages.h"
#include "master/state/group_status.h"
#include "master/state/status.h"

/* In segments. */
struct work {
    uint64_t done; /* of what is under way; what is finished shows only in the pace */
    uint64_t left;
    bool can_run;
};

static void add_part(struct work *work, uint64_t done, uint64_t whole, bool can_run)
{
    done = cs_min(done, whole - 1); /* it is not over until the records say so */
    work->done += done;
    work->left += whole - done;
    work->can_run |= can_run;
}

/* A scrub passes over what is not allocated. */
static struct work scrub_of(const struct disk *disk)
{
    struct work work = {0};
    uint64_t whole = disk->space.segments - disk->space.free_segments;
    uint64_t done = 0;

    if (!disk->report || !disk->host->up || !disk->report->scrub.running)
        return work;
    foreach (const struct run *run, IN_ARRAY(disk->space.taken, disk->space.taken_count))
        done += cs_min(run->segments, cs_max(disk->report->scrub.done_segments, run->start) - run->start);
    add_part(&work, done, cs_max(whole, 1), disk_is_online(disk));
    return work;
}

/* What is being written to it, or has yet to be given a place elsewhere. */
static struct work rebuild_of(const struct disk *disk)
{
    struct work work = {0};

    foreach (const struct group *group, IN_INDEX(&disk->groups)) {
        unsigned member = (unsigned)group_record_member_on(&group->record, &disk->record.id);
        enum member_condition condition = group_member_condition(group, member);
        bool leaving = group_member_is_leaving(group, member);

        if ((leaving || condition == MEMBER_STALE || condition == MEMBER_RECOVERING) &&
            group_is_in_use(group))
            add_part(&work,
                     condition == MEMBER_RECOVERING && group->report ? group->report->recovered_segments : 0,
                     group->record.segments, !leaving && group_members_counting(group) >= group->record.data);
    }
    return work;
}

static void add_local_volume(struct work *work, const struct disk *disk, const struct volume *volume)
{
    const struct volume_record *record = &volume->record;
    bool is_moving = record->move.stage != MOVE_NONE;
    struct extent piece = is_moving ? volume_record_piece(record) : (struct extent){0};
    uint64_t whole = 0;

    for (size_t i = 0; !record->deleting && i < record->extent_count; i++)
        whole += cs_id_equal(&record->extents[i].disk, &disk->record.id) ? record->extents[i].segments : 0;
    if (whole > 0 || is_moving)
        add_part(work, cs_id_equal(&piece.disk, &disk->record.id) ? move_copied_segments(volume) : 0,
                 cs_max(whole, 1), is_moving && disk_is_online(disk));
}

/* What is being copied off it. */
static struct work move_of(const struct disk *disk)
{
    struct work work = {0};

    foreach (const struct group *group, IN_INDEX(&disk->groups)) {
        bool moves = group->incoming && group->record.succeeds != GROUP_NEW_SLOT &&
                     group->disks[group->record.succeeds] == disk;

        if (moves || disk_is_retiring(disk))
            add_part(&work, moves && group->report ? group->report->moved_segments : 0,
                     group->record.segments,
                     moves && disk_is_online(disk) && disk_is_online(group->incoming));
    }
    for (size_t i = 0; disk_is_retiring(disk) && i < disk->volumes.count; i++)
        add_local_volume(&work, disk, disk->volumes.items[i]);
    return work;
}

/* What is being moved out of the groups that have the wrong code. */
static struct work recoding_work(const struct cluster *cluster, const struct index *groups,
                                 const struct index *volumes)
{
    uint64_t whole = recoding_of(groups, &cluster->policy).segments;
    struct work work = {0};
    uint64_t done = 0;
    bool can_run = false;

    for (size_t i = 0; whole > 0 && i < volumes->count; i++) {
        const struct volume *volume = volumes->items[i];
        const struct volume_move *move = &volume->record.move;

        if (move->stage == MOVE_NONE || !extent_is_in_group(&move->other))
            continue;
        if (extent_has_to_leave(cluster, &move->other)) /* a piece counts once, in either place */
            whole -= cs_min(whole - 1, move->other.segments);
        else
            done += move_copied_segments(volume);
        can_run |= volume->host->up;
    }
    for (size_t i = 0; whole > 0 && i < groups->count; i++)
        can_run |= ((const struct group *)groups->items[i])->incoming != NULL;
    if (whole > 0)
        add_part(&work, done, whole, can_run);
    return work;
}

static struct work erasure_of(const struct disk *disk)
{
    struct work work = {0};

    if (disk->record.erasure == ERASURE_ORDERED)
        add_part(&work, disk->report ? disk->report->erasure.done_bytes / CS_SEGMENT_BYTES : 0,
                 cs_divide_up(disk->record.size, CS_SEGMENT_BYTES),
                 disk->report && disk_is_online(disk) && !*disk->report->problem);
    return work;
}

static const struct {
    enum task_kind kind;
    struct work (*of)(const struct disk *disk);
} disk_tasks[] = {
    {TASK_REBUILD, rebuild_of}, {TASK_MOVE, move_of}, {TASK_SCRUB, scrub_of}, {TASK_ERASE, erasure_of}};

static uint64_t left_of(const struct archive_repair *repair)
{
    return repair->volume.kind ? repair->total_bytes - repair->done_bytes : 0;
}

void tasks_measure(struct cluster *cluster, int64_t now_ms)
{
    struct work recoding = recoding_work(cluster, &cluster->groups, &cluster->volumes);

    pace_note(&cluster->recoding, recoding.left * CS_SEGMENT_BYTES,
              recoding.can_run && !task_set_has(cluster->suspended, TASK_MOVE), now_ms);
    foreach (struct disk *disk, IN_INDEX(&cluster->disks)) {
        for (size_t i = 0; i < CS_COUNT(disk_tasks); i++) {
            struct work work = disk_tasks[i].of(disk);
            enum task_kind kind = disk_tasks[i].kind;

            pace_note(&disk->paces[kind], work.left * CS_SEGMENT_BYTES,
                      work.can_run && !task_set_has(cluster->suspended, kind), now_ms);
        }
    }
    foreach (struct archive *archive, IN_INDEX(&cluster->archives))
        pace_note(&archive->repair.pace, left_of(&archive->repair), true, now_ms);
}

#define UNKNOWN UINT64_MAX

struct task {
    enum task_kind kind;
    const char *subject;
    uint64_t done_bytes;
    uint64_t total_bytes;
    uint64_t seconds_left; /* of running, or UNKNOWN */
    bool can_run;
    bool cannot_pause; /* a request or a writer waits for it */
};

static void add_task(json_t *list, const struct cluster *cluster, struct task task)
{
    bool held = !task.cannot_pause && task_set_has(cluster->suspended, task.kind);
    const char *state = !held ? (task.can_run ? "running" : "waiting")
                        : task_set_has(cluster->schedule.paused, task.kind) ? "paused"
                                                                            : "outside its hours";

    json_array_append_new(
        list, json_pack("{s:s, s:s, s:s, s:o, s:o, s:o}", "kind", task_kind_names[task.kind], "subject",
                        task.subject, "state", state, "done_bytes", cs_json_u64(task.done_bytes),
                        "total_bytes", cs_json_u64(task.total_bytes), "seconds_left",
                        task.seconds_left == UNKNOWN ? json_null() : cs_json_u64(task.seconds_left)));
}

/* It lasts for a time, so its total is what it will have tested at its speed so far. */
static void add_burn_in(json_t *list, const struct cluster *cluster, const struct disk *disk)
{
    uint64_t whole = disk->record.burn_in;
    uint64_t seconds = cs_min(disk->report ? disk->report->burned_seconds : 0, whole);
    uint64_t done = disk->report ? cs_min(disk->report->burned_segments, UINT32_MAX) : 0;
    uint64_t total = cs_max(done, 1) * whole / cs_max(seconds, 1);

    add_task(list, cluster,
             (struct task){TASK_BURN_IN, disk->record.name, done * CS_SEGMENT_BYTES, total * CS_SEGMENT_BYTES,
                           whole - seconds, .can_run = disk_is_online(disk)});
}

static void add_work(json_t *list, const struct cluster *cluster, enum task_kind kind, const char *subject,
                     struct work work, const struct pace *pace)
{
    uint64_t left = work.left * CS_SEGMENT_BYTES;
    uint64_t total = cs_max(pace->total, left + work.done * CS_SEGMENT_BYTES);

    if (left > 0)
        add_task(list, cluster,
                 (struct task){kind, subject, total - left, total,
                               work.can_run ? pace_seconds_for(pace, left) : UNKNOWN,
                               .can_run = work.can_run});
}

static void add_disk_tasks(json_t *list, const struct cluster *cluster, const struct disk *disk)
{
    if (disk_is_burning_in(disk))
        add_burn_in(list, cluster, disk);
    for (size_t i = 0; i < CS_COUNT(disk_tasks); i++)
        add_work(list, cluster, disk_tasks[i].kind, disk->record.name, disk_tasks[i].of(disk),
                 &disk->paces[disk_tasks[i].kind]);
}

static void add_repair(json_t *list, const struct cluster *cluster, const struct archive *archive)
{
    const struct archive_repair *repair = &archive->repair;

    if (left_of(repair) > 0)
        add_task(list, cluster,
                 (struct task){TASK_REBUILD, archive->record.service, repair->done_bytes, repair->total_bytes,
                               pace_seconds_for(&repair->pace, left_of(repair)), true, true});
}

/* Its host says only when it is done. */
static void add_clearing(json_t *list, const struct cluster *cluster, const struct volume *volume)
{
    const struct volume_record *record = &volume->record;
    uint64_t bytes = 0;

    foreach (const struct extent *extent, IN_ARRAY(record->extents, record->extent_count))
        bytes += record->deleting || extent->fresh ? extent->segments * CS_SEGMENT_BYTES : 0;
    if (bytes > 0)
        add_task(list, cluster,
                 (struct task){TASK_CLEARING, record->name, 0, bytes, UNKNOWN,
                               volume->host->up && !(volume->report && *volume->report->problem), true});
}

/* At most its free room is left to be cleared. */
static void add_reclaiming(json_t *list, const struct cluster *cluster, const struct group *group)
{
    uint64_t bytes = 0;

    if (!group->host->up || !group->report || !group->report->reclaiming)
        return;
    for (unsigned slot = 0; slot < group->record.data; slot++)
        bytes += group->slots[slot].free_segments * CS_SEGMENT_BYTES;
    add_task(
        list, cluster,
        (struct task){TASK_CLEARING, cs_id_text(&group->record.id).text, 0, bytes, UNKNOWN, .can_run = true});
}

json_t *view_tasks(const struct cluster *cluster, const struct status_scope *scope, size_t most)
{
    json_t *list = json_array();
    CS_FREED char *code = cs_sprintf("code %u+%u", cluster->policy.data, cluster->policy.parity);

    add_work(list, cluster, TASK_MOVE, code, recoding_work(cluster, &scope->groups, &scope->volumes),
             &cluster->recoding);
    for (size_t i = 0; i < scope->disks.count && json_array_size(list) < most; i++)
        add_disk_tasks(list, cluster, scope->disks.items[i]);
    for (size_t i = 0; i < cluster->archives.count && json_array_size(list) < most; i++)
        add_repair(list, cluster, cluster->archives.items[i]);
    for (size_t i = 0; i < scope->volumes_by_id.count && json_array_size(list) < most; i++)
        add_clearing(list, cluster, scope->volumes_by_id.items[i]);
    for (size_t i = 0; i < scope->groups.count && json_array_size(list) < most; i++)
        add_reclaiming(list, cluster, scope->groups.items[i]);
    while (json_array_size(list) > most)
        json_array_remove(list, most);
    return list;
}
