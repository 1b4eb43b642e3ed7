#include "master/api/rescue_operation.h"

#include <time.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/json/message.h"
#include "master/api/views/cluster_views.h"
#include "master/control/endpoint_commands.h"
#include "master/plan/outdated_records.h"
#include "master/plan/rescue.h"
#include "master/settings/mirroring.h"
#include "master/settings/replication.h"
#include "master/state/status.h"

/* What the hosts have said. */
struct host_survey {
    struct inventory inventory;
    struct index answered; /* hosts */
    json_t *silent;
};

static void host_survey_clear(struct host_survey *survey)
{
    inventory_clear(&survey->inventory);
    index_clear(&survey->answered);
    json_decref(survey->silent);
}

/* With `lock`. */
static int check_needed(const struct term *term, const struct rescue_order *order, struct cs_error *error)
{
    if (term->cluster.disks.count == 0 && term->cluster.volumes_by_id.count == 0 && !term->additions)
        return 0;
    if (records_are_outdated(&term->cluster) && order->update)
        return 0;
    if (records_are_outdated(&term->cluster)) {
        cs_error_set(error, CS_EXISTS, 0,
                     "ZooKeeper is not empty: it has records that are older than the disks");
        return cs_hint(
            error,
            "nothing was changed; coldstore rescue metadata brings them up to date, as \"update\" does");
    }
    cs_error_set(error, CS_EXISTS, 0,
                 "ZooKeeper is not empty: it has records of %zu disks and %zu volumes, and no disk is known "
                 "to have later ones",
                 term->cluster.disks.count, term->cluster.volumes.count);
    return cs_hint(
        error,
        "nothing was changed; if those records are wrong, stop ZooKeeper and move its data away first");
}

/* An empty ZooKeeper knows no hosts, so all get the time to report. */
static int list_hosts(struct term *term, const struct rescue_order *order, struct index *hosts,
                      struct cs_error *error)
{
    CS_LOCKED(&term->lock);

    if (check_needed(term, order, error) < 0)
        return -1;
    while (!term->over && cs_wait_until(&term->changed, &term->lock, term->began_ms + HOST_GRACE_MS))
        ;
    *hosts = index_copy(&term->cluster.hosts);
    return term_check(term, error);
}

static struct host_record record_of(struct term *term, const struct host *host)
{
    CS_LOCKED(&term->lock);

    return host->record;
}

/* The host also looks where the records have its disks. */
static json_t *order_for(struct term *term, const struct host *host, const json_t *devices)
{
    CS_LOCKED(&term->lock);
    json_t *paths = json_deep_copy(devices);

    for (size_t i = 0; i < host->disks.count; i++) {
        const struct disk_record *disk = &((const struct disk *)host->disks.items[i])->record;

        if (*disk->path && !*disk->bay)
            json_array_append_new(paths, cs_json_text(disk->path));
    }
    return json_pack("{s:o, s:o}", "epoch", cs_json_u64(term->cluster.epoch), "devices", paths);
}

static void ask_host(struct term *term, struct host *host, const json_t *devices, struct host_survey *survey)
{
    json_auto_t *order = order_for(term, host, devices);
    struct host_record record = record_of(term, host);
    struct cs_error error;
    json_auto_t *answer = endpoint_call(term, host, "POST", INVENTORY_ROUTE, order, &error);
    bool answered = answer && inventory_add(&survey->inventory, record.name, answer, &error) == 0;
    CS_LOCKED(&term->lock);

    if (answered)
        index_add(&survey->answered, host);
    else
        json_array_append_new(survey->silent, json_pack("{s:s, s:o}", "name", record.name, "problem",
                                                        cs_json_text(error.message)));
}

static int check_found(const struct host_survey *survey, struct cs_error *error)
{
    const json_t *silent = json_array_get(survey->silent, 0);

    if (survey->inventory.count > 0)
        return 0;
    if (survey->answered.count == 0 && silent) {
        cs_error_set(error, CS_FAILED, 0, "no host has looked for disks: %s",
                     json_string_value(json_object_get(silent, "problem")));
        return cs_hint(error, "nothing was changed; remove the cause and try again");
    }
    cs_error_set(error, CS_NOT_FOUND, 0, "none of the %zu hosts that answered finds a disk of this cluster",
                 survey->answered.count);
    return cs_hint(error, "start every endpoint, and name the devices or add them to its \"search\"");
}

static json_t *view_new_volumes(const struct cluster *former, const struct cluster *rescued)
{
    json_t *names = json_array();

    for (size_t i = 0; i < rescued->volumes.count; i++) {
        const struct volume_record *volume = &((const struct volume *)rescued->volumes.items[i])->record;

        if (!index_find(&former->volumes_by_id, &volume->id))
            json_array_append_new(names, json_string(volume->name));
    }
    return names;
}

