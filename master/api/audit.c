#include "master/api/audit.h"

#include <fnmatch.h>
#include <string.h>
#include <time.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/quote.h"
#include "common/json/message.h"
#include "common/records/bucket_change.h"
#include "master/control/leadership.h"
#include "master/settings/replication.h"

enum {
    SUBJECT_SIZE = 256
};

/* Where the action does not follow from the path. NULL is for what is routine or changes nothing, and for
 * what its handler records. */
static const struct {
    const char *paths;
    const char *action;
} exceptions[] = {
    {"/v1/disks", "disk add"},
    {"/v1/code", "code set"},
    {"/v1/moves", "disk move"},
    {"/v1/row-sets", "volume create"},
    {"/v1/rescue/metadata", "rescue metadata"},
    {"/v1/schedule", "task schedule"},
    {"/v1/quotas/*", "quota set"},
    {"/v1/channels", "notify add"},
    {"/v1/channels/*/delete", "notify rm"},
    {"/v1/console/sessions", "console sign-in"},
    {"/v1/console/sign-out", NULL},
    {"/v1/channels/*/test", NULL},
    {"/v1/disks/*/scrub", NULL},
    {"/v1/leases/*", NULL},
    {"/v1/master/failover", NULL},
    {"/v1/mirrors", NULL},
    {"/v1/s3/mirrors/*/remove", "s3 mirror rm"},
    {"/v1/s3/mirrors/*", "s3 mirror add"},
    {"/v1/services/*/reports", NULL},
    {"/v1/verify", NULL},
    {"/v1/volumes/*/access", NULL},
};

/* Nouns lose their plural, and a path that ends with one creates such a thing. */
static char *action_of_path(const char *pattern)
{
    CS_FREED char *path = cs_strdup(pattern + strlen("/v1/"));
    char *action = cs_strdup("");
    bool is_noun = false;

    for (char *rest = path, *word; (word = strsep(&rest, "/"));) {
        if (strcmp(word, "*") == 0)
            continue;

        CS_FREED char *before = action;
        size_t length = strlen(word);

        is_noun = length > 0 && word[length - 1] == 's';
        action = cs_sprintf("%s%s%.*s", before, *before ? " " : "", (int)length - is_noun, word);
    }
    if (!is_noun)
        return action;

    CS_FREED char *noun = action;

    return cs_sprintf("%s create", noun);
}

/* "volume delete" for a POST to "/v1/volumes/NAME/delete", or NULL if it is not recorded. */
static char *action_of(const char *pattern, const json_t *body)
{
    const char *power = json_string_value(json_object_get(body, "power"));
    bool has_preview = strncmp(pattern, "/v1/disks", strlen("/v1/disks")) == 0 &&
                       (!strchr(pattern, '*') || strstr(pattern, "/retire") || strstr(pattern, "/replace") ||
                        strstr(pattern, "/erase"));

    if ((has_preview || strcmp(pattern, "/v1/rescue/metadata") == 0) &&
        json_is_true(json_object_get(body, "dry_run")))
        return NULL;
    if (strcmp(pattern, "/v1/disks/*/power") == 0)
        return !power || strcmp(power, "spinning") == 0
                   ? NULL
                   : cs_strdup(strcmp(power, "off") == 0 ? "disk off" : "disk sleep");
    if (strcmp(pattern, "/v1/disks/*/retire") == 0 && json_is_true(json_object_get(body, "cancel")))
        return cs_strdup("disk keep");
    for (size_t i = 0; i < CS_COUNT(exceptions); i++)
        if (fnmatch(exceptions[i].paths, pattern, 0) == 0)
            return exceptions[i].action ? cs_strdup(exceptions[i].action) : NULL;
    return action_of_path(pattern);
}

static void add_word(char *subject, const json_t *word)
{
    size_t used = strlen(subject);

    if (json_is_string(word))
        cs_format(subject + used, SUBJECT_SIZE - used, "%s%s", used ? " " : "", json_string_value(word));
}

/* The reply comes before the body, in which a caller can put fields that the route ignores. */
static void find_subject(const struct rpc_request *request, const json_t *reply, char *subject)
{
    static const char *const keys[] = {"name", "unit", "kind", "code"};

    cs_format(subject, SUBJECT_SIZE, "%s", request->name ? request->name : "");
    if (*subject)
        return;
    add_word(subject, json_object_get(reply, "name"));
    foreach (const json_t *volume, IN_JSON(json_object_get(reply, "volumes")))
        add_word(subject, json_object_get(volume, "name"));
    foreach (const json_t *move, IN_JSON(json_object_get(reply, "moves")))
        add_word(subject, json_object_get(move, "disk"));
    for (size_t i = 0; i < CS_COUNT(keys) && !*subject; i++)
        add_word(subject, json_object_get(request->body, keys[i]));
}

