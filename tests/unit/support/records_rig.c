#include "tests/unit/support/records_rig.h"

#include "endpoint/group/member/assignment_check.h"
#include "endpoint/group/member/ledger.h"
#include "master/plan/outdated_records.h"
#include "tests/unit/support/stale_count.h"
#include "tests/unit/support/store_rig.h"

enum {
    ROUNDS_MAX = 60,
    QUIET_ROUNDS = 3,
};

/* Disks */

static void format(struct rigged_disk *disk, const struct disk_record *record)
{
    uint64_t size = 8 * CS_MIB * (RIG_SEGMENTS + 4);
    struct label label = {
        .disk = record->id, .local_parity = 2, .journal_bytes = 6 * CS_MIB, .catalog_bytes = CS_MIB};
    struct cs_error error;

    CS_COPY(label.name, record->name);
    disk->id = record->id;
    disk->memory = memory_disk_new(size);
    assert_done(label_fit(&label, size, &error), error);
    assert_true(label.segments >= RIG_SEGMENTS);
    assert_done(store_format(&disk->memory->device, &label, &error), error);
    disk->store = must_open(disk->memory, NULL);
    marks_init(&disk->marks);
}

/* As a host does that has started anew. */
static void reopen(struct rigged_disk *disk)
{
    struct cs_error error;

    marks_clear(&disk->marks);
    marks_init(&disk->marks);
    assert_done(claims_load(&disk->claims, &disk->marks, disk->store, &error), error);
    disk->admitted = false;
}

struct rigged_disk *records_rig_disk(struct records_rig *rig, const struct cs_id *id)
{
    size_t i = 0;

    while (!cs_id_equal(&rig->disks[i].id, id))
        assert_true(++i < RIG_DISKS);
    return &rig->disks[i];
}

static void take_note(void *notes, const char *key, const uint8_t *value, size_t size)
{
    (void)key;
    json_array_append_new(notes, json_loadb((const char *)value, size, 0, NULL));
}

static json_t *notes_of(const struct rigged_disk *disk)
{
    json_t *notes = json_array();

    ledger_visit_records(disk->store, take_note, notes);
    return notes;
}

/* 0 if it has no note of the group; else 1 more than its view. */
static uint64_t noted_view(const struct rigged_disk *disk, const struct cs_id *group)
{
    json_auto_t *notes = notes_of(disk);
    struct group_record note;
    struct cs_error error;

    for (size_t i = 0; i < json_array_size(notes); i++) {
        assert_done(group_record_from_json(json_array_get(notes, i), &note, &error), error);
        if (cs_id_equal(&note.id, group))
            return note.view + 1;
    }
    return 0;
}

bool rigged_disk_is_member(const struct rigged_disk *disk, const struct cs_id *group)
{
    return noted_view(disk, group) > 0;
}

uint64_t records_rig_commits(const struct records_rig *rig)
{
    struct store_status status;
    uint64_t sum = 0;

    for (size_t i = 0; i < RIG_DISKS; i++) {
        store_status(rig->disks[i].store, &status);
        sum += status.sequence;
    }
    return sum;
}

/* Hosts */

static void serve_group(struct rigged_disk *disk, const struct group_record *group)
{
    int member = group_record_member_on(group, &disk->id);
    uint64_t noted = noted_view(disk, &group->id);
    CS_AUTO(edits) edits = {0};
    struct cs_error error;

    if (member < 0 || (group->deleting ? noted == 0 : group->forming || noted == group->view + 1))
        return;

    struct place place = place_of(group, (unsigned)member);
    json_auto_t *json = group_record_to_json(group);
    CS_FREED char *text = json_dumps(json, JSON_COMPACT);

    if (group->deleting || noted == 0) {
        ledger_forget(&edits, disk->store, &group->id);
        ledger_evict(&edits, disk->store, place.start, group_span(group));
        edits_add(&edits, STORE_DISCARD, place.start * CS_SEGMENT_BYTES, group_span(group) * CS_SEGMENT_BYTES,
                  NULL);
    }
    if (!group->deleting) {
        ledger_put_record(&edits, &place, text, strlen(text));
        ledger_put_state(&edits, &place, &(struct member_state){.admission = FIRST_ADMISSION});
    }
    assert_done(marks_stamp(&disk->marks, disk->store, &error), error);
    assert_done(edits_commit(&edits, disk->store, &error), error);
}

static bool describes(const struct assignment *assignment, const struct volume_record *volume,
                      const struct cs_id *disk)
{
    for (size_t i = 0; i < assignment->group_count; i++) {
        int member = group_record_member_on(&assignment->groups[i], disk);

        for (size_t j = 0; member >= 0 && j < volume_record_described(volume); j++)
            if (member_keeps(&assignment->groups[i], (unsigned)member, volume_record_place(volume, j)))
                return true;
    }
    return false;
}

static void note_problem(struct host_report *report, const struct cs_id *volume, const char *problem)
{
    for (size_t i = 0; i < report->volume_count; i++) {
        if (cs_id_equal(&report->volumes[i].id, volume)) {
            report->volumes[i].revision = 0;
            CS_COPY(report->volumes[i].problem, problem);
        }
    }
}

