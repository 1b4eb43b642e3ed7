#include "master/api/access_operations.h"

#include <string.h>
#include <time.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/json/message.h"
#include "common/records/gateway_report.h"
#include "master/api/request_parsing.h"
#include "master/api/views/cluster_views.h"
#include "master/plan/seals.h"
#include "master/state/status.h"

/* Volumes */

/* With both locks. Either change may be NULL. */
static int put_admission(struct term *term, const struct volume *volume, const struct cs_id *login,
                         const struct allow_list *allowed, struct cs_error *error)
{
    const struct volume_record *record = &volume->record;

    login = login ? login : &record->login;
    allowed = allowed ? allowed : &record->allowed;
    if (cs_id_equal(login, &record->login) && allow_list_equal(allowed, &record->allowed))
        return 0;

    CS_AUTO(volume_record) next = volume_plan_access(volume, login, allowed);

    cs_log("changing the %s of volume %s", cs_id_equal(login, &record->login) ? "allow-list" : "secret",
           record->name);
    return term_put_volume(term, &next, error);
}

static int record_admission(struct term *term, const char *name, const struct cs_id *login,
                            const struct allow_list *allowed, struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    const struct volume *volume = cluster_volume_named(&term->cluster, name, error);

    return volume ? put_admission(term, volume, login, allowed, error) : -1;
}

static json_t *change_admission(struct term *term, const char *name, const struct cs_id *login,
                                const struct allow_list *allowed, struct cs_error *error)
{
    if (record_admission(term, name, login, allowed, error) < 0)
        return NULL;

    CS_LOCKED(&term->lock);
    int64_t deadline = cs_now_ms() + ORDER_WAIT_MS;
    const struct volume *volume;

    while ((volume = cluster_volume_named(&term->cluster, name, error))) {
        if (host_check_up(volume->host, error) < 0) {
            cs_error_prefix(error, "the change to volume %s is recorded, but not in force", name);
            return NULL;
        }
        if (host_has_stored(&term->cluster, volume->host, volume->serial, &volume->record.id))
            return view_volume(&term->cluster, volume, term->config->unit);
        if (term_wait(term, deadline, "the host to drop the volume's connections", error) < 0)
            return NULL;
    }
    return NULL;
}

json_t *volume_rotate(struct term *term, const char *name, const json_t *body, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(body, error);
    struct cs_id login;

    read_random_id(&fields, "request", &login);
    return cs_fields_done(&fields) < 0 ? NULL : change_admission(term, name, &login, NULL, error);
}

json_t *volume_allow(struct term *term, const char *name, const json_t *body, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(body, error);
    CS_AUTO(allow_list) allowed = {0};

    cs_field_array(&fields, "allowed", CS_REQUIRED);
    allow_list_read(&fields, "allowed", &allowed);
    return cs_fields_done(&fields) < 0 ? NULL : change_admission(term, name, NULL, &allowed, error);
}

/* Leases */

static json_t *view_lease(const struct term *term, const struct lease *lease)
{
    const struct lease_record *record = lease ? &lease->record : &(struct lease_record){0};

    return json_pack("{s:o, s:b, s:s, s:s, s:o, s:b, s:b}", "epoch", cs_json_u64(record->epoch), "held",
                     lease_runs(lease, cs_now_ms()), "who", record->who, "note", record->note, "term",
                     cs_json_id(&term->id), "append_only", record->append_only, "summarized",
                     summary_is_current(&term->cluster, record->service));
}

json_t *lease_show(struct term *term, const char *service, const struct caller *caller, const json_t *body,
                   struct cs_error *error)
{
    CS_LOCKED(&term->lock);

    (void)caller;
    (void)body;
    return cs_name_check("service", service, error) < 0
               ? NULL
               : view_lease(term, index_find(&term->cluster.leases, service));
}

/* With both locks. The holder's id is the new secrets' salt, so a repeat changes none twice. */
static int change_secrets(struct term *term, const struct lease_record *lease, struct cs_error *error)
{
    foreach (const struct volume *volume, IN_INDEX(&term->cluster.volumes))
        if (strcmp(volume->record.service, lease->service) == 0 &&
            put_admission(term, volume, &lease->holder, NULL, error) < 0)
            return -1;
    return 0;
}

/* With both locks. It comes before the grant, so that a repeat finds it done. */
static int hand_over(struct term *term, const struct lease_record *wanted, bool knows_seals,
                     struct cs_error *error)
{
    CS_AUTO(volume_records) next = {0};

    if (!knows_seals && seals_check_old_writer(&term->cluster, wanted->service, error) < 0)
        return -1;
    seals_plan_handover(&term->cluster, wanted->service, wanted->append_only, &next);
    return term_put_volumes(term, next.items, next.count, error);
}

