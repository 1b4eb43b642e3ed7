#include "master/api/seal_operations.h"

#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/json/message.h"
#include "master/api/request_parsing.h"
#include "master/api/views/cluster_views.h"
#include "master/plan/outdated_records.h"
#include "master/plan/seals.h"
#include "master/state/status.h"

enum {
    SEALS_MAX = 8192,    /* in one request */
    SEAL_WAIT_MS = 3000, /* for the hosts. The next holder of the lease waits for any that is slower */
    FIRST_FORMAT_WITH_SEALS = 2, /* of disks: a host that reads it is new enough */
};

#define LOCK_MAX UINT64_C(253402300799) /* the end of the year 9999 */

/* Sealing */

struct sealing {
    struct cs_id holder;
    bool append_only;
    struct seal *seals;
    size_t count;
    bool unchanged; /* the last summary holds on */
    bool has_summary;
    struct archive_summary summary;
    uint64_t added_bytes;
    bool added_snapshots;
};

static void sealing_clear(struct sealing *sealing)
{
    free(sealing->seals);
    archive_summary_clear(&sealing->summary);
}

static int parse_seal(const json_t *json, void *item, struct cs_error *error)
{
    struct seal *seal = item;
    struct cs_fields fields = cs_fields_of(json, error);

    cs_field_name(&fields, "name", CS_REQUIRED, seal->name);
    cs_field_u64(&fields, "sealed", CS_OPTIONAL, &seal->sealed);
    cs_field_u64(&fields, "locked_until", CS_OPTIONAL, &seal->locked_until);
    if (seal->locked_until > LOCK_MAX)
        cs_field_refuse(&fields, "locked_until", "must be before the year 10000");
    return cs_fields_done(&fields);
}

static int parse_sealing(const json_t *body, struct sealing *sealing, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(body, error);

    read_random_id(&fields, "holder", &sealing->holder);
    sealing->seals =
        cs_field_items(&fields, "volumes", SEALS_MAX, parse_seal, sizeof *sealing->seals, &sealing->count);
    sealing->has_summary = cs_field_nested(&fields, "summary", archive_summary_from_json, &sealing->summary);
    cs_field_bool(&fields, "unchanged", CS_OPTIONAL, &sealing->unchanged);
    cs_field_u64(&fields, "added_bytes", CS_OPTIONAL, &sealing->added_bytes);
    cs_field_bool(&fields, "added_snapshots", CS_OPTIONAL, &sealing->added_snapshots);
    return cs_fields_done(&fields);
}

/* The volumes that the summary names and the cluster lacks are those whose deletion still matters. */
static int put_summary(struct term *term, const char *service, const struct sealing *sealing,
                       struct cs_error *error)
{
    const struct archive *former = index_find(&term->cluster.archives, service);
    CS_AUTO(archive_record)
    record = {.summary = archive_summary_copy(&sealing->summary), .by_appender = sealing->append_only};

    CS_COPY(record.service, service);
    foreach (const struct summary_set *set, IN_ARRAY(record.summary.sets, record.summary.set_count))
        for (size_t i = 0; i < set->count; i++) {
            struct deleted_volume absent = {
                .volume = {.kind = ARCHIVE_VOLUME_DATA, .number = set->volumes[i]}};
            const struct deleted_volume *known =
                former ? archive_record_deleted(&former->record, absent.volume) : NULL;

            if (!archive_volume_named(&term->cluster, service, archive_volume_name(absent.volume).text))
                archive_record_add_deleted(&record, known ? known : &absent);
        }
    /* An appender does not write the catalogue again. */
    for (size_t i = 0; former && sealing->append_only && i < former->record.deleted_count; i++)
        if (archive_volume_is_log(former->record.deleted[i].volume))
            archive_record_add_deleted(&record, &former->record.deleted[i]);
    return term_put_archive(term, service, &record, error);
}

static bool is_mirror_of(const struct mirror *mirror, const char *service)
{
    return mirror->kind == MIRROR_OF_ARCHIVE && strcmp(mirror->name, archive_of_service(service)) == 0;
}

