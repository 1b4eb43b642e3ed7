#include "endpoint/host/volumes.h"

#include <stdlib.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/records/restricted_export.h"
#include "endpoint/host/claim_updates.h"
#include "endpoint/host/disks.h"
#include "endpoint/host/groups.h"
#include "endpoint/host/regions.h"

static struct hosted_volume *find_hosted(const struct host *host, const struct cs_id *id)
{
    for (size_t i = 0; i < host->volume_count; i++)
        if (cs_id_equal(&host->volumes[i].report.id, id))
            return &host->volumes[i];
    return NULL;
}

/* Claims */

/* A disk that is away holds up only what has to be done on it. */
static int check_disks(const struct host *host, const struct volume_record *record, struct cs_error *error)
{
    foreach (const struct extent *extent, IN_ARRAY(record->extents, record->extent_count)) {
        struct hosted_disk *hosted = host_find_disk(host, &extent->disk);

        if (extent_is_in_group(extent) || !(record->deleting ? hosted != NULL : extent->fresh))
            continue;
        if (!hosted)
            return cs_fail(error, CS_UNAVAILABLE, "one of its disks has been moved to another host");

        CS_AUTO(disk_hold) hold = disk_hold(hosted->disk, ANY_OPENING, error);

        if (!hold.store)
            return -1;
    }
    return 0;
}

/* Returns 1 while the volume's extents in groups are being discarded. One clearing ends before the next
 * begins. A failed create is not tried again, as the Master takes its space back. */
static int clear_in_groups(struct host *host, const struct volume_record *record,
                           struct hosted_volume *hosted, struct cs_error *error)
{
    if (hosted->clearing && extent_clearing_has_ended(hosted->clearing) &&
        extent_clearing_revision(hosted->clearing) != record->revision) {
        extent_clearing_free(hosted->clearing);
        hosted->clearing = NULL;
    }
    if (!hosted->clearing)
        hosted->clearing =
            extent_clearing_start(record, host->dispatcher, host->spin_times.allowance_ms, &host->wakeup);
    if (!hosted->clearing)
        return 0;
    hosted->waits_for_clearing = !extent_clearing_has_ended(hosted->clearing) ||
                                 extent_clearing_revision(hosted->clearing) != record->revision;
    if (hosted->waits_for_clearing)
        return 1;
    if (extent_clearing_result(hosted->clearing, error) == 0)
        return 0;
    if (record->deleting) {
        extent_clearing_free(hosted->clearing);
        hosted->clearing = NULL;
        host->unfinished = true;
    }
    return -1;
}

bool host_clearing_has_ended(const struct host *host)
{
    for (size_t i = 0; i < host->volume_count; i++)
        if (host->volumes[i].waits_for_clearing && extent_clearing_has_ended(host->volumes[i].clearing))
            return true;
    return false;
}

static struct wake_policy wake_policy_of(const struct host *host, const struct volume_record *record)
{
    const struct assignment *assignment = &host->assignment;
    unsigned parity = 0;

    for (size_t i = 0; record->protect == PROTECT_SYNC && i < assignment->group_count; i++)
        parity = (unsigned)cs_max(parity, assignment->groups[i].parity);
    return (struct wake_policy){assignment->spin.max_spinning, parity};
}

static void carry_out(struct host *host, const struct volume_record *record, struct hosted_volume *hosted)
{
    struct cs_error error;
    int clearing = clear_in_groups(host, record, hosted, &error);
    int claiming = clearing < 0 ? -1 : host_update_claims(host, record, &error);
    bool failed = claiming < 0 || check_disks(host, record, &error) < 0;
    const struct hosted_volume *before = find_hosted(host, &record->id);

    if (failed && !hosted->waits_for_clearing)
        CS_COPY(hosted->report.problem, error.message);
    else if (claiming > 0)
        hosted->report.revision =
            before && before->report.revision < record->revision ? before->report.revision : 0;
    else if (clearing == 0)
        hosted->report.revision = record->revision;
    if (hosted->lacks_key)
        CS_COPY(hosted->report.problem, "it is encrypted, and the Master cannot unseal its key");
    volume_set_wake_policy(hosted->volume, wake_policy_of(host, record));
    volume_remap(hosted->volume, record, host_region_for, host);
    if (hosted->mover)
        mover_wake(hosted->mover);
    else if (record->move.stage != MOVE_NONE)
        hosted->mover =
            mover_start(hosted->volume, (struct mover_setting){host->news, &host->paused, &host->move_turn});
}

