#include "master/plan/seals.h"

#include <string.h>
#include <time.h>

#include "common/base/memory.h"
#include "master/state/status.h"

struct index archive_volumes(const struct cluster *cluster, const char *service)
{
    struct index found = index_like(&cluster->volumes);
    CS_FREED char *prefix = cs_sprintf("%s.", service);

    /* Names with one prefix lie together. */
    for (size_t i = index_position(&cluster->volumes, prefix); i < cluster->volumes.count; i++) {
        struct volume *volume = cluster->volumes.items[i];

        if (strncmp(volume->record.name, prefix, strlen(prefix)) != 0)
            break;
        if (strcmp(volume->record.service, service) == 0 && role_of(volume).kind != ARCHIVE_VOLUME_NONE)
            index_append(&found, volume);
    }
    return found;
}

struct volume *archive_volume_named(const struct cluster *cluster, const char *service, const char *name)
{
    CS_FREED char *full = cs_sprintf("%s.%s", service, name);
    struct volume *volume = index_find(&cluster->volumes, full);

    return volume && strcmp(volume->record.service, service) == 0 ? volume : NULL;
}

/* A rescue brings back records that may be older than the lease says. */
static const struct lease_record *lease_since_rescue(const struct cluster *cluster, const char *service)
{
    const struct lease *lease = index_find(&cluster->leases, service);

    return lease && lease->record.origin == cluster->lineage.origin ? &lease->record : NULL;
}

bool seals_are_current(const struct cluster *cluster, const char *service)
{
    const struct lease_record *lease = lease_since_rescue(cluster, service);

    return lease && lease->sealed;
}

bool summary_is_current(const struct cluster *cluster, const char *service)
{
    const struct lease_record *lease = lease_since_rescue(cluster, service);

    return lease && lease->summarized;
}

int seals_check_holder(const struct cluster *cluster, const char *service, const struct cs_id *holder,
                       bool append_only, struct cs_error *error)
{
    const struct lease *lease = index_find(&cluster->leases, service);

    if (cs_id_is_zero(holder))
        return cs_fail(error, CS_DENIED, "that is only for the holder of the lease of service %s", service);
    if (lease_check_holder(lease, service, holder, error) < 0)
        return -1;
    if (lease->record.append_only != append_only)
        return cs_fail(error, CS_DENIED, "the lease of service %s was taken with another kind of token",
                       service);
    return 0;
}

int seals_check_old_writer(const struct cluster *cluster, const char *service, struct cs_error *error)
{
    CS_AUTO(index) volumes = archive_volumes(cluster, service);

    foreach (const struct volume *volume, IN_INDEX(&volumes)) {
        if (!archive_volume_is_log(role_of(volume)) || volume->record.sealed == 0)
            continue;
        cs_error_set(
            error, CS_UNSUPPORTED, 0,
            "archive %s has locks or appended snapshots, which this client does not know how to keep",
            archive_of_service(service));
        return cs_hint(error, "upgrade coldstore on this machine");
    }
    return 0;
}

/* Creating */

static int refuse_appender(const char *what, const char *name, struct cs_error *error)
{
    cs_error_set(error, CS_DENIED, 0, "an append-only token may not %s volume %s", what, name);
    return cs_hint(error, "it can only add snapshots to an archive that exists");
}

/* Whether `other` is a later log that makes this one final. */
static bool closes(const struct volume *other, struct archive_volume log)
{
    struct archive_volume role = role_of(other);

    return role.kind == log.kind && role.tag == log.tag && role.number > log.number &&
           (log.kind == ARCHIVE_VOLUME_APPENDIX ||
            (log.kind == ARCHIVE_VOLUME_CATALOGUE && other->record.locked_until > 0));
}

static bool is_closed(const struct index *volumes, struct archive_volume log)
{
    foreach (const struct volume *other, IN_INDEX(volumes))
        if (closes(other, log))
            return true;
    return false;
}

static bool has_sealed_copy(const struct index *volumes, struct archive_volume log)
{
    foreach (const struct volume *other, IN_INDEX(volumes))
        if (archive_volumes_are_copies(role_of(other), log) && other->record.sealed > 0)
            return true;
    return false;
}

/* The owner's gc moves chunks to any volume that has room, so each has to be as safe as the catalogue. */
static bool is_as_protected(const struct index *volumes, const struct creation *creation)
{
    foreach (const struct volume *other, IN_INDEX(volumes))
        if (role_of(other).kind == ARCHIVE_VOLUME_CATALOGUE)
            return creation->protect_given &&
                   (creation->protect == PROTECT_LOCAL) == (other->record.protect == PROTECT_LOCAL);
    return false;
}

int seals_check_creation(const struct cluster *cluster, const struct creation *creation, const char *name,
                         struct cs_error *error)
{
    struct archive_volume role = archive_volume_of(creation->service, name);
    CS_AUTO(index) volumes = archive_volumes(cluster, creation->service);

    if (archive_volume_is_log(role) && (has_sealed_copy(&volumes, role) || is_closed(&volumes, role)))
        return cs_fail(error, CS_DENIED, "volume %s would be a copy of a log that is sealed", name);
    if (!creation->append_only)
        return role.kind != ARCHIVE_VOLUME_APPENDIX
                   ? 0
                   : cs_fail(error, CS_DENIED, "the name %s is for what append-only tokens add", name);
    if (seals_check_holder(cluster, creation->service, &creation->holder, true, error) < 0)
        return -1;
    if ((role.kind != ARCHIVE_VOLUME_DATA && role.kind != ARCHIVE_VOLUME_APPENDIX) ||
        role.number > APPENDED_VOLUME_NUMBER_MAX || !is_as_protected(&volumes, creation) ||
        creation->stripe > 1)
        return refuse_appender("make", name, error);
    return 0;
}

