#include "master/plan/archive_condition.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "master/plan/rebuild.h"
#include "master/state/volume_status.h"

/* The name of data volume "d12" while it is set aside is "x12". */
#define ASIDE_LETTER 'x'

enum standing {
    STANDING_SOUND,
    STANDING_AWAY, /* with its host, so that nothing is known against it */
    STANDING_DAMAGED,
    STANDING_LOST,
    STANDING_RETIRED, /* by a writer, since the summary */
};

static enum standing standing_of(const struct cluster *cluster, const struct volume *volume)
{
    struct cs_ranges unreadable = volume_unreadable(cluster, volume);
    const struct disk *disk = cluster_first_disk(cluster, volume);

    if (unreadable.count > 0)
        return unreadable.items[0].length >= volume->record.size ? STANDING_LOST : STANDING_DAMAGED;
    if (volume->record.protect != PROTECT_LOCAL || !disk->away)
        return STANDING_SOUND;
    return disk->record.state == DISK_EXPIRED ? STANDING_LOST : STANDING_AWAY;
}

static struct archive_volume data_volume(uint32_t number)
{
    return (struct archive_volume){.kind = ARCHIVE_VOLUME_DATA, .number = number};
}

static const struct volume *find(const struct cluster *cluster, const struct archive *archive,
                                 struct archive_volume volume)
{
    return archive_volume_named(cluster, archive->record.service, archive_volume_name(volume).text);
}

/* Some volumes that hold the same bytes. */
struct holders {
    size_t counts[STANDING_RETIRED + 1];
    const struct disk *disks[ARCHIVE_PLACES_MAX]; /* of the sound ones, each once */
    size_t disk_count;
    struct archive_volume lacking;
};

static void add_holder(const struct cluster *cluster, const struct archive *archive,
                       struct archive_volume role, struct holders *holders)
{
    const struct volume *volume = find(cluster, archive, role);
    enum standing standing = volume                                           ? standing_of(cluster, volume)
                             : archive_record_deleted(&archive->record, role) ? STANDING_LOST
                                                                              : STANDING_RETIRED;

    holders->counts[standing]++;
    if (standing != STANDING_SOUND) {
        holders->lacking = standing == STANDING_RETIRED ? holders->lacking : role;
        return;
    }

    const struct disk *disk = cluster_first_disk(cluster, volume);

    for (size_t i = 0; i < holders->disk_count; i++)
        if (holders->disks[i] == disk)
            return;
    holders->disks[holders->disk_count++] = disk;
}

static struct holders holders_of_set(const struct cluster *cluster, const struct archive *archive,
                                     const struct summary_set *set)
{
    struct holders holders = {0};

    for (size_t i = 0; i < set->count; i++)
        add_holder(cluster, archive, data_volume(set->volumes[i]), &holders);
    return holders;
}

static struct holders holders_of_log(const struct cluster *cluster, const struct archive *archive,
                                     struct archive_volume log)
{
    struct holders holders = {0};

    for (log.copy = 0; log.copy < ARCHIVE_COPIES_MAX; log.copy++)
        add_holder(cluster, archive, log, &holders);
    return holders;
}

/* The condition */

static void assess_set(const struct archive_summary *summary, const struct summary_set *set,
                       const struct holders *holders, struct archive_condition *condition)
{
    const size_t *counts = holders->counts;

    if (counts[STANDING_RETIRED] > 0 ||
        (counts[STANDING_SOUND] == set->count && holders->disk_count >= summary->least_copies))
        return;
    if (counts[STANDING_SOUND] + counts[STANDING_AWAY] > 0)
        condition->short_bytes += set->bytes;
    else if (counts[STANDING_DAMAGED] > 0)
        condition->doubtful_bytes += set->bytes;
    else
        condition->lost_bytes += set->bytes;
    if (holders->lacking.kind != ARCHIVE_VOLUME_NONE)
        condition->lacking = holders->lacking;
}