/* Moves */

static bool is_to_be_moved(const struct host *host, const struct cs_id *volume)
{
    size_t count = host_orders(host).volume_count;

    foreach (const struct volume_record *record, IN_ARRAY(host->assignment.volumes, count))
        if (cs_id_equal(&record->id, volume))
            return host_exports(host, record) && record->move.stage != MOVE_NONE;
    return false;
}

static void stop_idle_movers(struct host *host)
{
    for (size_t i = 0; i < host->volume_count; i++)
        if (host->volumes[i].mover && !is_to_be_moved(host, &host->volumes[i].report.id))
            mover_stop(host->volumes[i].mover);
}

/* Exports */

static void log_changes(const struct host *host, const struct volume_record *record,
                        const struct volume_report *now)
{
    const struct hosted_volume *before = find_hosted(host, &record->id);

    if (now->problem[0] && (!before || strcmp(before->report.problem, now->problem) != 0))
        cs_log("volume %s: %s", record->name, now->problem);
    if (now->exported_size != (before ? before->report.exported_size : 0))
        cs_log("volume %s is %s", record->name, now->exported_size ? "exported" : "no longer exported");
}

enum {
    EXPORTS_OF_A_VOLUME = 1 + EXPORT_TO_APPEND
};

/* The volumes that the host is to export, in the making. */
struct export_set {
    struct hosted_volume *volumes;
    const struct volume_record **records;
    size_t count;
    struct export *offers;
    struct volume_record *restricted; /* those of the restricted exports, at their offers' places */
    size_t offer_count;
};

static void export_set_clear(struct export_set *export_set)
{
    for (size_t i = 0; i < export_set->count; i++) {
        extent_clearing_free(export_set->volumes[i].clearing);
        mover_free(export_set->volumes[i].mover);
        volume_drop(export_set->volumes[i].volume);
    }
    free(export_set->volumes);
    free(export_set->records);
    free(export_set->offers);
    free(export_set->restricted);
}

static void add_offers(const struct host *host, const struct volume_record *record, struct volume *volume,
                       struct export_set *export_set)
{
    export_set->offers[export_set->offer_count++] = (struct export){record, volume};
    for (enum export_rights rights = EXPORT_TO_READ; rights <= EXPORT_TO_APPEND; rights++) {
        struct volume_record *restricted = &export_set->restricted[export_set->offer_count];

        if (!volume_has_restricted_export(record, rights))
            continue;
        *restricted = restricted_export_of(record, rights, &host->config->secret);
        export_set->offers[export_set->offer_count++] = (struct export){restricted, volume};
    }
}

static const struct volume_key *key_for(const struct assignment *assignment, const struct cs_id *volume)
{
    foreach (const struct unsealed_key *given, IN_ARRAY(assignment->keys, assignment->key_count))
        if (cs_id_equal(&given->volume, volume))
            return &given->key;
    return NULL;
}

static void add_volume(const struct host *host, const struct volume_record *record,
                       struct export_set *export_set)
{
    struct hosted_volume *before = find_hosted(host, &record->id);
    struct hosted_volume hosted = {.report.id = record->id};

    hosted.volume = before ? volume_share(before->volume) : volume_new(record->name);
    if (before) {
        hosted.clearing = before->clearing;
        before->clearing = NULL;
        hosted.mover = record->move.stage != MOVE_NONE ? before->mover : NULL;
    } else {
        volume_be_patient(hosted.volume, &host->orphaned, &host->spin_times);
    }
    hosted.lacks_key = !volume_unlock(hosted.volume, record, key_for(&host->assignment, &record->id));
    export_set->records[export_set->count] = record;
    export_set->volumes[export_set->count++] = hosted;
    if (!record->deleting && !hosted.lacks_key && volume_record_served_size(record) > 0)
        add_offers(host, record, hosted.volume, export_set);
}

