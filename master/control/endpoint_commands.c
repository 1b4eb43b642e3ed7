#include "master/control/endpoint_commands.h"

#include <inttypes.h>
#include <string.h>
#include <time.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/json/message.h"
#include "master/control/heartbeats.h"
#include "master/plan/outdated_records.h"
#include "master/state/status.h"

enum {
    CALL_TIMEOUT_MS = 120000,
    CALL_PATIENCE_MS = 2000,
};

/* The orders that change no disk. */
static bool only_asks(const char *path)
{
    return strcmp(path, HOLD_ROUTE) == 0 || strcmp(path, INVENTORY_ROUTE) == 0;
}

/* Other orders can be stale for other reasons, and only the epoch guards a host that keeps no lineage. */
static bool is_worth_outbidding(struct term *term, const struct host *host, const char *path)
{
    CS_LOCKED(&term->lock);

    return term->cluster.disks.count == 0 ||
           (host->report.keeps_lineage && (only_asks(path) || strcmp(path, ASSIGNMENT_ROUTE) == 0));
}

/* The address of a silent host may have passed to another, so it gets no orders. */
static int look_up_address(struct term *term, const struct host *host, const char *path,
                           struct host_record *record, struct cs_error *error)
{
    CS_LOCKED(&term->lock);

    *record = host->record;
    if (!only_asks(path) && records_check_changeable(&term->cluster, cs_now_ms(), error) < 0)
        return -1;
    return term_check(term, error) < 0 ? -1 : host_check_up(host, error);
}

json_t *endpoint_call(struct term *term, const struct host *host, const char *method, const char *path,
                      const json_t *body, struct cs_error *error)
{
    struct rpc_call call = {method, path, body, CALL_TIMEOUT_MS + (int)term->spin_allowance_ms};
    struct rpc_watch watch = {.patience_ms = CALL_PATIENCE_MS, .cancelled = &term->over};
    struct host_record record;

    if (look_up_address(term, host, path, &record, error) < 0)
        return NULL;

    json_t *reply = rpc_send_watched(term->client, record.address, &call, &watch, error);

    /* The client's request is as good as ever: it is this Master that is out of date. */
    if (!reply && error->code == CS_STALE) {
        error->code = CS_UNAVAILABLE;
        if (is_worth_outbidding(term, host, path))
            term_outbid(term, term->cluster.epoch);
    }
    if (!reply && error->code == CS_UNAVAILABLE)
        cs_error_prefix(error, "host %s", record.name);
    return reply;
}

/* Returns the disk, once it is online. */
static const struct disk *find_ready(struct term *term, const char *name, const struct host **host,
                                     struct cs_error *error)
{
    CS_LOCKED(&term->lock);
    const struct disk *disk = cluster_disk_named(&term->cluster, name, error);

    if (!disk || host_check_ready(disk->host, error) < 0)
        return NULL;
    *host = disk->host;
    if (!disk->report || disk->report->online)
        return disk;
    cs_error_set(error, CS_FAILED, 0, "disk %s is not online: %s", name, disk->report->problem);
    return cs_hint_null(error, "coldstore status says what to do");
}

const struct disk *disk_send_order(struct term *term, const char *name, const char *action, json_t *order,
                                   struct cs_error *error)
{
    json_auto_t *body = order;
    const struct host *host;
    const struct disk *disk = find_ready(term, name, &host, error);

    if (!disk)
        return NULL;
    json_object_set_new(body, "epoch", cs_json_u64(term->cluster.epoch));

    CS_FREED char *path = cs_sprintf("/v1/disks/%s/%s", cs_id_text(&disk->record.id).text, action);
    json_auto_t *report = endpoint_call(term, host, "POST", path, body, error);

    return report && hosts_hear(term, report, error) == 0 ? disk : NULL;
}

static int check_scrubs_go_on(struct term *term, struct cs_error *error)
{
    CS_LOCKED(&term->lock);

    if (!task_set_has(term->cluster.suspended, TASK_SCRUB))
        return 0;
    cs_error_set(error, CS_FAILED, 0, "scrubs are paused, or outside their hours");
    return cs_hint(error, "see coldstore task schedule");
}

const struct disk *disk_scrub(struct term *term, const char *name, const struct cs_id *request,
                              struct cs_error *error)
{
    if (check_scrubs_go_on(term, error) < 0)
        return NULL;
    return disk_send_order(term, name, "scrub", json_pack("{s:o}", "request", cs_json_id(request)), error);
}

const struct host *find_coordinator(struct term *term, const struct cs_id *id, struct cs_error *error)
{
    CS_LOCKED(&term->lock);
    const struct group *group = cluster_group_with_id(&term->cluster, id, error);

    return group ? group->host : NULL;
}

static int parse_verdict(const json_t *reply, struct verdict *verdict, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(reply, error);

    *verdict = (struct verdict){0};
    cs_field_bool(&fields, "consistent", CS_REQUIRED, &verdict->consistent);
    cs_field_u64(&fields, "mismatched_blocks", CS_REQUIRED, &verdict->mismatched_blocks);
    cs_field_u64(&fields, "repaired_blocks", CS_REQUIRED, &verdict->repaired_blocks);
    cs_field_u64(&fields, "bytes_exchanged", CS_REQUIRED, &verdict->bytes_exchanged);
    cs_field_u64(&fields, "members_checked", CS_REQUIRED, &verdict->members_checked);
    return cs_fields_done(&fields) < 0 ? cs_wrap(error, "the coordinator's reply") : 0;
}

static int note_verdict(struct term *term, const struct cs_id *id, const struct verdict *verdict,
                        struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    const struct group *group = cluster_group_with_id(&term->cluster, id, error);

    if (!group)
        return -1;

    struct group_annotations annotations = group->annotations;

    annotations.verified = (uint64_t)time(NULL);
    annotations.inconsistent = !verdict->consistent;
    if (verdict->mismatched_blocks > 0)
        cs_log("verify found %" PRIu64 " wrong blocks in group %s, and repaired %" PRIu64,
               verdict->mismatched_blocks, cs_id_text(id).text, verdict->repaired_blocks);
    return term_put_group(term, &group->record, &annotations, error);
}

int group_verify(struct term *term, const struct cs_id *id, struct verdict *verdict, struct cs_error *error)
{
    const struct host *host = find_coordinator(term, id, error);

    if (!host)
        return -1;

    CS_FREED char *path = cs_sprintf("/v1/groups/%s/verify", cs_id_text(id).text);
    json_auto_t *order = json_pack("{s:o}", "epoch", cs_json_u64(term->cluster.epoch));
    json_auto_t *reply = endpoint_call(term, host, "POST", path, order, error);

    return !reply || parse_verdict(reply, verdict, error) < 0 ? -1 : note_verdict(term, id, verdict, error);
}