static void assess_deletions(const struct cluster *cluster, const struct archive *archive,
                             struct archive_condition *condition)
{
    const struct archive_record *record = &archive->record;
    bool is_known = record->summary.complete && summary_is_current(cluster, record->service);

    foreach (const struct deleted_volume *deleted, IN_ARRAY(record->deleted, record->deleted_count)) {
        bool is_log = archive_volume_is_log(deleted->volume);

        if (find(cluster, archive, deleted->volume) || (!is_log && is_known))
            continue;

        struct holders copies = holders_of_log(cluster, archive, deleted->volume);

        condition->lacking = deleted->volume;
        condition->unknown_deletion |= !is_log;
        condition->short_logs += is_log;
        condition->lacks_log |= is_log && copies.counts[STANDING_SOUND] + copies.counts[STANDING_AWAY] == 0;
    }
}

struct archive_condition archive_condition_of(const struct cluster *cluster, const struct archive *archive)
{
    const struct archive_summary *summary = &archive->record.summary;
    CS_AUTO(index) volumes = archive_volumes(cluster, archive->record.service);
    struct archive_condition condition = {.lost_bytes = summary->lost_bytes};

    if (volumes.count == 0)
        return (struct archive_condition){0};
    foreach (const struct volume *volume, IN_INDEX(&volumes)) {
        if (!archive_volume_is_log(role_of(volume)) || standing_of(cluster, volume) == STANDING_SOUND)
            continue;
        condition.short_logs++;
        condition.lacking = role_of(volume);
    }
    assess_deletions(cluster, archive, &condition);
    foreach (const struct summary_set *set, IN_ARRAY(summary->sets, summary->set_count)) {
        struct holders holders = holders_of_set(cluster, archive, set);

        assess_set(summary, set, &holders, &condition);
    }
    return condition;
}

/* Whether each byte that is needed of it has a sound copy. */
static bool has_copies(const struct cluster *cluster, const struct archive *archive,
                       struct archive_volume role)
{
    const struct archive_summary *summary = &archive->record.summary;

    if (archive_volume_is_log(role))
        return holders_of_log(cluster, archive, role).disk_count > 0;
    foreach (const struct summary_set *set, IN_ARRAY(summary->sets, summary->set_count))
        if (summary_set_has(set, role.number) && holders_of_set(cluster, archive, set).disk_count == 0)
            return false;
    return summary->complete && summary->lost_bytes == 0;
}

/* The data volume that it was, if it has been set aside. */
static struct archive_volume role_before(const struct volume *volume)
{
    char name[CS_NAME_SIZE];

    CS_COPY(name, archive_volume_short_name(volume->record.service, volume->record.name));
    if (*name != ASIDE_LETTER)
        return (struct archive_volume){0};
    *name = 'd';
    return archive_volume_parse(name);
}

bool archive_can_spare(const struct cluster *cluster, const struct volume *volume)
{
    const struct archive *archive = index_find(&cluster->archives, volume->record.service);

    if (!archive || role_of(volume).kind == ARCHIVE_VOLUME_NONE)
        return archive && role_before(volume).kind != ARCHIVE_VOLUME_NONE;
    return volume->record.protect == PROTECT_LOCAL && summary_is_current(cluster, archive->record.service) &&
           has_copies(cluster, archive, role_of(volume));
}

/* Repairs */

void repair_clear(struct repair *repair)
{
    volume_record_clear(&repair->record);
    new_groups_clear(&repair->groups);
}

/* A disk that is away gets as long to return as one with a member of a group. */
static bool is_due(const struct cluster *cluster, const struct volume *volume)
{
    const struct disk *disk = cluster_first_disk(cluster, volume);

    if (volume->record.protect != PROTECT_LOCAL || volume_record_has_fresh(&volume->record))
        return false;
    if (disk->record.state == DISK_EXPIRED || disk_is_overdue(disk))
        return true;
    return disk_is_online(disk) && standing_of(cluster, volume) == STANDING_DAMAGED;
}