static int put_mirrors_behind(struct term *term, const char *service, uint64_t bytes, struct cs_error *error)
{
    foreach (const struct mirror *mirror, IN_INDEX(&term->cluster.mirrors)) {
        struct mirror next = *mirror;

        next.behind_since = next.behind_since ? next.behind_since : (uint64_t)time(NULL);
        next.lag_bytes = cs_min(next.lag_bytes + bytes, INT64_MAX);
        next.changes++;
        if (is_mirror_of(mirror, service) && term_put_mirror(term, next.key, &next, error) < 0)
            return -1;
    }
    return 0;
}

static int record_sealing(struct term *term, const char *service, const struct sealing *sealing,
                          struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    CS_AUTO(volume_records) next = {0};

    if (seals_check_holder(&term->cluster, service, &sealing->holder, sealing->append_only, error) < 0)
        return -1;
    foreach (const struct seal *seal, IN_ARRAY(sealing->seals, sealing->count))
        if (seals_plan(&term->cluster, service, seal, sealing->append_only, &next, error) < 0 &&
            (error->code != CS_NOT_FOUND || archive_volume_is_log(archive_volume_of(service, seal->name))))
            return -1;
    if (term_put_volumes(term, next.items, next.count, error) < 0)
        return -1;

    struct lease_record *lease = &((struct lease *)index_find(&term->cluster.leases, service))->record;

    lease->sealed |= sealing->unchanged && lease->was_sealed;
    lease->summarized |= sealing->unchanged && lease->was_summarized;
    if (!sealing->has_summary)
        return 0;
    if (put_summary(term, service, sealing, error) < 0 ||
        (sealing->added_snapshots && !lease->summarized &&
         put_mirrors_behind(term, service, sealing->added_bytes, error) < 0))
        return -1;
    lease->sealed = lease->summarized = true; /* they are stored with the release */
    return 0;
}

static bool hosts_have_seals(const struct cluster *cluster, const char *service)
{
    CS_AUTO(index) volumes = archive_volumes(cluster, service);

    foreach (const struct volume *volume, IN_INDEX(&volumes))
        if (volume->host->up && !host_has_stored(cluster, volume->host, volume->serial, &volume->record.id))
            return false;
    return true;
}

json_t *lease_seal(struct term *term, const char *service, const struct caller *caller, const json_t *body,
                   struct cs_error *error)
{
    CS_AUTO(sealing) sealing = {.append_only = caller->mode == MODE_APPEND_ONLY};

    if (parse_sealing(body, &sealing, error) < 0)
        return NULL;
    if (!archive_of_service(service))
        return cs_fail_null(error, CS_INVALID, "service %s is no archive's, and has no seals", service);
    if (record_sealing(term, service, &sealing, error) < 0)
        return NULL;

    CS_LOCKED(&term->lock);

    for (int64_t deadline = cs_now_ms() + SEAL_WAIT_MS;
         !hosts_have_seals(&term->cluster, service) &&
         term_wait(term, deadline, "the hosts", CS_IGNORED) == 0;)
        continue;
    return json_object();
}

/* Access */

static int check_exportable(const struct volume *volume, struct cs_error *error)
{
    if (volume->host->record.disk_format < FIRST_FORMAT_WITH_SEALS) {
        cs_error_set(error, CS_UNSUPPORTED, 0, "host %s is too old to serve volume %s to a restricted token",
                     volume->host->record.name, volume->record.name);
        return cs_hint(error, "upgrade its endpoint");
    }
    if (volume->record.target_id >= RESTRICTED_TARGET_STEP)
        return cs_fail(error, CS_FULL, "the cluster has run out of target numbers");
    return 0;
}

/* With `lock`. */
static const struct volume *choose_export(const struct term *term, const char *name,
                                          const struct caller *caller, const struct cs_id *holder,
                                          enum export_rights *rights, struct cs_error *error)
{
    const struct cluster *cluster = &term->cluster;
    const struct volume *volume =
        records_check_current(cluster, error) < 0 ? NULL : cluster_volume_named(cluster, name, error);
    bool appends = caller->mode == MODE_APPEND_ONLY && !cs_id_is_zero(holder);

