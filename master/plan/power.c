#include "master/plan/power.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/fabric/watts.h"
#include "common/json/message.h"
#include "master/plan/power_supply.h"
#include "master/plan/spin_grants.h"
#include "master/plan/switching.h"
#include "master/state/spin_status.h"
#include "master/state/status.h"

enum {
    WAITERS_SHOWN = 100,
    ACTIVE_MS = 1000,
};

void power_hear(const struct cluster *cluster, struct host *host, const struct host_report *report)
{
    if (cs_id_equal(&report->incarnation, &host->beat_incarnation) && report->number <= host->beat_number)
        return;
    host->beat_incarnation = report->incarnation;
    host->beat_number = report->number;
    for (size_t i = 0; i < report->disk_count; i++) {
        struct disk *disk = host_reported_disk(cluster, host, report, i);
        const struct spin_report *spin = &report->disks[i].spin;

        if (!disk || disk->host != host)
            continue;
        motor_hear(&disk->motor, spin);
        if (cluster->policy.spin.max_spinning == 0)
            disk->motor.granted = spin->holds || spin->waiters > 0;
    }
}

/* The disks of one budget */

struct budget_domain {
    struct unit *unit; /* these two may be NULL */
    const struct unit_report *view;
    int64_t now_ms; /* 0 unless grants are updated */
    struct index disks;
    struct spin_request *requests; /* one for each disk, and then one for each bay that has none on record */
    size_t count;
    struct motor vacant;
    struct unit *unheard; /* stands for a unit of which no Controller has reported */
};

static void budget_domain_clear(struct budget_domain *domain)
{
    index_clear(&domain->disks);
    free(domain->requests);
    if (domain->unheard)
        unit_free(domain->unheard);
}

static const struct bay_report *bay_of(const struct budget_domain *domain, const struct disk *disk)
{
    return domain->view && *disk->record.bay ? find_bay(domain->view, disk->record.bay) : NULL;
}

/* A disk spins up when it gets power, and only an endpoint that has it open stops it. */
static bool is_uncontrolled(const struct disk *disk, const struct bay_report *bay)
{
    const struct motor *motor = &disk->motor;
    bool controlled = motor->heard && disk->report && disk->report->online;

    if (!*disk->record.bay)
        return !motor->heard && disk->host->up;
    if (!bay)
        return !controlled;
    return bay->switchable ? bay->powered && (!controlled || motor->said.state == SPIN_OFF)
                           : !controlled && bay->seen;
}

static void add_company(const struct cluster *cluster, const struct budget_domain *domain,
                        const struct disk *disk, struct spin_request *request)
{
    const struct spin_reason *reason = &disk->motor.said.reason;
    const struct group *group =
        disk->motor.said.waiters ? index_find(&cluster->groups, &reason->group) : NULL;

    for (unsigned member = 0; group && member < group_width(&group->record); member++) {
        const struct disk *other = group->disks[member];

        if ((reason->companions >> member & 1) && other != disk && disk_is_online(other) &&
            index_find(&domain->disks, other->record.name))
            request->companions[request->company_count++] =
                index_position(&domain->disks, other->record.name);
    }
}

static void add_disk(const struct cluster *cluster, struct budget_domain *domain, struct disk *disk)
{
    const struct bay_report *bay = bay_of(domain, disk);
    struct spin_request *request = CS_APPEND(domain->requests, domain->count);

    /* The last words of a host that is gone hold nothing. */
    if (disk->host->lost)
        disk->motor.said.waiters = 0;
    if (disk->host->lost && bay && !bay->powered)
        disk->motor = (struct motor){0};
    *request = (struct spin_request){
        &disk->motor, .uncontrolled = is_uncontrolled(disk, bay) &&
                                      (!bay || disk_in_bay(&domain->disks, bay->name) == disk)};
    request->queued = domain->now_ms && supply_holds_up(domain->unit, disk, domain->now_ms);
    add_company(cluster, domain, disk, request);
}

static bool has_new_disk(const struct budget_domain *domain, const struct bay_report *bay)
{
    return strcmp(domain->unit->new_disk_bay, bay->name) == 0;
}

static void add_bays(struct budget_domain *domain)
{
    for (size_t i = 0; domain->view && i < domain->view->bay_count; i++) {
        const struct bay_report *bay = &domain->view->bays[i];
        bool uncontrolled =
            !disk_in_bay(&domain->disks, bay->name) && (bay->switchable ? bay->powered : bay->seen);

        if (has_new_disk(domain, bay))
            *CS_APPEND(domain->requests, domain->count) =
                (struct spin_request){&domain->unit->new_disk, uncontrolled, .pinned = true};
        else if (uncontrolled)
            *CS_APPEND(domain->requests, domain->count) =
                (struct spin_request){&domain->vacant, .uncontrolled = true};
    }
}