/* Without `strict` it keeps away only from the disks that would be left with the only copy of something. */
static void avoid(const struct holders *holders, bool strict, struct exclusions *exclusions)
{
    for (size_t i = 0; i < holders->disk_count && (strict || holders->disk_count == 1); i++)
        CS_COPY(*CS_APPEND(exclusions->disks, exclusions->count), holders->disks[i]->record.name);
}

static struct exclusions exclusions_for(const struct cluster *cluster, const struct archive *archive,
                                        struct archive_volume role, bool strict)
{
    const struct archive_summary *summary = &archive->record.summary;
    struct exclusions exclusions = {.one_disk = true};
    struct holders holders;

    if (archive_volume_is_log(role)) {
        holders = holders_of_log(cluster, archive, role);
        avoid(&holders, strict, &exclusions);
        return exclusions;
    }
    foreach (const struct summary_set *set, IN_ARRAY(summary->sets, summary->set_count)) {
        holders =
            summary_set_has(set, role.number) ? holders_of_set(cluster, archive, set) : (struct holders){0};
        avoid(&holders, strict, &exclusions);
    }
    return exclusions;
}

static int place(const struct cluster *cluster, const struct archive *archive,
                 const struct deleted_volume *lost, uint64_t now, struct repair *repair)
{
    struct creation creation = {.id = cs_id_random(),
                                .size = lost->size,
                                .protect_given = true,
                                .protect = lost->protect,
                                .time = now};
    int result = -1;

    CS_COPY(creation.service, archive->record.service);
    cs_format(creation.name, sizeof creation.name, "%s." REPAIR_VOLUME, creation.service);
    for (int strict = 1; strict >= 0 && result < 0; strict--) {
        creation.exclusions = exclusions_for(cluster, archive, lost->volume, strict);
        result = volume_plan_create(cluster, &creation, &repair->record, &repair->groups, CS_IGNORED);
        free(creation.exclusions.disks);
    }
    return result;
}

static const char *obstacle_to(const struct cluster *cluster, const struct archive *archive,
                               const struct deleted_volume *lost)
{
    if (!summary_is_current(cluster, archive->record.service))
        return "its last writer has left no map of its copies";
    if (!has_copies(cluster, archive, lost->volume))
        return "a part of it has no other copy that is sound";
    if (lost->size == 0 || (!archive_volume_is_log(lost->volume) && !archive->record.summary.map.log.kind))
        return "it has no map of its copies";
    return NULL;
}

/* Returns whether it can be done. */
static bool plan_copy(const struct cluster *cluster, const struct archive *archive,
                      const struct deleted_volume *lost, uint64_t now, struct repair *repair)
{
    const char *obstacle = obstacle_to(cluster, archive, lost);

    if (obstacle || place(cluster, archive, lost, now, repair) < 0) {
        CS_COPY(repair->obstacle, obstacle ? obstacle : "no other disk has room for it");
        return false;
    }
    repair->kind = REPAIR_COPY;
    repair->volume = lost->volume;
    repair->former = find(cluster, archive, lost->volume);
    cs_format(repair->name, sizeof repair->name, "%s.%s", archive->record.service,
              archive_volume_name(lost->volume).text);
    return true;
}

static bool is_needed(const struct archive *archive, struct archive_volume role)
{
    const struct archive_summary *summary = &archive->record.summary;

    foreach (const struct summary_set *set, IN_ARRAY(summary->sets, summary->set_count))
        if (summary_set_has(set, role.number))
            return true;
    return archive_volume_is_log(role);
}

