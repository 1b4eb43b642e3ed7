#include "master/state/unit.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"

struct unit *unit_new(const char *name, uint64_t epoch, int64_t term_began_ms)
{
    struct unit *unit = cs_alloc(1, sizeof *unit);

    CS_COPY(unit->name, name);
    unit->appointment.epoch = epoch;
    unit->granted_ms = term_began_ms;
    return unit;
}

void unit_free(struct unit *unit)
{
    for (size_t i = 0; i < CS_COUNT(unit->controllers); i++)
        unit_report_clear(&unit->controllers[i].report);
    bay_moves_clear(&unit->planned);
    free(unit->faults);
    free(unit);
}

bool controller_is_alive(const struct controller *controller, int64_t now_ms)
{
    return *controller->report.host && now_ms - controller->heard_ms < UNIT_FENCE_MS;
}

/* Its report stays, for whoever still looks at it; the entry is free once it has no host. */
void unit_forget_controller(struct unit *unit, const char *host, int64_t now_ms)
{
    foreach (struct controller *controller, IN_ARRAY(unit->controllers, CS_COUNT(unit->controllers))) {
        if (strcmp(controller->report.host, host) != 0 || controller_is_alive(controller, now_ms))
            continue;
        controller->report.host[0] = controller->report.problem[0] = '\0';
        if (unit->primary == controller)
            unit->primary = NULL;
    }
}

static bool is_fit(const struct controller *controller, int64_t now_ms)
{
    return controller_is_alive(controller, now_ms) && !*controller->report.problem;
}

static struct controller *place_for(struct unit *unit, const char *host, int64_t now_ms)
{
    struct controller *vacant = NULL;

    foreach (struct controller *controller, IN_ARRAY(unit->controllers, CS_COUNT(unit->controllers))) {
        if (strcmp(controller->report.host, host) == 0)
            return controller;
        if (!controller_is_alive(controller, now_ms) && (!vacant || *vacant->report.host))
            vacant = controller;
    }
    return vacant;
}

static bool is_current(const struct unit *unit, const struct unit_report *report)
{
    return report->appointment.epoch == unit->appointment.epoch &&
           report->appointment.serial == unit->appointment.serial;
}

static bool differ(const void *items, size_t count, const void *others, size_t other_count, size_t size)
{
    return count != other_count || (count > 0 && memcmp(items, others, count * size) != 0);
}

bool unit_report_is_news(const struct unit *unit, const struct unit_report *report)
{
    foreach (const struct controller *controller, IN_ARRAY(unit->controllers, CS_COUNT(unit->controllers))) {
        const struct unit_report *last = &controller->report;

        if (strcmp(last->host, report->host) == 0)
            return last->appointment.serial != report->appointment.serial ||
                   differ(last->bays, last->bay_count, report->bays, report->bay_count, sizeof *last->bays) ||
                   differ(last->faults, last->fault_count, report->faults, report->fault_count,
                          sizeof *last->faults);
    }
    return true;
}

struct controller *unit_take_report(struct unit *unit, struct unit_report *report, int64_t now_ms,
                                    struct cs_error *error)
{
    struct controller *controller = place_for(unit, report->host, now_ms);

    if (!controller) {
        cs_error_set(error, CS_BUSY, 0, "unit %s has Controllers on hosts %s and %s already", unit->name,
                     unit->controllers[0].report.host, unit->controllers[1].report.host);
        return cs_hint_null(error, "give each unit a name of its own");
    }

    bool restarted = !cs_id_equal(&report->incarnation, &controller->report.incarnation);

    if (!restarted && report->number <= controller->report.number)
        return controller;
    if (restarted && controller->report.supply.starting + controller->start_room > 0) {
        controller->previous_starts = controller->report.supply.starting + controller->start_room;
        controller->previous_heard_ms = controller->heard_ms;
    }
    if (restarted && controller == unit->primary)
        unit->primary = NULL;
    if (restarted && controller == unit->former)
        unit->former = NULL;
    /* Until this term has a primary, the last one is remembered. */
    report->was_primary |= !restarted && controller->report.was_primary && unit->appointment.serial == 0;
    unit_report_clear(&controller->report);
    controller->report = *report;
    controller->heard_ms = now_ms;
    *report = (struct unit_report){0};
    if (controller == unit->primary && is_current(unit, &controller->report)) {
        free(unit->faults);
        unit->fault_count = controller->report.fault_count;
        unit->faults = cs_duplicate(controller->report.faults, unit->fault_count, sizeof *unit->faults);
    }
    return controller;
}

/* A change of Master alone changes no primary. */
static bool gives_way(const struct unit *unit, const struct controller *controller, int64_t now_ms)
{
    const struct controller *other = &unit->controllers[controller == unit->controllers];

    if (!is_fit(other, now_ms))
        return false;
    if (unit->former)
        return unit->former_is_deposed && controller == unit->former;
    if (other->report.was_primary != controller->report.was_primary)
        return other->report.was_primary;
    return strverscmp(other->report.host, controller->report.host) < 0;
}

bool unit_grant_lease(struct unit *unit, struct controller *controller, int64_t now_ms)
{
    bool fenced = now_ms - unit->granted_ms >= UNIT_FENCE_MS;

    if (unit->primary && (unit->primary == controller ? !is_fit(controller, now_ms) : fenced))
        unit->primary = NULL;
    if (!unit->primary && (fenced || controller == unit->former) && is_fit(controller, now_ms) &&
        !gives_way(unit, controller, now_ms)) {
        unit->primary = unit->former = controller;
        unit->former_is_deposed = false;
        unit->appointment.serial++;
    }
    if (unit->primary != controller)
        return false;
    unit->granted_ms = now_ms;
    return true;
}

void unit_depose(struct unit *unit)
{
    unit->primary = NULL;
    unit->former_is_deposed = true;
}

const struct controller *unit_backup(const struct unit *unit, int64_t now_ms)
{
    for (size_t i = 0; i < CS_COUNT(unit->controllers); i++)
        if (&unit->controllers[i] != unit->primary && is_fit(&unit->controllers[i], now_ms))
            return &unit->controllers[i];
    return NULL;
}

const struct unit_report *unit_view(const struct unit *unit, int64_t now_ms)
{
    const struct controller *primary = unit->primary;

    return primary && is_fit(primary, now_ms) && is_current(unit, &primary->report) ? &primary->report : NULL;
}

const struct bay_move *find_bay_move(const struct bay_moves *moves, const char *bay)
{
    for (size_t i = 0; i < moves->count; i++)
        if (strcmp(moves->items[i].bay, bay) == 0)
            return &moves->items[i];
    return NULL;
}

void add_bay_move(struct bay_moves *moves, const char *bay, const char *host)
{
    struct bay_move *move = CS_APPEND(moves->items, moves->count);

    CS_COPY(move->bay, bay);
    CS_COPY(move->host, host);
}