static void carry_out(struct rigged_disk *disk, const struct assignment *assignment,
                      struct host_report *report)
{
    struct lineage_mark head = lineage_head(&assignment->lineage);
    struct cs_error error;

    marks_hear(&disk->marks, &head);
    for (size_t i = 0; i < assignment->group_count; i++)
        serve_group(disk, &assignment->groups[i]);
    for (size_t i = 0; i < assignment->volume_count; i++) {
        const struct volume_record *volume = &assignment->volumes[i];

        if (claims_update(&disk->claims, disk->store, volume, describes(assignment, volume, &disk->id),
                          &error) < 0)
            note_problem(report, &volume->id, error.message);
    }
    assert_done(
        claims_prune(&disk->claims, disk->store, assignment->volumes, assignment->volume_count, &error),
        error);
}

static void hold_up_local_volumes(const struct rigged_disk *disk, const struct assignment *assignment,
                                  struct host_report *report)
{
    for (size_t i = 0; i < assignment->volume_count; i++) {
        const struct volume_record *volume = &assignment->volumes[i];

        for (size_t j = 0; j < volume->extent_count; j++)
            if (cs_id_equal(&volume->extents[j].disk, &disk->id) &&
                (volume->deleting || volume->extents[j].fresh))
                note_problem(report, &volume->id, "its disk is not online");
    }
}

static void compare(const struct records_rig *rig, struct rigged_disk *disk, const struct disk_record *record,
                    const struct assignment *assignment, struct host_report *report)
{
    CS_AUTO(discrepancies)
    found = check_disk_against_assignment(disk->store, &disk->claims, record, assignment);

    disk->admitted = rig->trusting || (found.count == 0 && !report->on_hold);
    for (size_t i = 0; !rig->trusting && i < found.count; i++)
        *CS_APPEND(report->discrepancies.items, report->discrepancies.count) = found.items[i];
}

static void run_host(struct records_rig *rig, size_t number)
{
    struct cluster *cluster = &rig->fleet.cluster;
    struct host *host = cluster->hosts.items[number];
    CS_AUTO(assignment) assignment = cluster_assignment(cluster, host);
    struct host_report report = sample_report(cluster, host);

    report.keeps_lineage = true;
    report.term = cluster->lineage.term;
    report.on_hold = host->report.keeps_lineage ? host_treatment(cluster, host) != HOST_ASSIGNED : true;
    for (size_t i = 0; i < assignment.disk_count; i++) {
        struct rigged_disk *disk = records_rig_disk(rig, &assignment.disks[i].id);

        disk->admitted &= !disk->away && !report.on_hold;
        if (!disk->away && !disk->admitted)
            compare(rig, disk, &assignment.disks[i], &assignment, &report);
        if (disk->admitted && !report.on_hold)
            carry_out(disk, &assignment, &report);
        else
            hold_up_local_volumes(disk, &assignment, &report);
        report.disks[i].online = !disk->away;
        report.disks[i].behind = !disk->admitted;
    }
    if (report.on_hold)
        report.volume_count = report.group_count = 0;
    host_take_report(cluster, host, &report, rig->fleet.now.ms);
    outdated_hear(cluster, host, rig->fleet.now.ms);
}

/* The Master */

/* A member that is away misses writes. A group is formed only with all of its members. */
static bool coordinate(struct records_rig *rig, const struct group *group)
{
    struct group_record proposal = group->record;
    bool changed = proposal.forming;
    bool whole = true;

    for (unsigned member = 0; member < group_width(&proposal); member++) {
        bool there = records_rig_disk(rig, &proposal.members[member].disk)->admitted;
        bool *stale = &proposal.members[member].stale;

        whole &= there;
        if (*stale ? there : !there && group_record_stale_count(&proposal) < proposal.parity) {
            *stale = !*stale;
            changed = true;
        }
    }
    if (!changed || proposal.deleting || (proposal.forming && !whole))
        return false;
    proposal.forming = false;
    fleet_propose(&rig->fleet, group, &proposal);
    return true;
}

static bool step_volumes(struct cluster *cluster)
{
    for (size_t i = 0; i < cluster->volumes_by_id.count; i++) {
        struct volume *volume = cluster->volumes_by_id.items[i];

        if (volume_step_due(cluster, volume) == STEP_UNDO) {
            sample_put(cluster, volume_plan_undo(cluster, volume));
            return true;
        }
    }
    return fleet_step_volumes(cluster);
}

static bool run_master(struct records_rig *rig)
{
    struct cluster *cluster = &rig->fleet.cluster;
    struct cs_error refusal;

    if (records_check_changeable(cluster, rig->fleet.now.ms, &refusal) < 0)
        return false;

    bool busy = step_volumes(cluster);

    for (size_t i = 0; i < cluster->district_count; i++)
        district_note_absences(cluster, cluster->districts[i], 0, rig->fleet.now.ms);
    busy |= fleet_maintain(&rig->fleet) > 0;
    for (size_t i = 0; i < cluster->groups.count; i++)
        busy |= coordinate(rig, cluster->groups.items[i]);
    return busy;
}

