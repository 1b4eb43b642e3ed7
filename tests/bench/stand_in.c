/* stand_in FILE HOSTS PER_RACK: plays the endpoints s1 to sHOSTS, from one endpoint's FILE, to load a Master.
 *
 * Each has its own connection and heartbeat, takes assignments, and forms the groups that it coordinates, all
 * in the real protocol. They have no disks: whatever is assigned is said to be well. To leave the processor
 * to the Master, they share one server and a few threads, and try each Master once for a heartbeat. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/wakeup.h"
#include "common/json/message.h"
#include "common/records/assignment_change.h"
#include "common/records/geometry.h"
#include "common/records/host_report.h"
#include "common/rpc/client.h"
#include "common/rpc/server.h"
#include "endpoint/config.h"

enum {
    BEAT_MS = 1000,
    CALL_TIMEOUT_MS = 10000,
    WORKERS = 32,
    CONNECTIONS_MAX = 1024,
    HOSTS_MAX = 10000,
};

struct stand_in {
    const struct cs_masters *masters;
    struct rpc_client *client;
    struct wakeup *news; /* its worker's */
    size_t master;       /* these two are for the worker alone */
    int64_t due_ms;

    pthread_mutex_t lock; /* guards the rest */
    struct assignment assignment;
    struct host_report report;
    uint64_t taken; /* the number of the last heartbeat, if a Master has it; else 0 */
    bool has_news;
};

struct worker {
    struct stand_in *first;
    struct stand_in *end;
    struct wakeup news;
};

struct fleet {
    struct worker workers[WORKERS];
    struct stand_in *hosts;
    size_t count;
    size_t per_rack;
};

static struct group_record *group_of(const struct assignment *assignment, const struct cs_id *id)
{
    for (size_t i = 0; i < assignment->group_count; i++)
        if (cs_id_equal(&assignment->groups[i].id, id))
            return &assignment->groups[i];
    return NULL;
}

static void report_group(struct host_report *report, const struct group_record *group)
{
    struct group_report *said = CS_APPEND(report->groups, report->group_count);

    *said = (struct group_report){.id = group->id, .revision = group->revision};
    for (; said->member_count < group_width(group); said->member_count++)
        said->members[said->member_count] =
            group->members[said->member_count].stale ? MEMBER_STALE : MEMBER_CURRENT;
}

static void report_volume(struct stand_in *host, const struct volume_record *volume)
{
    bool claimed = true;

    for (size_t i = 0; i < volume->extent_count; i++) {
        const struct group_record *group = group_of(&host->assignment, &volume->extents[i].group);

        claimed &= !group || !group->forming;
    }
    *CS_APPEND(host->report.volumes, host->report.volume_count) =
        (struct volume_report){.id = volume->id,
                               .revision = claimed ? volume->revision : 0,
                               .exported_size = volume_record_served_size(volume)};
}

/* With the lock, after a change of the assignment. */
static void renew_report(struct stand_in *host)
{
    const struct assignment *assignment = &host->assignment;
    struct host_report *report = &host->report;

    host->has_news = true;
    report->stamp = assignment->stamp;
    report->disk_count = report->volume_count = report->group_count = 0;
    for (size_t i = 0; i < assignment->disk_count; i++) {
        struct disk_report *disk = CS_APPEND(report->disks, report->disk_count);

        *disk =
            (struct disk_report){.id = assignment->disks[i].id, .online = true, .spin.state = SPIN_STANDBY};
        CS_COPY(disk->path, assignment->disks[i].path);
    }
    for (size_t i = 0; i < assignment->group_count; i++)
        if (strcmp(assignment->groups[i].host, report->name) == 0)
            report_group(report, &assignment->groups[i]);
    for (size_t i = 0; i < assignment->volume_count; i++)
        if (strcmp(assignment->volumes[i].host, report->name) == 0)
            report_volume(host, &assignment->volumes[i]);
}