/* An archive makes and deletes volumes all the time, under its lease. */
static int tell_of_deletion(struct term *term, const struct rpc_request *request, struct cs_error *error)
{
    CS_FREED char *text = cs_sprintf("volume %s was deleted by %s", request->name, request->caller->name);

    return json_object_get(request->body, "if_holder") ? 0 : term_put_event(term, "volume", text, error);
}

static int record(struct term *term, const struct rpc_request *request, const char *action,
                  const char *subject, bool finished, struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    json_t *entry = json_pack("{s:o, s:s, s:s, s:s, s:o, s:b}", "time", cs_json_u64((uint64_t)time(NULL)),
                              "token", request->caller->name, "address", request->address, "action", action,
                              "subject", cs_json_text(subject), "finished", finished);

    if (term_put_audit(term, entry, !finished, error) < 0)
        return -1;
    if (finished)
        cs_log("token %s from %s: %s %s", request->caller->name, request->address, action,
               cs_quote(subject).text);
    return finished && strcmp(action, "volume delete") == 0 ? tell_of_deletion(term, request, error) : 0;
}

int audit_record(struct term *term, const struct rpc_request *request, const char *action,
                 const char *subject, struct cs_error *error)
{
    return record(term, request, action, subject, true, error);
}

static uint64_t changes_so_far(struct term *term)
{
    CS_LOCKED(&term->lock);

    return term->cluster.serial;
}

/* Their replies wait until the hosts have the change, so that it outlasts ZooKeeper. */
static bool changes_settings(const char *pattern)
{
    static const char *const paths[] = {"/v1/code",           "/v1/tokens*",        "/v1/s3/keys*",
                                        "/v1/quotas/*",       "/v1/certificates/*", "/v1/disks/*/fail",
                                        "/v1/disks/*/retire", "/v1/rescue/metadata"};

    for (size_t i = 0; i < CS_COUNT(paths); i++)
        if (fnmatch(paths[i], pattern, 0) == 0)
            return true;
    return false;
}

/* A request that is told to come again may have been recorded, and is then carried out whether or not it
 * does. */
json_t *audit_dispatch(void *lead, const struct rpc_route *route, const struct rpc_request *request,
                       struct cs_error *error)
{
    bool may_change = strcmp(route->method, "GET") != 0 && request->caller->role != ROLE_DAEMON &&
                      !request->caller->gateway;
    CS_FREED char *action = may_change ? action_of(route->path, request->body) : NULL;
    CS_AUTO(term_ref) ref = {0};
    char subject[SUBJECT_SIZE];

    if (!action || term_acquire(&ref, lead, CS_IGNORED) < 0)
        return route->handler(lead, request, error);

    uint64_t before = changes_so_far(ref.term);
    json_t *reply = route->handler(lead, request, error);
    struct cs_error failure;

    if (!reply && (error->code != CS_UNAVAILABLE || changes_so_far(ref.term) == before))
        return NULL;
    find_subject(request, reply, subject);
    if (record(ref.term, request, action, subject, reply != NULL, &failure) < 0)
        cs_log("the audit log misses that token %s from %s asked for %s %s: %s", request->caller->name,
               request->address, action, cs_quote(subject).text, failure.message);
    if (reply && changes_settings(route->path))
        settings_spread(ref.term);
    return reply;
}

static char *action_on_bucket(const char *operation)
{
    return cs_sprintf("bucket %s", strcmp(operation, "CreateBucket") == 0   ? "create"
                                   : strcmp(operation, "DeleteBucket") == 0 ? "delete"
                                                                            : operation);
}

json_t *post_bucket_change(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct bucket_change change;

    if (!request->caller->gateway)
        return cs_fail_null(error, CS_DENIED, "only an S3 gateway may do that");
    if (bucket_change_from_json(request->body, &change, error) < 0 || term_acquire(&ref, lead, error) < 0)
        return NULL;

    CS_FREED char *action = action_on_bucket(change.operation);
    CS_LOCKED(&ref.term->change_lock);
    CS_LOCKED(&ref.term->lock);
    json_t *entry = json_pack("{s:o, s:o, s:s, s:s, s:s, s:b, s:s}", "time", cs_json_u64(change.time),
                              "token", json_sprintf("s3:%s", change.key), "address", change.address, "action",
                              action, "subject", change.bucket, "finished", true, "request", change.request);

    return term_put_audit(ref.term, entry, true, error) < 0 ? NULL : json_object();
}

json_t *get_audit(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    json_t *entries = term_acquire(&ref, lead, error) < 0 ? NULL : audit_read(ref.term->metadata.zk, error);

    (void)request;
    return entries ? json_pack("{s:o}", "entries", entries) : NULL;
}