static void count_change(struct records_rig *rig)
{
    struct cluster *cluster = &rig->fleet.cluster;

    if (cluster->serial != rig->counted_serial && !rig->unmarked)
        lineage_advance(&cluster->lineage);
    rig->counted_serial = cluster->serial;
}

bool records_rig_act(struct records_rig *rig, size_t actor)
{
    count_change(rig);
    if (actor < RIG_HOSTS)
        run_host(rig, actor);
    return actor == RIG_HOSTS && run_master(rig);
}

void records_rig_settle(struct records_rig *rig)
{
    for (int round = 0, quiet = 0; quiet < QUIET_ROUNDS; round++) {
        assert_true(round < ROUNDS_MAX);
        for (size_t i = 0; i < RIG_HOSTS; i++)
            records_rig_act(rig, i);
        quiet = records_rig_act(rig, RIG_HOSTS) ? 0 : quiet + 1;
    }
}

struct cluster records_copy(const struct cluster *records)
{
    struct cluster copy = cluster_of(SAMPLE_EPOCH);
    struct cs_error error;

    for (size_t i = 0; i < records->hosts.count; i++)
        cluster_put_host(&copy, &((const struct host *)records->hosts.items[i])->record);
    assert_done(cluster_put_all(&copy, records, &error), error);
    copy.lineage = records->lineage;
    copy.complete_until = records->complete_until;
    return copy;
}

void records_rig_restart(struct records_rig *rig, const struct cluster *records)
{
    struct cluster *cluster = &rig->fleet.cluster;
    struct cluster next = records_copy(records);

    next.policy = cluster->policy;
    next.lineage.term = rig->unmarked ? (struct cs_id){0} : cs_id_random();
    if (next.lineage.count == 0)
        next.complete_until = records_latest_time(&next);
    next.unconfirmed = true;
    next.arrival_ms = rig->fleet.now.ms;
    cluster_clear(cluster);
    *cluster = next;
    rig->counted_serial = cluster->serial;
    for (size_t i = 0; i < RIG_DISKS; i++)
        reopen(&rig->disks[i]);
    records_rig_settle(rig);
}

static void take_inventory(const struct rigged_disk *disk, const struct disk_record *record,
                           struct inventory *inventory)
{
    struct lineage_mark mark = disk->marks.stored.history;
    json_t *volumes = json_array();
    struct cs_error error;

    for (size_t i = 0; i < disk->claims.count; i++)
        json_array_append_new(volumes, volume_record_to_json(&disk->claims.volumes[i]));

    json_auto_t *answer =
        json_pack("{s:[{s:o, s:b, s:o, s:o, s:o}]}", "disks", "record", disk_record_to_json(record), "own",
                  true, "mark", lineage_mark_to_json(&mark), "volumes", volumes, "groups", notes_of(disk));

    assert_done(inventory_add(inventory, record->host, answer, &error), error);
}

struct rescue_plan records_rig_plan_rescue(struct records_rig *rig, const struct cluster *former)
{
    const struct cluster *cluster = &rig->fleet.cluster;
    CS_AUTO(inventory) inventory = {0};

    for (size_t i = 0; i < cluster->disks.count; i++) {
        const struct disk_record *record = &((const struct disk *)cluster->disks.items[i])->record;

        if (!records_rig_disk(rig, &record->id)->away)
            take_inventory(records_rig_disk(rig, &record->id), record, &inventory);
    }

    return plan_rescue(former, &inventory, &cluster->hosts, rig->fleet.now.seconds);
}

void records_rig_rescue(struct records_rig *rig)
{
    CS_AUTO(rescue_plan) rescue = records_rig_plan_rescue(rig, &rig->fleet.cluster);

    records_rig_restart(rig, &rescue.cluster);
}

void records_rig_init(struct records_rig *rig, bool unmarked)
{
    *rig = (struct records_rig){.fleet = fleet_of(2, 2, RIG_HOSTS, RIG_DISKS, RIG_SEGMENTS),
                                .unmarked = unmarked};
    for (size_t i = 0; i < RIG_DISKS; i++)
        format(&rig->disks[i], &((const struct disk *)rig->fleet.cluster.disks.items[i])->record);
    rig->fleet.cluster.lineage.term = cs_id_random();
    if (!unmarked)
        lineage_advance(&rig->fleet.cluster.lineage);
    records_rig_restart(rig, &rig->fleet.cluster);
}

void records_rig_clear(struct records_rig *rig)
{
    for (size_t i = 0; i < RIG_DISKS; i++) {
        claims_clear(&rig->disks[i].claims);
        marks_clear(&rig->disks[i].marks);
        store_close(rig->disks[i].store);
        memory_disk_free(rig->disks[i].memory);
    }
    fleet_clear(&rig->fleet);
}
