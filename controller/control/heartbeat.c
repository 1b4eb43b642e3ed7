/* Reports to the Master, whose answers make this Controller the primary, a lease at a time. */
#include <string.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/config/identity.h"
#include "common/rpc/client.h"
#include "controller/control/state.h"
#include "controller/plan/start_queue.h"
#include "controller/plan/unit_views.h"

enum {
    TIMEOUT_MS = 600,
    PAUSE_MS = 5, /* the least between two, however much news there is */
};

static void take_hosts(struct controller *controller, const struct unit_grant *grant)
{
    foreach (struct usb_poller *poller, IN_ARRAY(controller->pollers, controller->poller_count)) {
        const char *address = "";

        for (size_t j = 0; j < grant->host_count; j++)
            if (grant->hosts[j].up &&
                strcmp(grant->hosts[j].name, controller->config->fabric.parts[poller->host].name) == 0)
                address = grant->hosts[j].address;
        CS_COPY(poller->address, address);
    }
}

static void take_grant(struct controller *controller, const struct unit_grant *grant, int64_t sent_ms)
{
    CS_LOCKED(&controller->lock);
    bool same = grant->appointment.epoch == controller->appointment.epoch &&
                grant->appointment.serial == controller->appointment.serial;

    if (grant->appointment.epoch < controller->appointment.epoch) /* from a deposed Master */
        return;
    take_hosts(controller, grant);
    /* A new Master knows of no faults until a primary has told it. */
    if (grant->appointment.serial > 0 && !grant->primary)
        unit_view_adopt_faults(&controller->model, grant->faults, grant->fault_count);
    if (grant->primary != controller->primary)
        cs_log("this Controller is %s", grant->primary ? "the primary" : "not the primary");
    if (!same || grant->primary != controller->primary) {
        controller->in_charge = false;
        controller_announce(controller);
    }
    if (controller->in_charge && start_queue_admit(&controller->model, grant->start_room, cs_now_ms()) > 0)
        controller_announce(controller);
    pthread_cond_broadcast(&controller->changed);
    controller->informed_ms = sent_ms;
    controller->primary = grant->primary;
    controller->appointment = grant->appointment;
    controller->lease_ms = grant->primary ? sent_ms + UNIT_LEASE_MS : 0;
}

static json_t *make_report(struct controller *controller, uint64_t *news)
{
    CS_LOCKED(&controller->lock);

    *news = controller->news;
    return controller_report(controller);
}

static int beat(struct controller *controller, struct master_link *link, uint64_t *news,
                struct cs_error *error)
{
    int64_t sent = cs_now_ms();
    json_auto_t *report = make_report(controller, news);
    json_auto_t *reply = master_link_send(
        link, &(struct rpc_call){"POST", "/v1/controllers/heartbeat", report, TIMEOUT_MS}, error);
    CS_AUTO(unit_grant) grant = {0};

    if (!reply || unit_grant_from_json(reply, &grant, error) < 0)
        return -1;
    cs_identity_revoke(controller->config->credentials.identity, json_object_get(reply, "revoked"));
    take_grant(controller, &grant, sent);
    return 0;
}

static bool await_news(struct controller *controller, uint64_t news, int64_t due_ms)
{
    cs_sleep_ms(PAUSE_MS);

    CS_LOCKED(&controller->lock);

    while (controller->news == news && cs_now_ms() < due_ms && controller_wait(controller, due_ms))
        ;
    return !controller->stopping;
}

void *heartbeat_run(void *context)
{
    struct controller *controller = context;
    struct master_link *link =
        master_link_new(&controller->config->masters, &controller->config->credentials);
    enum cs_code last = CS_OK;
    uint64_t news;
    int64_t due;

    do {
        struct cs_error error;

        due = cs_now_ms() + UNIT_BEAT_MS;

        enum cs_code outcome = beat(controller, link, &news, &error) < 0 ? error.code : CS_OK;

        if (outcome != last && outcome != CS_OK)
            cs_log("no Master takes the heartbeat, so no line moves: %s", error.message);
        else if (outcome != last)
            cs_log("a Master takes the heartbeat");
        last = outcome;
    } while (await_news(controller, news, due));
    master_link_free(link);
    return NULL;
}