static json_t *view_refill(const struct cluster *former, const struct rescue_plan *rescue,
                           const struct host_survey *survey)
{
    json_t *json = json_object();
    json_t *dropped = json_array();

    foreach (const struct dropped_volume *volume, IN_ARRAY(rescue->dropped, rescue->dropped_count))
        json_array_append_new(dropped, json_pack("{s:s, s:o, s:s}", "name", volume->name, "id",
                                                 cs_json_id(&volume->id), "reason", volume->reason));
    json_object_set_new(json, "hosts", view_names(&survey->answered));
    json_object_set(json, "silent_hosts", survey->silent);
    json_object_set_new(json, "disks", view_names(&rescue->found));
    json_object_set_new(json, "missing_disks", view_names(&rescue->missing));
    json_object_set_new(json, "groups", cs_json_u64(rescue->cluster.groups.count));
    json_object_set_new(json, "volumes", view_names(&rescue->cluster.volumes));
    json_object_set_new(json, "new_volumes", view_new_volumes(former, &rescue->cluster));
    json_object_set_new(json, "dropped", dropped);
    return json;
}

static json_t *view_settings(const struct term *term, const struct settings *settings,
                             const struct cluster *rescued)
{
    json_auto_t *keys = settings_names(settings, SETTING_S3_KEY);
    json_t *usable = json_array();
    json_t *unusable = json_array();
    json_t *expired = json_array();

    foreach (json_t *name, IN_JSON(keys)) {
        const json_t *key = settings_value(settings, SETTING_S3_KEY, json_string_value(name));

        json_array_append(s3_key_setting_is_usable(key, &term->config->secret) ? usable : unusable, name);
    }
    foreach (const struct disk *disk, IN_INDEX(&rescued->disks))
        if (disk->record.state == DISK_EXPIRED)
            json_array_append_new(expired, json_string(disk->record.name));
    return json_pack("{s:o, s:o, s:o, s:o, s:o}", "tokens", settings_names(settings, SETTING_TOKEN),
                     "s3_keys", usable, "unusable_s3_keys", unusable, "quotas",
                     settings_names(settings, SETTING_QUOTA), "expired_disks", expired);
}

static json_t *refill(struct term *term, const struct rescue_order *order, const struct host_survey *survey,
                      struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    CS_AUTO(rescue_plan)
    rescue = plan_rescue(&term->cluster, &survey->inventory, &survey->answered, (uint64_t)time(NULL));
    CS_AUTO(settings) settings = settings_copy(&term->settings);
    json_auto_t *reply = view_refill(&term->cluster, &rescue, survey);
    CS_FREED char *news =
        cs_sprintf("the records are made anew from the disks, with %zu disks, %zu groups and %zu volumes",
                   rescue.cluster.disks.count, rescue.cluster.groups.count, rescue.cluster.volumes.count);

    if (check_needed(term, order, error) < 0)
        return NULL;
    settings_merge(&settings, &survey->inventory.settings);
    restore_disk_states(&rescue.cluster, &settings);
    json_object_update_new(reply, view_settings(term, &settings, &rescue.cluster));
    if (order->dry_run)
        return json_incref(reply);
    if (settings_update(term, &settings, error) < 0 || term_put_event(term, "rescue", news, error) < 0 ||
        term_refill(term, &rescue.cluster, error) < 0)
        return NULL;
    for (size_t i = 0; i < rescue.dropped_count; i++)
        cs_log("left out volume %s (%s): %s", rescue.dropped[i].name, cs_id_text(&rescue.dropped[i].id).text,
               rescue.dropped[i].reason);
    return json_incref(reply);
}

static bool hosts_are_in_line(const struct cluster *cluster)
{
    foreach (const struct host *host, IN_INDEX(&cluster->hosts))
        if (host->up && !*host->push_problem && !host_has_seen(cluster, host, host->serial))
            return false;
    return true;
}

/* So that the volumes can be used at once. The records are stored, so the reply stands whatever happens. */
static void await_hosts(struct term *term)
{
    CS_LOCKED(&term->lock);
    int64_t deadline = cs_now_ms() + ORDER_WAIT_MS;

    while (!term->over && !hosts_are_in_line(&term->cluster) &&
           cs_wait_until(&term->changed, &term->lock, deadline))
        ;
}

static int check_no_budget(struct term *term, struct cs_error *error)
{
    if (term->config->policy.spin.max_spinning == 0)
        return 0;
    cs_error_set(error, CS_INVALID, 0, "a rescue reads every disk at once, and max_spinning forbids that");
    return cs_hint(error, "set it to 0 for the rescue (coldstore up DIR --max-spinning 0)");
}

json_t *rescue_metadata(struct term *term, const struct rescue_order *order, struct cs_error *error)
{
    CS_AUTO(index) hosts = {0};

    if (list_hosts(term, order, &hosts, error) < 0 || check_no_budget(term, error) < 0)
        return NULL;

    CS_AUTO(host_survey) survey = {.answered = index_like(&hosts), .silent = json_array()};

    for (size_t i = 0; i < hosts.count; i++)
        ask_host(term, hosts.items[i], order->devices, &survey);
    if (term_check(term, error) < 0 || check_found(&survey, error) < 0)
        return NULL;

    json_t *reply = refill(term, order, &survey, error);

    if (reply && !order->dry_run)
        await_hosts(term);
    return reply;
}
