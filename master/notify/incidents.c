#include "master/notify/incidents.h"

#include <string.h>

#include "common/base/memory.h"
#include "common/json/message.h"
#include "master/state/volume_status.h"

/* One look at the cluster. */
struct look {
    const struct cluster *cluster;
    const struct health *health;
    int64_t now_ms;
    json_t *present; /* by key: the problems that are worth announcing */
    json_t *since;   /* the next */
    json_t *fresh;   /* by key, these two: what would be announced */
    json_t *ended;
    bool due; /* something in them has waited long enough */
};

static void look_clear(struct look *look)
{
    json_decref(look->present);
    json_decref(look->since);
    json_decref(look->fresh);
    json_decref(look->ended);
}

static void add_present(struct look *look, const struct problem *problem)
{
    CS_FREED char *key = cs_sprintf("%s/%s", problem->kind, problem->subject);

    json_object_set_new(look->present, key,
                        json_pack("{s:s, s:s, s:s, s:o, s:o}", "kind", problem->kind, "subject",
                                  problem->subject, "severity", severity_of_grade(problem->grade), "what",
                                  cs_json_text(problem->what), "action", cs_json_text(problem->action)));
}

/* With a short rebuild delay, a disk can die and be given up between two looks. */
static void add_losses(struct look *look, const struct incidents *incidents)
{
    foreach (struct disk *disk, IN_INDEX(&look->cluster->disks)) {
        if (!disk->loss_is_untold)
            continue;

        CS_FREED char *key = cs_sprintf("disk/%s", disk->record.name);
        CS_FREED char *what = cs_sprintf("disk %s of host %s is not online, and has been given up",
                                         disk->record.name, disk->record.host);
        CS_FREED char *action = cs_sprintf("replace it (coldstore disk replace %s PATH)", disk->record.name);
        struct problem problem = {GRADE_DEGRADED, "disk", .what = what, .action = action};

        disk->loss_is_untold = false;
        CS_COPY(problem.subject, disk->record.name);
        add_present(look, &problem);
        look->due |= !json_object_get(incidents->open, key);
    }
}

static bool has_problem(const struct health *health, const char *kind)
{
    foreach (const struct problem *problem, IN_ARRAY(health->problems.items, health->problems.count))
        if (strcmp(problem->kind, kind) == 0)
            return true;
    return false;
}

/* How long the key has differed, which it does now. */
static int64_t lasted_ms(struct look *look, const struct incidents *incidents, const char *key)
{
    const json_t *since = json_object_get(incidents->since, key);
    int64_t since_ms = since ? json_integer_value(since) : look->now_ms;

    json_object_set_new(look->since, key, json_integer(since_ms));
    return look->now_ms - since_ms;
}

/* Less protection is the result of a rebuild, so it goes out with the news of that. */
static void find_fresh(struct look *look, const struct incidents *incidents)
{
    const char *key;
    json_t *problem;

    json_object_foreach(look->present, key, problem)
    {
        if (json_object_get(incidents->open, key) ||
            (strcmp(key, "protection/") == 0 && has_problem(look->health, "rebuild")))
            continue;
        json_object_set(look->fresh, key, problem);
        look->due |= lasted_ms(look, incidents, key) >= incidents->delay_ms;
    }
}

static const char *outcome_of_disk(const struct look *look, const char *name)
{
    const struct disk *disk = index_find(&look->cluster->disks, name);
    const struct health *health = look->health;

    if (!disk)
        return "it is no longer on record";
    if (disk->record.state != DISK_EXPIRED)
        return disk_is_online(disk) ? "it is back in service" : NULL;
    if (disk->space.taken_count > 0 || has_problem(health, "rebuild") || has_problem(health, "room") ||
        has_problem(health, "members"))
        return NULL;
    return "it has been given up, and all that it held is rebuilt on other disks";
}

static bool controller_works(const struct look *look, const char *host)
{
    foreach (const struct unit *unit, IN_INDEX(&look->cluster->units))
        for (size_t i = 0; i < CS_COUNT(unit->controllers); i++)
            if (strcmp(unit->controllers[i].report.host, host) == 0 &&
                controller_is_alive(&unit->controllers[i], look->now_ms))
                return true;
    return false;
}

/* NULL if the problem may only be hidden, as it is by a host that is down or from a Master that is new. */
static const char *outcome_of(const struct look *look, const char *kind, const char *subject)
{
    const struct volume *volume =
        strcmp(kind, "damage") == 0 ? index_find(&look->cluster->volumes, subject) : NULL;

    if (look->health->problems.left_out > 0 ||
        (volume && volume_state_of(look->cluster, volume) != VOLUME_SERVING) ||
        (strcmp(kind, "controller") == 0 && !controller_works(look, subject)))
        return NULL;
    return strcmp(kind, "disk") == 0 ? outcome_of_disk(look, subject) : "it is over";
}

static void find_ended(struct look *look, const struct incidents *incidents)
{
    const char *key;
    json_t *what;

    json_object_foreach(incidents->open, key, what)
    {
        CS_FREED char *kind = cs_sprintf("%.*s", (int)strcspn(key, "/"), key);
        const char *subject = key + strlen(kind) + (strchr(key, '/') != NULL);
        const char *outcome = json_object_get(look->present, key) ? NULL : outcome_of(look, kind, subject);

        if (!outcome)
            continue;
        json_object_set_new(look->ended, key,
                            json_pack("{s:s, s:s, s:o, s:s}", "kind", kind, "subject", subject, "what",
                                      json_deep_copy(what), "outcome", outcome));
        look->due |= lasted_ms(look, incidents, key) >= incidents->delay_ms || strcmp(kind, "disk") == 0;
    }
}

/* What has not yet lasted goes along, so that one failure makes one message. */
static json_t *announce_all(struct incidents *incidents, struct look *look)
{
    json_t *fresh = json_array();
    json_t *ended = json_array();
    const char *key;
    json_t *entry;

    json_object_foreach(look->fresh, key, entry)
    {
        json_object_set_new(incidents->open, key, json_deep_copy(json_object_get(entry, "what")));
        json_array_append(fresh, entry);
    }
    json_object_foreach(look->ended, key, entry)
    {
        json_object_del(incidents->open, key);
        json_array_append(ended, entry);
    }
    json_object_clear(look->since);
    return json_pack("{s:o, s:o}", "new", fresh, "resolved", ended);
}

json_t *incidents_observe(struct incidents *incidents, const struct cluster *cluster,
                          const struct health *health, int64_t now_ms)
{
    CS_AUTO(look)
    look = {cluster, health, now_ms, json_object(), json_object(), json_object(), json_object(), false};

    if (!incidents->open)
        incidents->open = json_object();
    foreach (const struct problem *problem, IN_ARRAY(health->problems.items, health->problems.count))
        if (problem->grade != GRADE_NOTICE && problem->grade != GRADE_CONSEQUENCE &&
            strcmp(problem->kind, "notification") != 0)
            add_present(&look, problem);
    add_losses(&look, incidents);
    find_fresh(&look, incidents);
    find_ended(&look, incidents);

    json_t *news = look.due ? announce_all(incidents, &look) : NULL;

    json_decref(incidents->since);
    incidents->since = json_incref(look.since);
    return news;
}

void incidents_clear(struct incidents *incidents)
{
    json_decref(incidents->open);
    json_decref(incidents->since);
    incidents->open = incidents->since = NULL;
}