    if (!volume || check_exportable(volume, error) < 0 ||
        (appends && seals_check_holder(cluster, volume->record.service, holder, true, error) < 0))
        return NULL;
    *rights = appends && seals_allow_appending(cluster, volume) ? EXPORT_TO_APPEND : EXPORT_TO_READ;
    return volume;
}

static int record_export(struct term *term, const char *name, const struct caller *caller,
                         const struct cs_id *holder, struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    enum export_rights rights;
    const struct volume *volume = choose_export(term, name, caller, holder, &rights, error);

    if (!volume)
        return -1;
    if (volume_has_restricted_export(&volume->record, rights))
        return 0;

    CS_AUTO(volume_record) next = volume_record_copy(&volume->record);

    next.revision++;
    if (rights == EXPORT_TO_READ)
        next.has_readers = true;
    else
        next.appender = cs_id_random();
    return term_put_volume(term, &next, error);
}

/* The portal knows only the volume's own target, so the URL names the host. */
static json_t *view_export(const struct term *term, const struct volume *volume, enum export_rights rights)
{
    struct volume export = *volume;

    export.record = restricted_export_of(&volume->record, rights, &term->config->secret);

    json_t *json = view_access(&export, term->config);

    json_object_set_new(json, "id", cs_json_id(&volume->record.id));
    json_object_set_new(json, "url_portal", json_string(volume->host->record.portal));
    return json;
}

json_t *volume_restricted_access(struct term *term, const char *name, const struct caller *caller,
                                 const struct cs_id *holder, struct cs_error *error)
{
    if (record_export(term, name, caller, holder, error) < 0)
        return NULL;

    CS_LOCKED(&term->lock);
    int64_t deadline = cs_now_ms() + ORDER_WAIT_MS;
    enum export_rights rights;
    const struct volume *volume;

    while ((volume = choose_export(term, name, caller, holder, &rights, error))) {
        if (!volume_has_restricted_export(&volume->record, rights))
            return cs_fail_null(error, CS_UNAVAILABLE, "volume %s has changed meanwhile", name);
        if (!volume->host->up || host_has_seen(&term->cluster, volume->host, volume->serial))
            return view_export(term, volume, rights);
        if (term_wait(term, deadline, "the host to offer the volume", error) < 0)
            return NULL;
    }
    return NULL;
}

/* Deletion */

static int forget_archive(struct term *term, const char *service, struct cs_error *error)
{
    const struct index *mirrors = &term->cluster.mirrors;

    for (size_t i = mirrors->count; i-- > 0;) {
        struct mirror mirror = *(const struct mirror *)mirrors->items[i];

        if (is_mirror_of(&mirror, service) && term_put_mirror(term, mirror.key, NULL, error) < 0)
            return -1;
    }
    return index_find(&term->cluster.archives, service) ? term_put_archive(term, service, NULL, error) : 0;
}

int archive_note_deletion(struct term *term, const struct volume_record *deleted, bool by_writer,
                          struct cs_error *error)
{
    struct archive_volume role = archive_volume_of(deleted->service, deleted->name);
    CS_AUTO(index) left = archive_volumes(&term->cluster, deleted->service);

    if (role.kind == ARCHIVE_VOLUME_NONE)
        return 0;
    if (left.count == 0)
        return forget_archive(term, deleted->service, error);
    if (by_writer)
        return 0;

    const struct archive *archive = index_find(&term->cluster.archives, deleted->service);
    CS_AUTO(archive_record)
    record = archive ? archive_record_copy(&archive->record) : (struct archive_record){0};
    CS_FREED char *news = cs_sprintf("volume %s was deleted from under archive %s", deleted->name,
                                     archive_of_service(deleted->service));

    CS_COPY(record.service, deleted->service);
    archive_record_add_deleted(&record, &(struct deleted_volume){role, deleted->size, deleted->protect});
    return term_put_archive(term, record.service, &record, error) < 0
               ? -1
               : term_put_event(term, "archive", news, error);
}
