#include "master/api/volume_operations.h"

#include <string.h>
#include <time.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/records/geometry.h"
#include "master/api/seal_operations.h"
#include "master/api/views/cluster_views.h"
#include "master/control/widening.h"
#include "master/plan/outdated_records.h"
#include "master/plan/seals.h"
#include "master/plan/upkeep/maintenance.h"
#include "master/settings/quotas.h"
#include "master/state/assignment.h"
#include "master/state/volume_status.h"

/* A volume that is to be served at a size. */
struct goal {
    struct cs_id id;
    uint64_t revision; /* that asks for it */
    uint64_t size;
};

static bool release_is_held_up(const struct cluster *cluster, const struct volume *volume)
{
    if (!volume->host->up)
        return true;
    return host_has_seen(cluster, volume->host, volume->serial) &&
           volume_step_due(cluster, volume) == STEP_NONE &&
           (volume_problem(cluster, volume) || volume_missing_disk(cluster, volume));
}

static bool is_being_released(const struct cluster *cluster, const struct volume_record *former)
{
    const struct volume *volume = index_find(&cluster->volumes_by_id, &former->id);

    if (volume && volume->record.deleting && !release_is_held_up(cluster, volume))
        return true;
    for (size_t i = 0; i < former->extent_count; i++) {
        const struct group *group = cluster_group_of(cluster, &former->extents[i]);

        if (group && group_user_count(group) == 0)
            return true;
    }
    return false;
}

/* With `lock`. Waits for a volume that is being deleted, and for the groups of `former` that go with it. */
static int await_release(struct term *term, const struct volume_record *former, struct cs_error *error)
{
    int64_t deadline = cs_now_ms() + ORDER_WAIT_MS;

    while (is_being_released(&term->cluster, former))
        if (term_wait(term, deadline, "the disks to release the volume's space", error) < 0)
            return -1;
    return 0;
}

/* With `lock`. Returns 1 once the goal is reached, and 0 while it is worth waiting for. */
static int check_goal(struct term *term, const struct goal *goal, struct cs_error *error)
{
    const struct volume *volume = index_find(&term->cluster.volumes_by_id, &goal->id);
    const struct refusal *refusal = term_find_refusal(term, &goal->id, goal->revision);

    if (refusal) {
        *error = refusal->error;
        await_release(term, &(struct volume_record){.id = goal->id}, CS_IGNORED);
        return -1;
    }
    if (!volume || volume->record.deleting)
        return cs_fail(error, CS_NOT_FOUND, "the volume has been deleted meanwhile");
    if (volume_record_served_size(&volume->record) >= goal->size &&
        volume_exported_size(volume) >= goal->size)
        return 1;
    if (host_check_up(volume->host, error) < 0)
        return cs_wrap(error, "volume %s is recorded, but not served", volume->record.name);

    const char *problem = volume_problem(&term->cluster, volume);

    if (problem && !volume_record_has_fresh(&volume->record))
        return cs_fail(error, CS_UNAVAILABLE, "volume %s is recorded, but not served: %s",
                       volume->record.name, problem);
    return 0;
}

static json_t *await_goal(struct term *term, const struct goal *goal, struct cs_error *error)
{
    CS_LOCKED(&term->lock);
    int64_t deadline = cs_now_ms() + ORDER_WAIT_MS;
    int reached;

    while ((reached = check_goal(term, goal, error)) == 0)
        if (term_wait(term, deadline, "the host to serve the volume", error) < 0)
            return NULL;
    if (reached < 0)
        return NULL;
    return view_volume(&term->cluster, index_find(&term->cluster.volumes_by_id, &goal->id),
                       term->config->unit);
}

static int put_new_groups(struct term *term, struct new_groups *groups, struct cs_error *error)
{
    foreach (struct new_group *group, IN_ARRAY(groups->items, groups->count)) {
        group->annotations.verified = (uint64_t)time(NULL);
        if (term_put_group(term, &group->record, &group->annotations, error) < 0)
            return -1;
        cs_log("forming group %s: %u+%u regions of %s", cs_id_text(&group->record.id).text,
               group->record.data, group->record.parity,
               cs_size_text(group->record.segments * CS_SEGMENT_BYTES).text);
    }
    return 0;
}

