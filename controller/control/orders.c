/* The Master's orders. A move is executed here, confirmed from the hosts' USB trees, or rolled back. See
 * docs/reference/api.md. */
#include <string.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "controller/control/state.h"
#include "controller/plan/disk_move.h"
#include "controller/plan/unit_views.h"

enum {
    LOCK_WAIT_MS = 5000,
    LINES_WAIT_MS = 10000,
    POLL_MS = 200,
};

/* Names that the unit does not have are passed over. */
static struct fabric_set read_parts(struct cs_fields *fields, const char *key, const struct fabric *fabric,
                                    enum fabric_kind kind)
{
    const json_t *names = cs_field_array(fields, key, CS_OPTIONAL);
    struct fabric_set parts = {0};

    for (size_t i = 0; i < json_array_size(names); i++) {
        const char *name = json_string_value(json_array_get(names, i));
        int part = name ? fabric_find(fabric, name) : FABRIC_NONE;

        if (!name)
            cs_field_refuse(fields, key, "must be an array of names");
        else if (part != FABRIC_NONE && fabric->parts[part].kind == kind)
            fabric_set_add(&parts, part);
    }
    return parts;
}

/* With the lock, as is all that follows but the handlers. */
static struct fabric_set hosts_down(const struct controller *controller)
{
    struct fabric_set down = {0};

    for (size_t i = 0; i < controller->poller_count; i++)
        fabric_set_put(&down, controller->pollers[i].host, !*controller->pollers[i].address);
    return down;
}

/* The order may know of a host's return before the heartbeat does. The Master knows nothing of a host that
 * has never reported, and so does not name it. */
static void avoid_absent_hosts(struct controller *controller, struct fabric_set *avoid)
{
    struct fabric_set absent = hosts_down(controller);
    int64_t asked = cs_now_ms();

    fabric_set_merge(&absent, avoid);
    if (fabric_set_count(&absent) == fabric_set_count(avoid))
        return;
    for (; controller->informed_ms <= asked && cs_now_ms() < asked + UNIT_LEASE_MS && !controller->stopping;
         controller_wait(controller, cs_now_ms() + POLL_MS))
        controller_announce(controller);
    absent = hosts_down(controller);
    fabric_set_merge(avoid, &absent);
}

/* Returns with the fabric free. */
static int accept_order(struct controller *controller, const json_t *body, struct move_order *order,
                        struct order_stamp *stamp, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(body, error);
    int64_t deadline = cs_now_ms() + LOCK_WAIT_MS;

    order_stamp_read(&fields, stamp);
    order->avoid = read_parts(&fields, "avoid", &controller->config->fabric, FABRIC_HOST);
    cs_field_bool(&fields, "spread", CS_OPTIONAL, &order->spread);
    cs_field_bool(&fields, "force", CS_OPTIONAL, &order->force);
    cs_field_bool(&fields, "partly", CS_OPTIONAL, &order->partly);
    if (!order->spread)
        bay_moves_read(&fields, &order->moves);
    if (cs_fields_done(&fields) < 0)
        return -1;
    avoid_absent_hosts(controller, &order->avoid);
    while (controller->switching && cs_now_ms() < deadline && controller_wait(controller, deadline))
        ;
    if (controller->switching)
        return cs_fail(error, CS_UNAVAILABLE, "the fabric is locked by another move");
    return controller_check_appointment(controller, *stamp, error);
}

static json_t *post_plan(void *context, const struct rpc_request *request, struct cs_error *error)
{
    struct controller *controller = context;
    CS_LOCKED(&controller->lock);
    CS_AUTO(move_order) order = {0};
    struct order_stamp stamp = {0};
    struct switch_plan plan;

    if (accept_order(controller, request->body, &order, &stamp, error) < 0 ||
        disk_move_plan(&controller->model, &order, &plan, error) < 0)
        return NULL;

    CS_AUTO(bay_moves) moves = disk_move_results(&controller->model, &plan);

    return json_pack("{s:o}", "moves", bay_moves_to_json(&moves));
}

static bool switches_are_due(const struct unit_model *model)
{
    for (int part = 0; part < model->fabric->count; part++)
        if (model->fabric->parts[part].kind == FABRIC_SWITCH &&
            fabric_set_has(&model->lines, part) != fabric_set_has(&model->positions, part))
            return true;
    return false;
}

/* Fails only if this Controller is no longer in charge. `failure` says how the move went. */
static int execute_move(struct controller *controller, const struct disk_move *move, struct order_stamp stamp,
                        struct cs_error *failure, struct cs_error *error)
{
    int64_t deadline =
        cs_now_ms() + controller->config->timeout_ms + disk_move_spin_up_ms(move, &controller->model);
    int outcome = 0;