static int record_grant(struct term *term, struct lease_record *wanted, bool knows_seals,
                        struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    struct lease *lease = index_find(&term->cluster.leases, wanted->service);

    /* After a loss of ZooKeeper's data, a gateway would find no volumes, and serve an empty store. */
    if (term->cluster.disks.count == 0 && strcmp(wanted->service, GATEWAY_SERVICE) == 0)
        return cs_fail(error, CS_FAILED, "the cluster has no disks on record");
    wanted->origin = term->cluster.lineage.origin;
    if (lease_grant(lease, wanted, cs_now_ms(), (uint64_t)time(NULL) * 1000, error) < 0)
        return -1;

    bool renews = lease && cs_id_equal(&lease->record.holder, &wanted->holder) &&
                  lease->record.append_only == wanted->append_only;

    if (renews && lease->record.seconds == wanted->seconds &&
        lease->record.note_serial == wanted->note_serial)
        lease->renewed_ms = cs_now_ms();
    else if ((!renews && hand_over(term, wanted, knows_seals, error) < 0) ||
             term_put_lease(term, wanted, error) < 0)
        return -1;
    return wanted->unfenced ? change_secrets(term, wanted, error) : 0;
}

/* A host that is not up lets the new holder in only once it has dropped the old one. */
static bool is_fenced(const struct cluster *cluster, const char *service)
{
    foreach (const struct volume *volume, IN_INDEX(&cluster->volumes))
        if (strcmp(volume->record.service, service) == 0 && volume->host->up &&
            !host_has_seen(cluster, volume->host, volume->serial))
            return false;
    return true;
}

static int await_fence(struct term *term, const char *service, struct cs_error *error)
{
    CS_LOCKED(&term->lock);
    int64_t deadline = cs_now_ms() + ORDER_WAIT_MS;

    while (!is_fenced(&term->cluster, service))
        if (term_wait(term, deadline, "the hosts to shut the former writer out", error) < 0)
            return -1;
    return 0;
}

static int record_fence(struct term *term, struct lease_record *granted, struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);

    granted->unfenced = false;
    return cluster_check_holder(&term->cluster, granted->service, &granted->holder, error) < 0
               ? -1
               : term_put_lease(term, granted, error);
}

json_t *lease_take(struct term *term, const char *service, const struct caller *caller, const json_t *body,
                   struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(body, error);
    struct lease_record wanted = {.append_only = caller->mode == MODE_APPEND_ONLY};
    bool knows_seals = false;
    bool only_adds = false;

    cs_field_bool(&fields, "only_adds", CS_OPTIONAL, &only_adds);
    cs_field_bool(&fields, "seals", CS_OPTIONAL, &knows_seals);
    read_random_id(&fields, "holder", &wanted.holder);
    cs_field_text(&fields, "who", CS_OPTIONAL, wanted.who, sizeof wanted.who);
    cs_field_u64(&fields, "epoch", CS_OPTIONAL, &wanted.epoch);
    cs_field_text(&fields, "note", CS_OPTIONAL, wanted.note, sizeof wanted.note);
    cs_field_u64(&fields, "note_serial", CS_OPTIONAL, &wanted.note_serial);
    cs_field_uint(&fields, "seconds", CS_REQUIRED, 1, LEASE_SECONDS_MAX, &wanted.seconds);
    if (cs_fields_done(&fields) < 0 || cs_name_check("service", service, error) < 0)
        return NULL;
    CS_COPY(wanted.service, service);
    if (wanted.append_only && !only_adds) {
        cs_error_set(error, CS_DENIED, 0, "token %s is append-only, and can do nothing but add snapshots",
                     caller->name);
        return cs_hint_null(error, knows_seals
                                       ? "use a token with full rights to the archive"
                                       : "upgrade coldstore on this machine, which is too old for it");
    }

    /* The last appender's exports have to be gone, and the seals in force. */
    bool awaits_hosts = wanted.epoch == 0 && archive_of_service(service);

    if (record_grant(term, &wanted, knows_seals, error) < 0 ||
        ((wanted.unfenced || awaits_hosts) && await_fence(term, service, error) < 0) ||
        (wanted.unfenced && record_fence(term, &wanted, error) < 0))
        return NULL;
    return view_lease(term, &(struct lease){wanted, cs_now_ms()});
}

json_t *lease_release(struct term *term, const char *service, const struct caller *caller, const json_t *body,
                      struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    struct cs_fields fields = cs_fields_of(body, error);
    const struct lease *lease = index_find(&term->cluster.leases, service);
    struct lease_record next = lease ? lease->record : (struct lease_record){0};
    struct cs_id holder = {0};

    read_random_id(&fields, "holder", &holder);
    cs_field_text(&fields, "note", CS_OPTIONAL, next.note, sizeof next.note);
    if (cs_fields_done(&fields) < 0 || cs_name_check("service", service, error) < 0)
        return NULL;
    if (!lease || !cs_id_equal(&next.holder, &holder) ||
        next.append_only != (caller->mode == MODE_APPEND_ONLY))
        return view_lease(term, lease);
    if (next.append_only)
        CS_COPY(next.note, lease->record.note);
    next.holder = (struct cs_id){0};
    return term_put_lease(term, &next, error) < 0 ? NULL : view_lease(term, lease);
}