/* Deleting */

static bool is_gone_for_good(const struct cluster *cluster, const struct volume_record *record)
{
    foreach (const struct extent *extent, IN_ARRAY(record->extents, record->extent_count))
        if (extent_is_in_group(extent) || !disk_is_gone(cluster_disk_of(cluster, extent)))
            return false;
    return true;
}

static uint64_t latest_lock(const struct index *volumes)
{
    uint64_t until = 0;

    foreach (const struct volume *volume, IN_INDEX(volumes))
        until = cs_max(until, volume->record.locked_until);
    return until;
}

static int refuse_locked(const struct volume_record *record, uint64_t until, struct cs_error *error)
{
    struct tm parts = {0};
    char date[64];

    gmtime_r(&(time_t){(time_t)until}, &parts);
    strftime(date, sizeof date, "%Y-%m-%d %H:%M:%S UTC", &parts);
    cs_error_set(error, CS_DENIED, 0, "volume %s holds a snapshot of archive %s that is locked until %s",
                 record->name, archive_of_service(record->service), date);
    return cs_hint(error, "nobody can delete it before then");
}

int seals_check_deletion(const struct cluster *cluster, const struct volume *volume,
                         const struct deletion *deletion, struct cs_error *error)
{
    const struct volume_record *record = &volume->record;

    if (role_of(volume).kind == ARCHIVE_VOLUME_NONE || is_gone_for_good(cluster, record))
        return 0;
    if (record->locked_until > deletion->now)
        return refuse_locked(record, record->locked_until, error);
    if (deletion->by_writer || summary_is_current(cluster, record->service))
        return 0;

    /* The Master may not have been told which volumes the locked snapshots need, or of any lock at all. */
    CS_AUTO(index) volumes = archive_volumes(cluster, record->service);
    bool has_locks = latest_lock(&volumes) > deletion->now;

    if (deletion->force && !has_locks)
        return 0;
    cs_error_set(error, CS_DENIED, 0,
                 "volume %s may hold a locked snapshot: the last writer of archive %s has not said",
                 record->name, archive_of_service(record->service));
    return cs_hint(error, "run coldstore archive check %s, which tells the Master%s",
                   archive_of_service(record->service), has_locks ? "" : "; or add --force");
}

/* Sealing */

bool seals_allow_appending(const struct cluster *cluster, const struct volume *volume)
{
    struct archive_volume role = role_of(volume);
    CS_AUTO(index) volumes = archive_volumes(cluster, volume->record.service);

    return volume->record.sealed < volume->record.size &&
           (role.kind == ARCHIVE_VOLUME_DATA ||
            (role.kind == ARCHIVE_VOLUME_APPENDIX && !is_closed(&volumes, role)));
}

static struct volume_record *next_record(struct volume_records *next, const struct volume *volume)
{
    foreach (struct volume_record *record, IN_ARRAY(next->items, next->count))
        if (cs_id_equal(&record->id, &volume->record.id))
            return record;

    struct volume_record *record = CS_APPEND(next->items, next->count);

    *record = volume_record_copy(&volume->record);
    record->revision++;
    return record;
}

static void raise_seal(const struct volume *volume, const struct seal *seal, struct volume_records *next)
{
    uint64_t sealed = cs_min(seal->sealed, volume->record.size);

    if (sealed <= volume->record.sealed && seal->locked_until <= volume->record.locked_until)
        return;

    struct volume_record *record = next_record(next, volume);

    record->sealed = cs_max(record->sealed, sealed);
    record->locked_until = cs_max(record->locked_until, seal->locked_until);
}

int seals_plan(const struct cluster *cluster, const char *service, const struct seal *seal, bool append_only,
               struct volume_records *next, struct cs_error *error)
{
    const struct volume *volume = cluster_volume_named(cluster, seal->name, error);

    if (!volume)
        return -1;

    struct archive_volume role = role_of(volume);

    if (strcmp(volume->record.service, service) != 0 || role.kind == ARCHIVE_VOLUME_NONE)
        return cs_fail(error, CS_DENIED, "volume %s is not one of the archive of service %s", seal->name,
                       service);
    if (role.kind == ARCHIVE_VOLUME_DATA) {
        raise_seal(volume, seal, next);
        return 0;
    }

    CS_AUTO(index) volumes = archive_volumes(cluster, service);
    bool lengthens = seal->sealed > volume->record.sealed;

    if ((is_closed(&volumes, role) && (lengthens || volume->record.sealed == 0)) ||
        (role.kind == ARCHIVE_VOLUME_APPENDIX && !append_only))
        return cs_fail(error, CS_DENIED, "the log on volume %s is closed to this writer", seal->name);
    foreach (const struct volume *copy, IN_INDEX(&volumes))
        if (archive_volumes_are_copies(role_of(copy), role))
            raise_seal(copy, seal, next);
    return 0;
}

void seals_plan_handover(const struct cluster *cluster, const char *service, bool append_only,
                         struct volume_records *next)
{
    CS_AUTO(index) volumes = archive_volumes(cluster, service);
    bool seals_all = append_only && !seals_are_current(cluster, service);

    foreach (const struct volume *volume, IN_INDEX(&volumes)) {
        if (seals_all && role_of(volume).kind == ARCHIVE_VOLUME_DATA)
            raise_seal(volume, &(struct seal){.sealed = volume->record.size}, next);
        if (cs_id_is_zero(&volume->record.appender))
            continue;

        struct volume_record *record = next_record(next, volume);

        record->appender = (struct cs_id){0};
        /* A host that is cut off then lets the new holder in only once it has dropped the appender. */
        if (!volume->host->up)
            record->login = cs_id_derive(&volume->record.appender, 0);
    }
}