/* Of the unit, or else of the host. */
static void domain_fill(struct budget_domain *domain, const struct cluster *cluster, struct host *host)
{
    const char *unit = host ? host->record.unit : domain->unit->name;
    CS_AUTO(index) hosts = host && !*unit ? index_like(&cluster->hosts) : hosts_in_unit(cluster, unit);

    if (host)
        index_include(&hosts, host);
    domain->disks = index_like(&cluster->disks);
    for (size_t i = 0; i < hosts.count; i++)
        index_include_all(&domain->disks, &((const struct host *)hosts.items[i])->disks);
    for (size_t i = 0; i < domain->disks.count; i++)
        add_disk(cluster, domain, domain->disks.items[i]);
    add_bays(domain);
}

/* Spin grants */

/* Its endpoint would take up a device that is about to lose power. */
static bool has_to_wait_for_relay(const struct budget_domain *domain, const struct disk *disk)
{
    const struct bay_report *bay = bay_of(domain, disk);

    return bay && bay->switchable && !disk->motor.said.holds && disk->motor.said.state == SPIN_OFF &&
           (domain->unit->cutting || (bay->powered && !bay->wanted));
}

static void order_disk(const struct cluster *cluster, const struct budget_domain *domain,
                       const struct host *host, size_t index, struct spin_orders *orders)
{
    const struct disk_report *report = &host->report.disks[index];
    struct disk *disk = host_reported_disk(cluster, host, &host->report, index);
    bool is_ours = disk && disk->host == host;

    if (disk && (!is_ours || disk->cut_off))
        *CS_APPEND(orders->lost, orders->lost_count) = report->id;
    /* ZooKeeper may have lost its records, and volumes are served meanwhile. */
    if (is_ours
            ? disk->motor.granted && !has_to_wait_for_relay(domain, disk) &&
                  !supply_withholds(domain->unit, disk, domain->now_ms)
            : report->spin.holds || (!disk && cluster->policy.spin.max_spinning == 0 && report->spin.waiters))
        *CS_APPEND(orders->grants, orders->grant_count) = report->id;
    else
        return;
    if (is_ours)
        disk->motor.told = true;
}

bool power_answer(const struct cluster *cluster, struct host *host, int64_t now_ms,
                  struct spin_orders *orders)
{
    CS_AUTO(budget_domain) domain = {index_find(&cluster->units, host->record.unit), .now_ms = now_ms};
    unsigned budget = cluster->policy.spin.max_spinning;
    bool any_waits = false;

    if (!domain.unit && *host->record.unit)
        domain.unit = domain.unheard = unit_new(host->record.unit, cluster->epoch, now_ms);
    domain.view = domain.unit ? unit_view(domain.unit, now_ms) : NULL;
    if (budget > 0) {
        domain_fill(&domain, cluster, host);
        spin_grants_update(domain.requests, domain.count, budget, supply_start_ms(domain.unit), now_ms);
    }
    supply_admit(cluster, domain.unit, host, now_ms);
    for (size_t i = 0; i < domain.count; i++)
        any_waits |= domain.requests[i].motor->said.waiters > 0;
    for (size_t i = 0; i < host->report.disk_count; i++) {
        order_disk(cluster, &domain, host, i, orders);
        any_waits |= host->report.disks[i].spin.waiters > 0 && !host->report.disks[i].spin.holds;
    }
    return any_waits;
}

/* Relays */

enum relay_action {
    LEAVE_IT,
    POWER_ON,
    POWER_OFF,
};

/* The report may be newer than the last heartbeat, in which a disk that had yet to arrive was off too. */
static bool is_put_away(const struct disk *disk)
{
    return disk->report && disk_is_online(disk) && disk->report->spin.state == SPIN_OFF &&
           disk->motor.heard && disk->motor.said.state == SPIN_OFF && !motor_is_engaged(&disk->motor);
}

/* Its endpoint asks for that a bounded number of times, and then for power again. */
static bool wants_power_cut(const struct disk *disk)
{
    return disk && disk->host->up && disk->report && disk->report->spin.wants_power_cut;
}

static enum relay_action action_without_budget(const struct disk *disk)
{
    if (!disk || disk->motor.granted || (disk->host->up && disk->report && !disk->report->online))
        return POWER_ON;
    return is_put_away(disk) ? POWER_OFF : LEAVE_IT;
}