static int refuse_used_id(const struct volume *earlier, struct cs_error *error)
{
    cs_error_set(error, CS_INVALID, 0, "this request id was used for another request, for volume %s",
                 earlier->record.name);
    return cs_hint(error, "give each request a new random id");
}

/* The volume's id is the request's, which is how a repeat is recognised. */
static int record_creation(struct term *term, const struct creation *creation, struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    CS_AUTO(volume_record) record = {0};
    CS_AUTO(new_groups) groups = {0};
    const struct volume *earlier = index_find(&term->cluster.volumes_by_id, &creation->id);

    if (records_check_changeable(&term->cluster, cs_now_ms(), error) < 0)
        return -1;
    if (earlier &&
        (strcmp(earlier->record.name, creation->name) != 0 || earlier->record.size < creation->size))
        return refuse_used_id(earlier, error);
    if (earlier || term_find_refusal(term, &creation->id, FIRST_REVISION))
        return 0;
    if (seals_check_creation(&term->cluster, creation, creation->name, error) < 0 ||
        (!index_find(&term->cluster.volumes, creation->name) &&
         quota_check_creation(&term->settings, &term->cluster, creation, error) < 0) ||
        volume_plan_create(&term->cluster, creation, &record, &groups, error) < 0 ||
        put_new_groups(term, &groups, error) < 0 || term_put_volume(term, &record, error) < 0)
        return -1;
    cs_log("creating volume %s of %s on host %s", record.name, cs_size_text(record.size).text, record.host);
    return 0;
}

/* No group is widened for a request that the quota is going to refuse. */
static bool is_within_quota(struct term *term, const char *name, uint64_t size,
                            const struct creation *creation)
{
    CS_LOCKED(&term->lock);
    const struct volume *volume = index_find(&term->cluster.volumes, name);

    if (volume)
        return quota_check_growth(&term->settings, &term->cluster, &volume->record, size, CS_IGNORED) == 0;
    return creation && quota_check_creation(&term->settings, &term->cluster, creation, CS_IGNORED) == 0;
}

json_t *volume_create(struct term *term, const struct creation *creation, struct cs_error *error)
{
    struct goal goal = {creation->id, FIRST_REVISION, creation->size};

    if (is_within_quota(term, creation->name, creation->size, creation))
        widen_for(term, creation->name, creation->size,
                  &(struct allocation_request){.protect =
                                                   creation->protect_given ? creation->protect : PROTECT_SYNC,
                                               .service = creation->service,
                                               .near_host = creation->near_host});
    return record_creation(term, creation, error) < 0 ? NULL : await_goal(term, &goal, error);
}

/* Row sets */

/* With `lock`. The number of volumes that the request has made, as far as any trace of them is left. */
static int recorded_width(const struct term *term, const struct row_set_creation *creation,
                          struct cs_error *error)
{
    int width = 0;

    for (size_t i = 0; i < creation->count; i++) {
        struct cs_id id = row_set_volume_id(creation, i);
        const struct volume *earlier = index_find(&term->cluster.volumes_by_id, &id);

        if (earlier && (strcmp(earlier->record.name, creation->names[i]) != 0 ||
                        strcmp(earlier->record.service, creation->each.service) != 0))
            return refuse_used_id(earlier, error);
        if (earlier || term_find_refusal(term, &id, FIRST_REVISION))
            width = (int)cs_max(i + 1, ROW_SET_WIDTH_MIN);
    }
    return width;
}

