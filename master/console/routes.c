#include "master/console/routes.h"

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/json/message.h"
#include "console_page.h"
#include "master/api/views/cluster_views.h"
#include "master/api/views/unit_views.h"
#include "master/console/metrics.h"
#include "master/console/monitor.h"
#include "master/control/leadership.h"

json_t *get_watts(void *context, const struct rpc_request *request, struct cs_error *error)
{
    struct leadership *lead = context;
    CS_AUTO(term_ref) ref = {0};

    return term_acquire(&ref, lead, error) < 0 ? NULL
                                               : monitor_view_watts(lead->monitor, request->name, error);
}

/* With their faults, which the Master knows without asking a Controller. */
static json_t *view_unit_faults(const struct cluster *cluster)
{
    json_t *units = json_array();

    for (size_t i = 0; i < cluster->units.count; i++)
        json_array_append_new(units, view_fabric(cluster, cluster->units.items[i], NULL, cs_now_ms()));
    return units;
}

static void add_cluster(struct term *term, json_t *views)
{
    CS_LOCKED(&term->lock);
    const struct cluster *cluster = &term->cluster;

    json_object_set_new(
        views, "status",
        view_status(cluster, term->config->name, term->masters.items, term->masters.count, cs_now_ms()));
    json_object_set(views, "hosts", json_object_get(json_object_get(views, "status"), "hosts"));
    json_object_set_new(views, "units", view_unit_faults(cluster));
    json_object_set_new(views, "gateways", view_gateways(&cluster->s3, cs_now_ms()));
    json_object_set(views, "archives", json_object_get(json_object_get(views, "status"), "archives"));
    json_object_set(views, "mirrors", json_object_get(json_object_get(views, "status"), "mirrors"));
    json_object_update_new(views, view_disks(cluster));
    json_object_update_new(views, view_volumes(cluster, term->config->unit));
    json_object_update_new(views, view_groups(cluster));
}

/* A standby gives only its own, and only to the first administrator: it can check no other token. */
static char *get_metrics(void *context, struct cs_error *error)
{
    struct leadership *lead = context;
    CS_AUTO(term_ref) ref = {0};
    struct term *term = term_acquire_informed(&ref, lead, error);
    json_auto_t *views = json_object();
    uint64_t epoch = leadership_describe(lead).epoch;

    json_object_set_new(views, "master",
                        json_pack("{s:s, s:o, s:s, s:b, s:o, s:I}", "name", lead->config->name, "cluster",
                                  cs_json_id(&lead->config->cluster), "version", CS_VERSION, "active",
                                  term != NULL, "epoch", cs_json_u64(epoch), "expiry",
                                  (json_int_t)cs_credentials_expiry(&lead->config->credentials)));
    if (term) {
        add_cluster(term, views);
        json_object_set_new(views, "hook", monitor_view_hook(lead->monitor));
    }
    return metrics_format(views);
}

char *console_origins(void *lead)
{
    struct known_masters known = leadership_masters(lead);
    char *list = cs_strdup("");

    foreach (const struct master_origins *master, IN_ARRAY(known.items, known.count)) {
        CS_FREED char *before = list;

        list = cs_sprintf("%s%s%s%s%s", before, *before ? " " : "", master->secure, *master->plain ? " " : "",
                          master->plain);
    }
    return list;
}

/* A standby can check no token, so this is as open as the page's policy, which names the same. */
static char *get_masters_script(void *lead, struct cs_error *error)
{
    struct known_masters known = leadership_masters(lead);
    json_auto_t *list = json_array();

    (void)error;
    foreach (const struct master_origins *master, IN_ARRAY(known.items, known.count))
        json_array_append_new(list, json_pack("{s:s, s:s, s:s}", "name", master->name,
                                              "https:", master->secure, "http:", master->plain));

    CS_FREED char *text = json_dumps(list, JSON_COMPACT);

    return cs_sprintf("export const masters = %s;\n", text);
}

const struct rpc_text_route console_routes[] = {
    CONSOLE_PAGE_ROUTES,
    {"/console/masters.js", "text/javascript; charset=utf-8", .handler = get_masters_script, .open = true},
    {.path = "/metrics", .type = "text/plain; version=0.0.4; charset=utf-8", .handler = get_metrics},
    {0},
};