static enum relay_action action_under_budget(const struct budget_domain *domain, const struct bay_report *bay,
                                             const struct disk *disk)
{
    if ((has_new_disk(domain, bay) && domain->unit->new_disk.granted) || (disk && disk->motor.granted))
        return POWER_ON;
    if (!disk || disk->host->lost || is_put_away(disk))
        return POWER_OFF;
    if (!disk->host->up || disk->host->beat_number == 0 || disk_is_online(disk))
        return LEAVE_IT;
    return disk->report && motor_is_engaged(&disk->motor) ? LEAVE_IT : POWER_OFF;
}

struct relay_plan power_plan_relays(const struct cluster *cluster, struct unit *unit,
                                    const struct unit_report *view)
{
    CS_AUTO(budget_domain) domain = {.unit = unit, .view = view};
    struct relay_plan plan = {json_array(), json_array(), json_array()};
    unsigned budget = cluster->policy.spin.max_spinning;

    domain_fill(&domain, cluster, NULL);

    bool has_room = budget == 0 || count_engaged(domain.requests, domain.count) <= budget;

    foreach (const struct bay_report *bay, IN_ARRAY(view->bays, view->bay_count)) {
        struct disk *disk = disk_in_bay(&domain.disks, bay->name);
        bool cut = wants_power_cut(disk) || supply_needs_power_cut(unit, disk, bay);
        enum relay_action action = cut      ? POWER_OFF
                                   : budget ? action_under_budget(&domain, bay, disk)
                                            : action_without_budget(disk);

        if (disk) {
            disk->host->district->changes += disk->unpowered == bay->powered;
            disk->unpowered = !bay->powered;
            disk->motor.at_rest &= bay->powered;
            CS_COPY(disk->hub, bay->hub);
        }
        if (action == POWER_ON && !bay->wanted && (has_room || bay->powered)) {
            json_array_append_new(plan.on, json_string(bay->name));
            if (!disk && !has_new_disk(&domain, bay))
                json_array_append_new(plan.vacant, json_string(bay->name));
        } else if (action == POWER_OFF && bay->wanted && bay->switchable) {
            json_array_append_new(plan.off, json_string(bay->name));
        }
    }
    return plan;
}

void relay_plan_clear(struct relay_plan *plan)
{
    json_decref(plan->on);
    json_decref(plan->off);
    json_decref(plan->vacant);
}

/* Status */

/* An estimate from UStore's measurements, with the disk's share of the fabric. */
static unsigned disk_milliwatts(const struct disk *disk)
{
    enum spin_state state = disk_power(disk);
    unsigned fabric = *disk->record.bay ? SWITCH_SHARE_MW + (state == SPIN_OFF ? 0 : HUB_SHARE_MW) : 0;

    if (state != SPIN_SPINNING)
        return fabric + (state == SPIN_STANDBY ? DISK_STANDBY_MW : 0);
    return fabric + (disk->report->spin.idle_ms < ACTIVE_MS ? DISK_ACTIVE_MW : DISK_IDLE_MW);
}

static json_t *view_waiter(const struct disk *disk)
{
    const struct spin_report *spin = &disk->report->spin;

    return json_pack("{s:s, s:s, s:i, s:o, s:b}", "disk", disk->record.name, "for",
                     spin_kind_names[spin->reason.kind], "requests", (int)spin->waiters, "waited_ms",
                     cs_json_u64(spin->waited_ms), "starting", spin->holds && !disk->motor.recalled);
}

static bool is_waited_for(const struct disk *disk)
{
    return disk->host->up && disk->report && disk->report->spin.waiters > 0;
}

struct power_sums power_sums_of(const struct index *disks)
{
    struct power_sums sums = {0};

    foreach (const struct disk *disk, IN_INDEX(disks)) {
        sums.spinning += disk_power(disk) == SPIN_SPINNING;
        sums.waiting += is_waited_for(disk);
        sums.milliwatts += disk_milliwatts(disk);
    }
    return sums;
}

void power_describe(const struct cluster *cluster, const struct status_scope *scope, json_t *status)
{
    struct power_sums sums = power_sums_of(&scope->disks);
    uint64_t milliwatts = sums.milliwatts + scope->rest.milliwatts + cluster->units.count * FANS_MW;
    json_t *waiting = json_array();

    foreach (const struct host *host, IN_INDEX(&cluster->hosts))
        milliwatts += *host->record.unit ? ADAPTOR_MW : 0;
    foreach (const struct disk *disk, IN_INDEX(&scope->disks))
        if (is_waited_for(disk) && json_array_size(waiting) < WAITERS_SHOWN)
            json_array_append_new(waiting, view_waiter(disk));
    json_object_set_new(status, "spinning", cs_json_u64(sums.spinning + scope->rest.spinning));
    json_object_set_new(status, "max_spinning", cs_json_u64(cluster->policy.spin.max_spinning));
    json_object_set_new(status, "watts", json_real(watts_of(milliwatts)));
    json_object_set_new(status, "waiting", waiting);
}