/* Returns the width. */
static int record_row_set(struct term *term, const struct row_set_creation *creation, struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    CS_AUTO(volume_records) records = {0};
    CS_AUTO(new_groups) groups = {0};

    if (records_check_changeable(&term->cluster, cs_now_ms(), error) < 0)
        return -1;

    int width = recorded_width(term, creation, error);

    if (width != 0)
        return width;
    for (size_t i = 0; i < creation->count; i++)
        if (seals_check_creation(&term->cluster, &creation->each, creation->names[i], error) < 0)
            return -1;

    struct row_set_creation fitted = *creation;

    if (quota_fit_row_set(&term->settings, &term->cluster, &fitted, error) < 0 ||
        volume_plan_row_set(&term->cluster, &fitted, &records, &groups, error) < 0 ||
        put_new_groups(term, &groups, error) < 0 ||
        term_add_volumes(term, records.items, records.count, error) < 0)
        return -1;
    cs_log("creating a row set of %zu volumes of %s on host %s, from %s on", records.count,
           cs_size_text(records.items[0].size).text, records.items[0].host, records.items[0].name);
    return (int)records.count;
}

/* If a host has refused one of the volumes, no client was ever given the others. */
static void undo_refused_row_set(struct term *term, const struct row_set_creation *creation)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    struct cs_error the_term_is_over;
    bool refused = false;

    for (size_t i = 0; i < creation->count; i++) {
        struct cs_id id = row_set_volume_id(creation, i);

        refused |= term_find_refusal(term, &id, FIRST_REVISION) != NULL;
    }
    for (size_t i = 0; refused && i < creation->count; i++) {
        struct cs_id id = row_set_volume_id(creation, i);
        const struct volume *volume = index_find(&term->cluster.volumes_by_id, &id);

        if (!volume || volume->record.deleting)
            continue;

        CS_AUTO(volume_record) record = volume_plan_delete(&term->cluster, volume);

        if (term_put_volume(term, &record, &the_term_is_over) < 0)
            return;
    }
}

json_t *row_set_create(struct term *term, const struct row_set_creation *creation, struct cs_error *error)
{
    int width = record_row_set(term, creation, error);
    json_auto_t *volumes = json_array();

    for (int i = 0; i < width; i++) {
        struct goal goal = {row_set_volume_id(creation, (size_t)i), FIRST_REVISION, CS_VOLUME_UNIT};
        json_t *volume = await_goal(term, &goal, error);

        if (!volume) {
            undo_refused_row_set(term, creation);
            return NULL;
        }
        json_array_append_new(volumes, volume);
    }
    return width < 0 ? NULL : json_pack("{s:O}", "volumes", volumes);
}

/* Growing and deleting */

static int record_growth(struct term *term, const char *name, const struct cs_id *holder, struct goal *goal,
                         struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    CS_AUTO(volume_record) record = {0};
    CS_AUTO(new_groups) groups = {0};
    const struct volume *volume = cluster_volume_named(&term->cluster, name, error);

    if (!volume || cluster_check_holder(&term->cluster, volume->record.service, holder, error) < 0)
        return -1;
    if (archive_volume_is_log(role_of(volume)) && volume->record.sealed > 0)
        return cs_fail(error, CS_DENIED, "volume %s is a sealed copy of an archive's catalogue", name);
    if (goal->size != volume->record.size) {
        if (quota_check_growth(&term->settings, &term->cluster, &volume->record, goal->size, error) < 0 ||
            volume_plan_grow(&term->cluster, volume, goal->size, &record, &groups, error) < 0 ||
            put_new_groups(term, &groups, error) < 0 || term_put_volume(term, &record, error) < 0)
            return -1;
        cs_log("growing volume %s to %s", name, cs_size_text(goal->size).text);
    }
    goal->id = volume->record.id;
    goal->revision = volume->record.revision;
    return 0;
}

json_t *volume_grow(struct term *term, const char *name, uint64_t size, const struct cs_id *holder,
                    struct cs_error *error)
{
    struct goal goal = {.size = size};

    if (is_within_quota(term, name, size, NULL))
        widen_for(term, name, size, &(struct allocation_request){.protect = PROTECT_LOCAL});
    return record_growth(term, name, holder, &goal, error) < 0 ? NULL : await_goal(term, &goal, error);
}