static json_t *take_assignment(struct stand_in *host, struct assignment *assignment, struct cs_error *error)
{
    CS_LOCKED(&host->lock);
    struct assignment former = host->assignment;

    if (assignment->base > 0 && assignment_complete(assignment, &former, error) < 0)
        return NULL;
    host->assignment = *assignment;
    *assignment = former;
    renew_report(host);
    host->report.number++;
    wakeup_signal(host->news);
    return host_report_to_json(&host->report);
}

static json_t *put_assignment(void *context, const struct rpc_request *request, struct cs_error *error)
{
    const struct fleet *fleet = context;
    CS_AUTO(assignment) assignment = {0};

    if (assignment_from_json(request->body, &assignment, error) < 0)
        return NULL;

    size_t number = *assignment.host ? strtoul(assignment.host + 1, NULL, 10) : 0;

    if (number < 1 || number > fleet->count) {
        cs_error_set(error, CS_INVALID, 0, "the assignment is for no stand-in");
        return NULL;
    }
    return take_assignment(&fleet->hosts[number - 1], &assignment, error);
}

static json_t *post(struct stand_in *host, const char *path, const json_t *body)
{
    for (size_t tries = 0; tries < host->masters->count; tries++) {
        struct cs_error error;
        json_t *reply = rpc_send(host->client, host->masters->addresses[host->master],
                                 &(struct rpc_call){"POST", path, body, CALL_TIMEOUT_MS}, &error);

        if (reply)
            return reply;
        host->master = (host->master + 1) % host->masters->count;
    }
    return NULL;
}

static bool find_unformed(struct stand_in *host, struct group_record *group)
{
    CS_LOCKED(&host->lock);

    for (size_t i = 0; i < host->assignment.group_count; i++) {
        struct group_record *each = &host->assignment.groups[i];

        if (each->forming && strcmp(each->host, host->report.name) == 0) {
            *group = *each;
            return true;
        }
    }
    return false;
}

/* Returns whether it has formed one. */
static bool form_group(struct stand_in *host)
{
    struct group_record group;
    struct cs_error error;

    if (!find_unformed(host, &group))
        return false;
    group.forming = false;
    for (unsigned member = 0; member < group_width(&group); member++) {
        group.members[member].stale = false;
        group.members[member].admission = member + 1;
    }

    CS_FREED char *path = cs_sprintf("/v1/groups/%s/revise", cs_id_text(&group.id).text);
    json_auto_t *body = json_pack("{s:o}", "record", group_record_to_json(&group));
    json_auto_t *reply = post(host, path, body);

    if (!reply || group_record_from_json(json_object_get(reply, "record"), &group, &error) < 0)
        return false;

    CS_LOCKED(&host->lock);
    struct group_record *known = group_of(&host->assignment, &group.id);

    if (known && known->revision < group.revision) {
        *known = group;
        renew_report(host);
    }
    return true;
}

static json_t *next_heartbeat(struct stand_in *host, bool asked)
{
    CS_LOCKED(&host->lock);
    struct host_report *report = &host->report;
    uint64_t same_as = host->taken;

    host->taken = ++report->number;
    if (asked || (same_as && host->has_news)) {
        host->has_news = false;
        return host_report_to_json(report);
    }
    return json_pack("{s:s, s:o, s:o, s:o}", "name", report->name, "incarnation",
                     cs_json_id(&report->incarnation), "number", cs_json_u64(report->number), "same_as",
                     cs_json_u64(same_as));
}

static void beat(struct stand_in *host)
{
    json_auto_t *body = next_heartbeat(host, false);
    json_auto_t *reply = post(host, "/v1/heartbeat", body);

    if (json_is_true(json_object_get(reply, "resend"))) {
        json_auto_t *whole = next_heartbeat(host, true);

        json_decref(reply);
        reply = post(host, "/v1/heartbeat", whole);
    }

    CS_LOCKED(&host->lock);

    host->taken = reply ? host->taken : 0;
    host->due_ms = cs_now_ms() + BEAT_MS;
}

