#include "master/api/report_routes.h"

#include <string.h>
#include <time.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/json/message.h"
#include "master/api/audit.h"
#include "master/api/authorization.h"
#include "master/api/views/service_views.h"
#include "master/api/views/survey.h"
#include "master/api/views/task_views.h"
#include "master/control/leadership.h"

enum {
    CHECKS_MAX = 4096 /* which fit in one znode */
};

typedef json_t *view(const struct term *term);

static json_t *answer(struct leadership *lead, view *ask, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};

    if (!term_acquire_informed(&ref, lead, error))
        return NULL;

    CS_LOCKED(&ref.term->lock);

    return ask(ref.term);
}

static json_t *ask_tasks(const struct term *term)
{
    CS_AUTO(status_scope) scope = survey_scope(&term->cluster, cs_now_ms());

    return json_pack("{s:o, s:o}", "tasks", view_tasks(&term->cluster, &scope, SIZE_MAX), "schedule",
                     schedule_to_json(&term->cluster.schedule));
}

json_t *get_tasks(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    (void)request;
    return answer(lead, ask_tasks, error);
}

struct schedule_change {
    unsigned kinds;
    const json_t *paused; /* or NULL */
    bool has_hours;
    struct hours hours;
};

static int parse_schedule_change(const json_t *body, struct schedule_change *change, struct cs_error *error)
{
    static const char *const kinds[] = {"burn-in",  "scrub", "rebuild", "move",
                                        "clearing", "erase", "all",     NULL};
    struct cs_fields fields = cs_fields_of(body, error);
    int kind = cs_field_choice(&fields, "kind", CS_REQUIRED, kinds, TASK_KINDS);
    char hours[CS_NAME_SIZE] = "";
    bool paused;

    cs_field_bool(&fields, "paused", CS_OPTIONAL, &paused);
    cs_field_text(&fields, "hours", CS_OPTIONAL, hours, sizeof hours);
    *change = (struct schedule_change){kind == TASK_KINDS ? (1U << TASK_KINDS) - 1 : 1U << kind,
                                       json_object_get(body, "paused"), .has_hours = *hours};
    return cs_fields_done(&fields) < 0 ? -1 : hours_parse(hours, &change->hours, error);
}

json_t *post_schedule(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct schedule_change change;

    if (parse_schedule_change(request->body, &change, error) < 0 || term_acquire(&ref, lead, error) < 0)
        return NULL;

    struct term *term = ref.term;
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    struct schedule next = term->cluster.schedule;

    if (json_is_boolean(change.paused))
        next.paused = json_is_true(change.paused) ? next.paused | change.kinds : next.paused & ~change.kinds;
    for (enum task_kind kind = 0; kind < TASK_KINDS; kind++)
        if (change.has_hours && task_set_has(change.kinds, kind))
            next.hours[kind] = change.hours;
    if (term_put_document(term, SCHEDULE_DOCUMENT, json_pack("{s:o}", "kinds", schedule_to_json(&next)),
                          error) < 0)
        return NULL;
    term->cluster.schedule = next;
    term->cluster.suspended = schedule_suspends(&next, (uint64_t)time(NULL));
    return json_pack("{s:o}", "schedule", schedule_to_json(&next));
}

static json_t *ask_usage(const struct term *term)
{
    return view_usage(&term->cluster, term_document(term, USAGE_DOCUMENT, "samples"), (uint64_t)time(NULL));
}

json_t *get_usage(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    (void)request;
    return answer(lead, ask_usage, error);
}

static json_t *ask_checks(const struct term *term)
{
    return view_checks(&term->cluster, term_document(term, CHECKS_DOCUMENT, "services"));
}

json_t *get_checks(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    (void)request;
    return answer(lead, ask_checks, error);
}

static int parse_check(const json_t *json, void *item, struct cs_error *error)
{
    static const char *const keys[] = {"bytes", "damaged_copies", "lost_files"};
    struct cs_fields fields = cs_fields_of(json, error);

    json_object_set_new(item, "time", cs_json_u64((uint64_t)time(NULL)));
    for (size_t i = 0; i < CS_COUNT(keys); i++) {
        uint64_t value = 0;

        cs_field_u64(&fields, keys[i], CS_REQUIRED, &value);
        json_object_set_new(item, keys[i], cs_json_u64(value));
    }
    return cs_fields_done(&fields);
}

/* Those of services that have no volume any more are dropped. `check` is NULL to drop this one's too. */
static int store_check(struct term *term, const char *service, json_t *check, struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    const json_t *former = term_document(term, CHECKS_DOCUMENT, "services");
    json_t *next = json_object();

    foreach (const struct volume *volume, IN_INDEX(&term->cluster.volumes)) {
        const char *name = volume->record.service;
        const json_t *kept = strcmp(name, service) == 0 ? check : json_object_get(former, name);

        if (kept && !json_object_get(next, name) && json_object_size(next) < CHECKS_MAX)
            json_object_set_new(next, name, json_deep_copy(kept));
    }
    return term_put_document(term, CHECKS_DOCUMENT, json_pack("{s:o}", "services", next), error);
}

json_t *post_service_report(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    static const char *const actions[] = {"archive create", "archive delete", "archive put", "archive rm",
                                          "archive prune",  "archive lock",   "archive gc",  "archive check",
                                          "archive accept", "archive passwd", NULL};
    CS_AUTO(term_ref) ref = {0};
    json_auto_t *check = json_object();
    char snapshot[CS_NAME_SIZE] = "";

    if (authorize_service(request->caller, request->name, error) < 0)
        return NULL;

    struct cs_fields fields = cs_fields_of(request->body, error);
    int action = cs_field_choice(&fields, "action", CS_REQUIRED, actions, 0);
    bool checked = cs_field_nested(&fields, "check", parse_check, check);

    cs_field_name(&fields, "snapshot", CS_OPTIONAL, snapshot);
    if (strncmp(request->name, "archive.", strlen("archive.")) != 0)
        cs_field_refuse(&fields, "action", "is for an archive, and that service is none");
    if (request->caller->mode != MODE_FULL && (checked || (strcmp(actions[action], "archive put") != 0 &&
                                                           strcmp(actions[action], "archive lock") != 0)))
        cs_field_refuse(&fields, "action", "is nothing that an append-only token can have done");
    if (cs_fields_done(&fields) < 0 || term_acquire(&ref, lead, error) < 0)
        return NULL;

    CS_FREED char *subject =
        cs_sprintf("%s%s%s", request->name + strlen("archive."), *snapshot ? "/" : "", snapshot);
    bool is_new = strcmp(actions[action], "archive create") == 0;

    if ((checked || is_new) && store_check(ref.term, request->name, checked ? check : NULL, error) < 0)
        return NULL;
    return audit_record(ref.term, request, actions[action], subject, error) < 0 ? NULL : json_object();
}
