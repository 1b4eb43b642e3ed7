/* The problems of archives, and of the copies at other sites. */
#include <inttypes.h>
#include <time.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/size.h"
#include "master/api/views/assessment.h"
#include "master/plan/archive_condition.h"

enum {
    HOUR_SECONDS = 60 * 60
};

/* ", since volume archive.a.d1 has been deleted", or nothing. The caller frees it. */
static char *cause_of(const struct cluster *cluster, const char *service, struct archive_volume lacking)
{
    struct archive_volume_name name = archive_volume_name(lacking);
    const struct volume *volume = archive_volume_named(cluster, service, name.text);

    if (lacking.kind == ARCHIVE_VOLUME_NONE)
        return cs_strdup("");
    if (!volume)
        return cs_sprintf(", since volume %s.%s has been deleted", service, name.text);
    return cs_sprintf(", since volume %s on disk %s cannot be read in full", volume->record.name,
                      cluster_first_disk(cluster, volume)->record.name);
}

static char *describe_loss(const struct archive *archive, const struct archive_condition *condition,
                           const char *cause)
{
    const char *name = archive_of_service(archive->record.service);
    uint64_t files = archive->record.summary.lost_files;

    if (condition->lacks_log)
        return cs_sprintf("archive %s has lost its catalogue, or a part of it%s", name, cause);
    if (condition->lost_bytes == 0)
        return cs_sprintf("archive %s may have lost files%s", name, cause);
    if (files == 0)
        return cs_sprintf("archive %s has lost %s that snapshots need%s", name,
                          cs_size_text(condition->lost_bytes).text, cause);
    return cs_sprintf("archive %s has lost %s that %" PRIu64 " file%s of its snapshots need%s%s", name,
                      cs_size_text(condition->lost_bytes).text, files, files == 1 ? "" : "s",
                      files == 1 ? "s" : "", cause);
}

static char *describe_shortage(const char *name, const struct archive_condition *condition, const char *cause)
{
    if (condition->short_bytes == 0)
        return cs_sprintf("the catalogue of archive %s is short of copies%s", name, cause);
    return cs_sprintf("%s of archive %s is short of copies%s", cs_size_text(condition->short_bytes).text,
                      name, cause);
}

static void note_shortage(const struct cluster *cluster, const struct archive *archive,
                          const struct repair *plan, char *what, bool has_cause, struct health *health)
{
    const char *name = archive_of_service(archive->record.service);
    const char *obstacle = *archive->repair.problem ? archive->repair.problem : plan->obstacle;

    if (!archive->repair.volume.kind && plan->kind == REPAIR_COPY &&
        task_set_has(cluster->suspended, TASK_REBUILD))
        health_note(health, GRADE_DEGRADED, "copies", name, what,
                    "rebuilds are paused or outside their hours: see coldstore task schedule");
    else if (archive->repair.volume.kind || (plan->kind != REPAIR_NONE && !*archive->repair.problem))
        health_note(health, GRADE_DEGRADED, "copies", name, what,
                    "nothing is lost, and the cluster is making them again: wait for it (coldstore wait)");
    else if (*obstacle)
        health_note(
            health, GRADE_DEGRADED, "copies", name, what,
            "the cluster cannot make them again, since %s: add a disk if they are full, or run coldstore "
            "archive check %s",
            obstacle, name);
    else if (has_cause)
        health_note(
            health, GRADE_DEGRADED, "copies", name, what,
            "bring the disk back; otherwise the cluster makes them again after the rebuild delay, or at "
            "once after coldstore disk fail");
    else
        health_note(health, GRADE_WARNING, "copies", name, what,
                    "add a disk if they are too few or too full, and run coldstore archive check %s", name);
}

static void assess_archive(const struct cluster *cluster, const struct archive *archive,
                           struct health *health)
{
    const char *service = archive->record.service;
    const char *name = archive_of_service(service);
    struct archive_condition condition = archive_condition_of(cluster, archive);
    CS_FREED char *cause = cause_of(cluster, service, condition.lacking);
    CS_AUTO(repair) plan = {0};

    archive_plan_repair(cluster, archive, 0, &plan);
    if (archive->repair.volume.kind || (plan.kind != REPAIR_NONE && !*archive->repair.problem))
        health->settled = false;
    if (condition.lost_bytes || condition.doubtful_bytes || condition.lacks_log || condition.unknown_deletion)
        health_note(
            health, GRADE_DAMAGED, "archive", name, describe_loss(archive, &condition, cause),
            "coldstore archive stats %s lists the files; bring back any disk that is missing, mend them "
            "with archive check --from or by putting them again, or remove their snapshots and run gc",
            name);
    if (condition.short_bytes || (condition.short_logs && !condition.lacks_log))
        note_shortage(cluster, archive, &plan, describe_shortage(name, &condition, cause), *cause, health);
}

static void assess_mirror(const struct mirror *mirror, struct health *health)
{
    uint64_t lag = mirror_lag_seconds(mirror, (uint64_t)time(NULL));
    const char *kind = mirror_kind_names[mirror->kind];
    const char *target = *mirror->label ? mirror->label : mirror->target;
    const char *action = mirror->kind == MIRROR_OF_ARCHIVE
                             ? "run coldstore archive copy again, or with --forget if that copy is given up"
                             : "see that the other server can be reached and has room";
    CS_FREED char *subject = cs_sprintf("%s/%s", mirror->name, mirror->target);

    if (*mirror->problem)
        health_note(health, GRADE_WARNING, "mirror", subject,
                    cs_sprintf("the last copy of %s %s to %s failed: %s", kind, mirror->name, target,
                               mirror->problem),
                    "%s", action);
    else if (mirror->max_lag && lag > mirror->max_lag)
        health_note(health, GRADE_WARNING, "mirror", subject,
                    cs_sprintf("the copy of %s %s at %s lags by %.1f hours, and %s", kind, mirror->name,
                               target, (double)lag / HOUR_SECONDS, cs_size_text(mirror->lag_bytes).text),
                    "%s", action);
}

void assess_archives(const struct cluster *cluster, struct health *health)
{
    foreach (const struct archive *archive, IN_INDEX(&cluster->archives))
        assess_archive(cluster, archive, health);
    foreach (const struct mirror *mirror, IN_INDEX(&cluster->mirrors))
        assess_mirror(mirror, health);
}