/* The roster is left with the volumes that the host had. */
static void publish(struct host *host, struct export_set *export_set)
{
    bool serving = exports_serving(host->exports);
    CS_FREED bool *informed = cs_alloc(host->disk_count, sizeof *informed);

    for (size_t i = 0; i < host->disk_count; i++)
        informed[i] = host_disk_knows_moves(host, host->disks[i]);

    CS_LOCKED(&host->lock);
    struct hosted_volume *volumes = host->volumes;
    size_t count = host->volume_count;

    for (size_t i = 0; i < host->disk_count; i++)
        host->disks[i]->knows_moves = informed[i];
    for (size_t i = 0; i < count; i++)
        if (volumes[i].mover && is_to_be_moved(host, &volumes[i].report.id))
            volumes[i].mover = NULL; /* it has passed to the new entry */
    host->volumes = export_set->volumes;
    host->volume_count = export_set->count;
    host->serving = serving;
    host->stamp = host->assignment.stamp;
    host->term = host->assignment.lineage.term;
    host->on_hold = host->told_to_hold;
    id_list_clear(&host->postponed);
    host->postponed = host->postponing;
    host->postponing = (struct id_list){0};
    export_set->volumes = volumes;
    export_set->count = count;
}

void host_serve_volumes(struct host *host)
{
    const struct volume_record *records = host->assignment.volumes;
    size_t count = host_orders(host).volume_count;
    CS_AUTO(export_set)
    export_set = {
        .volumes = cs_alloc(count, sizeof *export_set.volumes),
        .records = cs_alloc(count, sizeof(void *)),
        .offers = cs_alloc(EXPORTS_OF_A_VOLUME * count, sizeof *export_set.offers),
        .restricted = cs_alloc(EXPORTS_OF_A_VOLUME * count, sizeof *export_set.restricted),
    };
    struct cs_error error;

    for (size_t i = 0; i < count; i++)
        if (host_exports(host, &records[i]))
            add_volume(host, &records[i], &export_set);

    group_workers_note_host(host->workers, true);
    /* Writers are gone before their space is released, and it is released before it is claimed again. */
    host->unfinished = false;
    append_server_keep_only(host->append_server, export_set.offers, export_set.offer_count);
    exports_keep_only(host->exports, export_set.offers, export_set.offer_count);
    stop_idle_movers(host);
    extent_server_withdraw(host->extent_server);
    host_release_disks(host); /* the assignment says nothing of what they should keep */
    host_join_groups(host);
    host_describe_together(host);
    for (int deleting = 1; deleting >= 0; deleting--)
        for (size_t i = 0; i < export_set.count; i++)
            if (export_set.records[i]->deleting == deleting)
                carry_out(host, export_set.records[i], &export_set.volumes[i]);
    for (size_t i = 0; i < count; i++)
        if (!host_exports(host, &records[i]))
            host_update_claims(host, &records[i], &error);
    /* A Master without a lineage cannot show that its records are the latest. */
    if (!cs_id_is_zero(&host->assignment.lineage.term))
        host_prune_claims(host);
    host_prune_routes(host);
    host_serve_extents(host);
    if (exports_offer(host->exports, export_set.offers, export_set.offer_count, &error) < 0) {
        cs_log("%s", error.message);
        host->unfinished = true;
    }
    append_server_offer(host->append_server, export_set.offers, export_set.offer_count);
    host_purge_former_keys(host);

    for (size_t i = 0; i < export_set.count; i++) {
        export_set.volumes[i].report.exported_size = exports_size(host->exports, &export_set.records[i]->id);
        log_changes(host, export_set.records[i], &export_set.volumes[i].report);
    }
    publish(host, &export_set);
    group_workers_note_host(host->workers, false);
}

void host_drop_volumes(struct host *host)
{
    export_set_clear(&(struct export_set){.volumes = host->volumes, .count = host->volume_count});
    host->volumes = NULL;
    host->volume_count = 0;
    id_list_clear(&host->postponed);
    host_drop_routes(host);
}