/* What was set aside is kept for as long as its disk may return, and its replacement is in use. */
static bool plan_tidying(const struct cluster *cluster, const struct archive *archive, struct repair *repair)
{
    CS_FREED char *prefix = cs_sprintf("%s.%c", archive->record.service, ASIDE_LETTER);

    repair->kind = REPAIR_DISCARD;
    repair->former = archive_volume_named(cluster, archive->record.service, REPAIR_VOLUME);
    for (size_t i = index_position(&cluster->volumes, prefix); !repair->former && i < cluster->volumes.count;
         i++) {
        const struct volume *aside = cluster->volumes.items[i];

        if (strncmp(aside->record.name, prefix, strlen(prefix)) != 0)
            break;
        if (strcmp(aside->record.service, archive->record.service) != 0 || !role_before(aside).kind)
            continue;

        const struct volume *successor = find(cluster, archive, role_before(aside));
        const struct disk *disk = cluster_first_disk(cluster, aside);

        if (!successor || !successor->record.restored || disk->record.state == DISK_EXPIRED) {
            repair->former = aside;
        } else if (disk_is_online(disk) && volume_exported_size(aside) > 0 &&
                   standing_of(cluster, aside) == STANDING_SOUND) {
            repair->kind = REPAIR_TAKE_BACK;
            repair->former = aside;
            CS_COPY(repair->name, successor->record.name);
        }
    }
    repair->kind = repair->former ? repair->kind : REPAIR_NONE;
    return repair->former != NULL;
}

void archive_plan_repair(const struct cluster *cluster, const struct archive *archive, uint64_t now,
                         struct repair *repair)
{
    const struct archive_record *record = &archive->record;
    CS_AUTO(index) volumes = archive_volumes(cluster, record->service);

    if (plan_tidying(cluster, archive, repair))
        return;
    foreach (const struct volume *volume, IN_INDEX(&volumes)) {
        struct deleted_volume lost = {role_of(volume), volume->record.size, volume->record.protect};

        if (is_due(cluster, volume) && plan_copy(cluster, archive, &lost, now, repair))
            return;
    }
    foreach (const struct deleted_volume *lost, IN_ARRAY(record->deleted, record->deleted_count))
        if (!find(cluster, archive, lost->volume) && is_needed(archive, lost->volume) &&
            plan_copy(cluster, archive, lost, now, repair))
            return;
}

/* A deleted one has lost its seal and its lock, which its copies still have. */
static void inherit(const struct cluster *cluster, struct volume_record *record)
{
    CS_AUTO(index) volumes = archive_volumes(cluster, record->service);
    struct archive_volume role = archive_volume_of(record->service, record->name);

    foreach (const struct volume *copy, IN_INDEX(&volumes)) {
        if (!archive_volumes_are_copies(role_of(copy), role))
            continue;
        record->sealed = cs_max(record->sealed, copy->record.sealed);
        record->locked_until = cs_max(record->locked_until, copy->record.locked_until);
        allow_list_clear(&record->allowed);
        record->allowed = allow_list_copy(&copy->record.allowed);
    }
    if (role.kind == ARCHIVE_VOLUME_DATA)
        record->sealed = record->size;
}

void archive_plan_replacement(const struct cluster *cluster, const struct volume *successor, const char *name,
                              bool set_aside, struct volume_records *next)
{
    const struct volume *former = index_find(&cluster->volumes, name);
    struct volume_record record = volume_record_copy(&successor->record);

    record.revision++;
    record.restored |= !role_before(successor).kind;
    CS_COPY(record.name, name);
    inherit(cluster, &record);
    if (former) {
        struct volume_record aside = volume_record_copy(&former->record);

        aside.revision++;
        aside.sealed = aside.size;
        aside.name[strlen(aside.service) + 1] = ASIDE_LETTER;
        if (!set_aside || index_find(&cluster->volumes, aside.name)) {
            volume_record_clear(&aside);
            aside = volume_plan_delete(cluster, former);
        }
        *CS_APPEND(next->items, next->count) = aside;
    }
    *CS_APPEND(next->items, next->count) = record;
}