    controller_announce(controller);
    for (; controller_check_appointment(controller, stamp, error) == 0;
         controller_wait(controller, cs_now_ms() + POLL_MS)) {
        struct fabric_set down = hosts_down(controller);

        outcome = disk_move_check(move, &controller->model, &down, cs_now_ms() >= deadline, failure);
        if (outcome != 0)
            break;
    }
    if (outcome < 0) {
        disk_move_roll_back(move, &controller->model, failure);
        cs_log("%s", failure->message);
        controller_announce(controller);
    }
    for (deadline = cs_now_ms() + LINES_WAIT_MS;
         controller->in_charge && switches_are_due(&controller->model) && cs_now_ms() < deadline &&
         controller_wait(controller, deadline);)
        ;
    return controller_check_appointment(controller, stamp, error);
}

static void check_results(const struct unit_report *report, const struct bay_moves *moves,
                          struct cs_error *failure)
{
    for (size_t i = 0; i < moves->count && failure->code == CS_OK; i++) {
        const struct bay_report *bay = find_bay(report, moves->items[i].bay);

        if (bay && strcmp(bay->host, moves->items[i].host) != 0)
            cs_error_set(failure, CS_FAILED, 0, "bay %s cannot be switched to host %s now", bay->name,
                         moves->items[i].host);
    }
}

static json_t *post_switch(void *context, const struct rpc_request *request, struct cs_error *error)
{
    struct controller *controller = context;
    CS_LOCKED(&controller->lock);
    CS_AUTO(move_order) order = {0};
    CS_AUTO(unit_report) after = {0};
    struct order_stamp stamp = {0};
    struct cs_error failure = {0};
    struct disk_move move;

    if (accept_order(controller, request->body, &order, &stamp, error) < 0 ||
        disk_move_begin(&move, &controller->model, &order, error) < 0)
        return NULL;
    if (fabric_set_count(&move.turned) > 0)
        cs_log("turning %s", fabric_set_names(controller->model.fabric, &move.turned).text);
    controller->switching = true;

    int result = execute_move(controller, &move, stamp, &failure, error);

    controller->switching = false;
    controller_announce(controller);
    if (result < 0)
        return NULL;
    unit_view_report(&controller->model, &after);
    check_results(&after, &order.moves, &failure);
    return json_pack("{s:o, s:s, s:s}", "report", controller_report(controller), "failure", failure.message,
                     "hint", failure.hint);
}

static json_t *post_power(void *context, const struct rpc_request *request, struct cs_error *error)
{
    struct controller *controller = context;
    const struct fabric *fabric = &controller->config->fabric;
    struct cs_fields fields = cs_fields_of(request->body, error);
    struct fabric_set on = read_parts(&fields, "on", fabric, FABRIC_DISK);
    struct fabric_set off = read_parts(&fields, "off", fabric, FABRIC_DISK);
    struct fabric_set vacant = read_parts(&fields, "vacant", fabric, FABRIC_DISK);
    struct order_stamp stamp = {0};
    CS_LOCKED(&controller->lock);

    order_stamp_read(&fields, &stamp);
    if (cs_fields_done(&fields) < 0 || controller_check_appointment(controller, stamp, error) < 0)
        return NULL;
    for (int part = 0; part < fabric->count; part++)
        if (fabric_set_has(&on, part) || fabric_set_has(&off, part)) {
            fabric_set_put(&controller->model.awake, part, fabric_set_has(&on, part));
            fabric_set_put(&controller->model.vacant, part, fabric_set_has(&vacant, part));
        }
    controller_announce(controller);
    return json_pack("{s:o}", "report", controller_report(controller));
}

static json_t *get_fabric(void *context, const struct rpc_request *request, struct cs_error *error)
{
    struct controller *controller = context;
    CS_LOCKED(&controller->lock);

    (void)request;
    if (controller_check_appointment(controller, controller->appointment, error) < 0)
        return NULL;
    return json_pack("{s:s, s:o}", "unit", controller->config->fabric.name, "parts",
                     unit_view_parts(&controller->model));
}

const struct rpc_route controller_routes[] = {
    {"POST", "/v1/plan", post_plan, FOR_MASTERS},
    {"POST", "/v1/switch", post_switch, FOR_MASTERS},
    {"POST", "/v1/power", post_power, FOR_MASTERS},
    {"GET", "/v1/fabric", get_fabric, FOR_MASTERS},
    {0},
};
