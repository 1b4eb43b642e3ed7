#include "master/settings/routes.h"

#include <string.h>
#include <time.h>

#include "common/base/memory.h"
#include "common/config/identity.h"
#include "common/json/message.h"
#include "master/control/leadership.h"
#include "master/settings/quotas.h"
#include "master/settings/replication.h"

enum {
    CLOCK_SLACK = 5 * 60, /* seconds by which the clock that dates certificates may be ahead */
};

/* Quotas */

json_t *get_quotas(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};

    if (term_acquire(&ref, lead, error) < 0)
        return NULL;

    CS_LOCKED(&ref.term->lock);

    return json_pack("{s:o}", "quotas",
                     view_quotas(&ref.term->settings, &ref.term->cluster, request->caller));
}

json_t *post_quota(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct cs_fields fields = cs_fields_of(request->body, error);
    const char *service = request->name;
    uint64_t quota = 0;

    cs_field_u64(&fields, "quota", CS_REQUIRED, &quota);
    if (cs_fields_done(&fields) < 0 || cs_name_check("service", service, error) < 0 ||
        term_acquire(&ref, lead, error) < 0)
        return NULL;

    struct term *term = ref.term;
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);

    if ((quota > 0 && cluster_check_upgraded(&term->cluster, "a quota needs", error) < 0) ||
        (quota > 0 && quota_of(&term->settings, service) == 0 && settings_check_room(term, error) < 0) ||
        settings_change(term, SETTING_QUOTA, service,
                        quota > 0 ? json_pack("{s:o}", "bytes", cs_json_u64(quota)) : NULL, error) < 0)
        return NULL;
    return view_quota(&term->settings, &term->cluster, service);
}

/* Certificates */

static uint64_t revoked_before(const struct term *term, const char *machine)
{
    return (uint64_t)json_integer_value(
        json_object_get(settings_value(&term->settings, SETTING_CERTIFICATE, machine), "before"));
}

static json_t *view_revocation(const struct term *term, const char *machine)
{
    return json_pack("{s:s, s:o}", "machine", machine, "before", cs_json_u64(revoked_before(term, machine)));
}

static json_t *view_certificate(const struct term *term, const struct cs_certificate *certificate)
{
    json_t *json = cs_certificate_to_json(certificate);

    json_object_set_new(json, "revoked",
                        json_boolean(certificate->issued < revoked_before(term, certificate->machine)));
    return json;
}

json_t *get_certificates(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};

    (void)request;
    if (term_acquire(&ref, lead, error) < 0)
        return NULL;

    struct term *term = ref.term;
    struct cs_certificate own = cs_identity_certificate(term->config->credentials.identity);
    CS_LOCKED(&term->lock);
    json_auto_t *machines = settings_names(&term->settings, SETTING_CERTIFICATE);
    json_t *certificates = json_pack("[o]", view_certificate(term, &own));
    json_t *revocations = json_array();

    foreach (const struct host *host, IN_INDEX(&term->cluster.hosts))
        if (host->certificate.expires > 0 && strcmp(host->certificate.machine, own.machine) != 0)
            json_array_append_new(certificates, view_certificate(term, &host->certificate));
    foreach (const json_t *machine, IN_JSON(machines))
        json_array_append_new(revocations, view_revocation(term, json_string_value(machine)));
    return json_pack("{s:o, s:o}", "certificates", certificates, "revocations", revocations);
}

struct revocation {
    const char *machine;
    uint64_t before; /* 0 for all that there are */
    bool force;
    struct cs_certificate own; /* this Master's */
    bool is_master;            /* one of that name has been seen to run */
};

/* With `lock`. Completes `before`. */
static int check_revocation(const struct term *term, struct revocation *order, struct cs_error *error)
{
    const struct host *host = index_find(&term->cluster.hosts, order->machine);
    uint64_t shown = host ? host->certificate.issued : 0;
    bool keeps_latest = order->before > 0;

    if (!host && !order->is_master && !order->force && revoked_before(term, order->machine) == 0) {
        cs_error_set(error, CS_NOT_FOUND, 0, "no host or running Master is named %s", order->machine);
        return cs_hint(error, "check the name; add --force for a machine that is stopped or forgotten");
    }
    if (!keeps_latest)
        order->before = cs_max((uint64_t)time(NULL), shown) + 1;
    if (strcmp(order->machine, order->own.machine) == 0 && !keeps_latest) {
        cs_error_set(error, CS_BUSY, 0, "machine %s runs the active Master", order->machine);
        return cs_hint(error, "run `coldstore master failover` first; or renew its certificate, and revoke "
                              "only the former ones with --superseded");
    }
    if ((strcmp(order->machine, order->own.machine) == 0 && order->own.issued < order->before) ||
        (keeps_latest && host && host->up && shown < order->before)) {
        cs_error_set(error, CS_UNAVAILABLE, 0, "machine %s still uses a former certificate", order->machine);
        return cs_hint(
            error,
            "give it the new certificate and key first; a daemon of version 0.1 must also be restarted");
    }
    return 0;
}

static json_t *revoke(struct term *term, struct revocation *order, const struct caller *by,
                      struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    CS_FREED char *news = cs_sprintf("the %scertificates of machine %s were revoked by %s",
                                     order->before > 0 ? "former " : "", order->machine, by->name);

    if (check_revocation(term, order, error) < 0)
        return NULL;
    if (order->before > revoked_before(term, order->machine) &&
        (settings_change(term, SETTING_CERTIFICATE, order->machine,
                         json_pack("{s:o}", "before", cs_json_u64(order->before)), error) < 0 ||
         term_put_event(term, "token", news, error) < 0))
        return NULL;
    return view_revocation(term, order->machine);
}

json_t *post_certificate_revoke(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct cs_fields fields = cs_fields_of(request->body, error);
    struct revocation order = {.machine = request->name};

    cs_field_u64(&fields, "before", CS_OPTIONAL, &order.before);
    cs_field_bool(&fields, "force", CS_OPTIONAL, &order.force);
    if (order.before > (uint64_t)time(NULL) + CLOCK_SLACK)
        cs_field_refuse(&fields, "before", "is in the future, by the Master's clock");
    if (cs_fields_done(&fields) < 0 || cs_name_check("machine", order.machine, error) < 0 ||
        !term_acquire_informed(&ref, lead, error))
        return NULL;

    struct known_masters masters = leadership_masters(lead);

    order.is_master = *known_masters_origin(&masters, order.machine);
    order.own = cs_identity_certificate(ref.term->config->credentials.identity);
    return revoke(ref.term, &order, request->caller, error);
}