/* `former` has the volume's id, and gets the rest of its record if it was not deleted before. */
static int record_deletion(struct term *term, const char *name, const struct cs_id *holder, bool force,
                           struct volume_record *former, struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    const struct volume *volume = index_find(&term->cluster.volumes_by_id, &former->id);

    if (volume && strcmp(volume->record.name, name) != 0)
        return cs_fail(error, CS_INVALID, "that id is volume %s's, not volume %s's", volume->record.name,
                       name);
    if (!volume || volume->record.deleting)
        return 0;

    struct deletion deletion = {!cs_id_is_zero(holder), force, (uint64_t)time(NULL)};

    if (cluster_check_holder(&term->cluster, volume->record.service, holder, error) < 0 ||
        seals_check_deletion(&term->cluster, volume, &deletion, error) < 0)
        return -1;

    CS_AUTO(volume_record) record = volume_plan_delete(&term->cluster, volume);

    *former = volume_record_copy(&volume->record);
    if (term_put_volume(term, &record, error) < 0)
        return -1;
    cs_log("deleting volume %s", name);
    return archive_note_deletion(term, former, deletion.by_writer, error);
}

json_t *volume_delete(struct term *term, const char *name, const struct cs_id *id, const struct cs_id *holder,
                      bool force, struct cs_error *error)
{
    CS_AUTO(volume_record) former = {.id = *id};

    if (cs_name_check("volume", name, error) < 0 ||
        record_deletion(term, name, holder, force, &former, error) < 0)
        return NULL;

    CS_LOCKED(&term->lock);

    return await_release(term, &former, error) < 0 ? NULL : json_object();
}

/* Accepting older contents */

static int accept_old_copies(struct term *term, const struct volume *volume, struct cs_error *error)
{
    const struct disk *disk = volume_old_copy(&term->cluster, volume);

    if (!disk)
        return 0;

    CS_AUTO(volume_record) next = volume_record_copy(&volume->record);
    CS_FREED char *news =
        cs_sprintf("volume %s goes on with what the old copy of disk %s holds, as the operator has asked",
                   next.name, disk->record.name);

    next.accepted = ++next.revision;
    return term_put_volume(term, &next, error) < 0 ? -1 : term_put_event(term, "accept", news, error);
}

static int record_acceptance(struct term *term, const char *name, struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    const struct volume *volume = cluster_volume_named(&term->cluster, name, error);

    if (!volume || records_check_current(&term->cluster, error) < 0 ||
        accept_old_copies(term, volume, error) < 0)
        return -1;
    for (struct maintenance_step step = {0}; plan_acceptance(&term->cluster, volume, &step);)
        if (term_put_step(term, &step, error) < 0)
            return -1;
    return 0;
}

/* The report of a group that had a mark shows damage until it is based on the record without it. */
static bool is_accepting(const struct cluster *cluster, const struct volume *volume)
{
    if (volume->record.accepted == volume->record.revision &&
        !hosts_have_stored(cluster, hosts_told_of_volume(cluster, volume), volume->serial,
                           &volume->record.id))
        return true;
    foreach (const struct extent *extent, IN_ARRAY(volume->record.extents, volume->record.extent_count)) {
        const struct group *group = cluster_group_of(cluster, extent);

        if (group &&
            (group_has_lag(group, extent, LAG_ACCEPTED) ||
             (group_state_of(group) == GROUP_DAMAGED && group->report->revision < group->record.revision)))
            return true;
    }
    return false;
}

json_t *volume_accept(struct term *term, const char *name, struct cs_error *error)
{
    if (record_acceptance(term, name, error) < 0)
        return NULL;

    CS_LOCKED(&term->lock);
    int64_t deadline = cs_now_ms() + ORDER_WAIT_MS;
    const struct volume *volume;

    while ((volume = cluster_volume_named(&term->cluster, name, error)) &&
           is_accepting(&term->cluster, volume))
        if (term_wait(term, deadline, "the volume's disks to take its older contents", error) < 0)
            return NULL;
    return volume ? view_volume(&term->cluster, volume, term->config->unit) : NULL;
}
