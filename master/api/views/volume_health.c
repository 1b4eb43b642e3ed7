/* The problems of volumes. */
#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/records/geometry.h"
#include "master/api/views/assessment.h"
#include "master/plan/archive_condition.h"
#include "master/state/volume_status.h"

static struct cs_size_text size_of(const struct cs_ranges *ranges)
{
    uint64_t bytes = 0;

    for (size_t i = 0; i < ranges->count; i++)
        bytes += ranges->items[i].length;
    return cs_size_text(bytes);
}

static void note_damage(const struct cluster *cluster, const struct volume *volume, const char *size,
                        struct health *health)
{
    const struct disk *missing = volume_missing_disk(cluster, volume);
    const struct disk *old_copy = volume_old_copy(cluster, volume);
    const char *name = volume->record.name;

    if (old_copy)
        health_note(
            health, GRADE_DAMAGED, "damage", name,
            cs_sprintf(
                "%s of volume %s cannot be read: disk %s is an old copy, and may lack its newest writes",
                size, name, old_copy->record.name),
            "put the right disk back, which loses nothing; or, to go on with the older contents, run "
            "coldstore volume accept %s",
            name);
    else if (missing && volume->host->up)
        health_note(health, GRADE_DAMAGED, "damage", name,
                    cs_sprintf("%s of volume %s cannot be read while disk %s is not online", size, name,
                               missing->record.name),
                    "bring the disk back; if it is lost, restore the volume from another copy");
    else if (volume_lacks_writes(cluster, volume))
        health_note(
            health, GRADE_DAMAGED, "damage", name,
            cs_sprintf("%s of volume %s cannot be read: its disk went before parity had its newest writes",
                       size, name),
            "to go on with its older contents, run coldstore volume accept %s; until the disk is replaced, "
            "bringing it back loses nothing",
            name);
    else
        health_note(health, GRADE_DAMAGED, "damage", name,
                    cs_sprintf("%s of volume %s cannot be read from its disks", size, name),
                    "write those ranges again from another copy; the rest of the volume is intact");
}

static void assess_reads(const struct cluster *cluster, const struct volume *volume, struct health *health)
{
    CS_AUTO(absentees) absentees = absentees_none(cluster);
    const char *name = volume->record.name;
    struct cs_ranges unreadable = volume_unreadable(cluster, volume);
    struct cs_ranges unreachable = volume_out_of_reach(cluster, volume, &unreadable, &absentees);

    if (unreadable.count > 0 && archive_can_spare(cluster, volume))
        return; /* its archive's problem says what is short */
    if (unreadable.count > 0) {
        note_damage(cluster, volume, size_of(&unreadable).text, health);
    } else if (unreachable.count > 0 && !host_is_starting(volume->host)) {
        CS_FREED char *awaited = absentees_text(&absentees);

        health->unreachable_volumes++;
        health_note(
            health, GRADE_UNREACHABLE, "unreachable", name,
            cs_sprintf("%s of volume %s cannot be read until %s", size_of(&unreachable).text, name, awaited),
            "bring that back; nothing is lost meanwhile, and reads and writes wait");
    } else if (host_speaks_for_itself(volume->host) && volume_exported_size(volume) == 0 && volume->report &&
               *volume->report->problem && !volume->record.extents[0].fresh) {
        health_note(health, GRADE_DEGRADED, "volume", name,
                    cs_sprintf("volume %s is not served: %s", name, volume->report->problem),
                    "see the log of its host's endpoint");
    }
}

static bool is_settled(const struct cluster *cluster, const struct volume *volume)
{
    const struct volume_record *record = &volume->record;

    if (record->deleting && !volume->host->up)
        return true;
    if (volume_record_has_fresh(record) && !record->deleting)
        return false;
    if (volume_problem(cluster, volume) || volume_missing_disk(cluster, volume))
        return true;
    return !record->deleting && volume_exported_size(volume) == record->size;
}

void assess_volume(const struct cluster *cluster, const struct volume *volume, struct health *health)
{
    const struct volume_record *record = &volume->record;
    const char *problem = volume_problem(cluster, volume);

    health->settled &= is_settled(cluster, volume);
    assess_move(cluster, volume, health);
    health->sums.local_volumes += !record->deleting && record->protect == PROTECT_LOCAL;
    for (size_t i = 0; i < record->extent_count; i++)
        health->sums.volume_bytes += record->extents[i].segments * CS_SEGMENT_BYTES;
    if (!record->deleting)
        assess_reads(cluster, volume, health);
    else if (problem && host_speaks_for_itself(volume->host))
        health_note(health, GRADE_NOTICE, "deletion", record->name,
                    cs_sprintf("the space of deleted volume %s is not free yet: %s", record->name, problem),
                    "it is freed by itself once its disks are in service");
}