static bool is_due(struct stand_in *host)
{
    CS_LOCKED(&host->lock);

    return cs_now_ms() >= host->due_ms || (host->has_news && host->taken);
}

static void *work(void *context)
{
    struct worker *worker = context;
    int64_t due_ms;

    do {
        due_ms = cs_now_ms() + BEAT_MS;
        for (struct stand_in *host = worker->first; host < worker->end; host++) {
            if (is_due(host)) {
                while (form_group(host))
                    ;
                beat(host);
            }
            due_ms = (int64_t)cs_min(due_ms, host->due_ms);
        }
    } while (wakeup_wait(&worker->news, due_ms - cs_now_ms()));
    return NULL;
}

static void set_up(struct fleet *fleet, const struct endpoint_config *config, size_t index)
{
    struct stand_in *host = &fleet->hosts[index];
    struct worker *worker = &fleet->workers[index * WORKERS / fleet->count];

    worker->first = worker->first ? worker->first : host;
    worker->end = host + 1;
    *host = (struct stand_in){
        .masters = &config->masters,
        .client = rpc_client_new(&config->credentials),
        .news = &worker->news,
        .due_ms = cs_now_ms() + (int64_t)(index * 37 % BEAT_MS), /* hosts do not beat in step */
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .report = {.cluster = config->cluster,
                   .incarnation = cs_id_random(),
                   .serving = true,
                   .disk_format = CS_DISK_FORMAT_NEWEST,
                   .takes_changes = true},
    };
    cs_format(host->report.name, sizeof host->report.name, "s%zu", index + 1);
    cs_format(host->report.rack, sizeof host->report.rack, "r%zu", index / fleet->per_rack);
    CS_COPY(host->report.address, config->listen);
    CS_COPY(host->report.portal, config->portal);
}

static int run(const char *path, struct fleet *fleet, struct cs_error *error)
{
    static const struct rpc_route routes[] = {{"PUT", "/v1/assignment", put_assignment, FOR_DAEMONS},
                                              {"PATCH", "/v1/assignment", put_assignment, FOR_DAEMONS},
                                              {0}};
    struct rpc_service service = {.routes = routes, .context = fleet, .connections = CONNECTIONS_MAX};
    CS_AUTO(endpoint_config) config = {0};
    pthread_t thread;

    if (endpoint_config_load(path, &config, error) < 0)
        return -1;
    for (size_t i = 0; i < WORKERS; i++)
        wakeup_init(&fleet->workers[i].news);
    for (size_t i = 0; i < fleet->count; i++)
        set_up(fleet, &config, i);
    if (!rpc_server_start(config.listen, &config.credentials, &service, error))
        return -1;
    for (size_t i = 0; i < WORKERS; i++)
        if (pthread_create(&thread, NULL, work, &fleet->workers[i]) != 0)
            return cs_fail(error, CS_FAILED, "cannot start a thread");
    return pause();
}

int main(int argc, char **argv)
{
    size_t count = argc == 4 ? strtoul(argv[2], NULL, 10) : 0;
    size_t per_rack = argc == 4 ? strtoul(argv[3], NULL, 10) : 0;
    struct cs_error error = {0};

    if (count < 1 || count > HOSTS_MAX || per_rack < 1) {
        fprintf(stderr, "usage: stand_in FILE HOSTS PER_RACK, with 1 to %d hosts\n", HOSTS_MAX);
        return 2;
    }

    struct fleet fleet = {
        .hosts = cs_alloc(count, sizeof *fleet.hosts), .count = count, .per_rack = per_rack};

    run(argv[1], &fleet, &error);
    fprintf(stderr, "stand_in: %s\n", error.message);
    _exit(1); /* threads may still use the fleet */
}
