/* Every route of the Master, and every znode that it loads. An input has "znodes", which replace those of a
 * small cluster, and "calls". Each call has a "route" and may have a "name", a "body", a "query", a "caller",
 * the hosts' "reply", and "settings" that a host has sent before it.
 *
 * Afterwards every list must still be given, and a successor must take what the Master has stored. */
#include "master/api/routes.h"

#include "common/records/gateway_report.h"
#include "master/api/audit.h"
#include "master/console/routes.h"
#include "tests/fuzz/json.h"
#include "tests/fuzz/lone_master.h"

enum {
    CALLS_MAX = 12
};

static const struct caller callers[] = {
    {ROLE_ADMIN, FIRST_ADMIN, .mode = MODE_FULL},
    {ROLE_SERVICE, "t", {"s", "archive.a"}, 2, .mode = MODE_FULL},
    {ROLE_SERVICE, "t", {"s", "archive.a"}, 2, .mode = MODE_APPEND_ONLY},
    {ROLE_SERVICE, "t", {"s", "archive.a"}, 2, .mode = MODE_READ_ONLY},
    {ROLE_SERVICE, "gateway", {"s3"}, 1, .gateway = true},
    {ROLE_DAEMON, .certificate = {"h1", MACHINE_ANY, 1, UINT32_MAX}},
    {ROLE_VIEWER, "viewer", .mode = MODE_FULL},
};

/* Those whom the server would not let in are passed over. */
static const struct caller *caller_for(const struct rpc_route *route, size_t first)
{
    for (size_t i = first % CS_COUNT(callers);; i++) {
        const struct caller *caller = &callers[i % CS_COUNT(callers)];

        if (route->callers >> caller->role & 1 && (caller->mode == MODE_FULL || *route->method == 'G' ||
                                                   route->callers >> (ROLES + caller->mode) & 1))
            return caller;
    }
}

static const struct rpc_route *route_named(const char *name)
{
    for (const struct rpc_route *route = master_routes; name && route->method; route++) {
        size_t length = strlen(route->method);

        if (strncmp(name, route->method, length) == 0 && name[length] &&
            strcmp(name + length + 1, route->path) == 0)
            return route;
    }
    return NULL;
}

/* Returns false if the request is refused as making no sense. */
static bool send_call(struct lone_master *master, const struct rpc_route *route, const json_t *call)
{
    const char *name = json_string_value(json_object_get(call, "name"));
    const json_t *body = json_object_get(call, "body");
    json_auto_t *empty = json_object();
    struct rpc_request request = {
        .name = !strchr(route->path, '*') ? NULL
                : name && *name           ? name
                                          : "v",
        .body = json_is_object(body) ? body : empty,
        .caller = caller_for(route, (size_t)json_integer_value(json_object_get(call, "caller"))),
        .address = "127.0.0.1",
        .query = json_object_get(call, "query")};
    struct cs_error error = {0};

    master->host_reply = json_object_get(call, "reply");

    json_auto_t *reply = audit_dispatch(&master->lead, route, &request, &error);
    CS_FREED char *text = json_dumps(reply, JSON_COMPACT);

    must(text || (error.code != CS_OK && *error.message));
    return text || error.code != CS_INVALID;
}

static bool send_calls(struct lone_master *master, const json_t *calls)
{
    bool taken = true;

    for (size_t i = 0; i < cs_min(json_array_size(calls), CALLS_MAX); i++) {
        const json_t *call = json_array_get(calls, i);
        const struct rpc_route *route = route_named(json_string_value(json_object_get(call, "route")));
        CS_AUTO(settings) heard = {0};

        if (settings_from_json(json_object_get(call, "settings"), &heard, CS_IGNORED) == 0)
            lone_master_keep_documents(master, &heard);
        taken &= route && send_call(master, route, call);
    }
    lone_master_keep_documents(master, NULL);
    return taken;
}

static void get_everything(struct lone_master *master)
{
    for (const struct rpc_route *route = master_routes; route->method; route++)
        if (*route->method == 'G')
            send_call(master, route, NULL);
    for (const struct rpc_text_route *route = console_routes; route->path; route++)
        if (route->handler)
            free(route->handler(&master->lead, CS_IGNORED));
}

static bool serve(struct zk *zk, const json_t *calls)
{
    CS_AUTO(lone_master) master = {0};
    struct cs_error error = {0};

    if (lone_master_start(&master, zk, &error) < 0) {
        must(error.code != CS_OK && *error.message);
        return false;
    }

    bool taken = send_calls(&master, calls);

    get_everything(&master);
    lone_master_clear(&master);
    if (lone_master_start(&master, zk, &error) < 0)
        fprintf(stderr, "the successor fails: %s\n", error.message);
    must(master.term != NULL);
    return taken;
}

bool fuzz_one(const uint8_t *bytes, size_t size)
{
    if (size == 0 || cs_json_too_deep((const char *)bytes + 1, size - 1))
        return false;

    json_auto_t *input = json_loadb((const char *)bytes + 1, size - 1, 0, NULL);

    if (!input)
        return false;

    CS_AUTO(zk) zk = lone_master_records();

    json_object_update(zk.znodes, json_object_get(input, "znodes"));
    return serve(&zk, json_object_get(input, "calls"));
}

/* Seeds, with ' for " */

#define CALL(route, name, body, more) "{'route': '" route "', 'name': '" name "', 'body': {" body "}" more "}"
#define POST(path, name, body) CALL("POST /v1/" path, name, body, "") ","
#define GET(path, name) \
    CALL("GET /v1/" path, name, "", ", 'caller': 0, 'query': {'limit': '1', 'after': 'a'}") ","
#define ID "'" LONE_ID "'"
#define OTHER_ID "'00000002-0000-4000-8000-000000000000'"
#define REQUEST "'request': " OTHER_ID
#define SHA256(digit) "'sha256': '" digit "123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef'"
#define GATEWAY_HEARTBEAT                                                                        \
    CALL("POST /v1/gateways/heartbeat", "",                                                      \
         "'address': {'name': 'g1', 'url': 'http://a:1', 'peer_url': 'http://a:1', "             \
         "'region': 'r'}, 'report': {'role': 'owner', 'problem': 'p', 'bytes': 1}, 'serial': 1", \
         ", 'caller': 4")                                                                        \
    ","
#define MIRROR "'kind': 'archive', 'name': 'a', 'target': 'far'"

static json_t *calls_of(const char *text)
{
    CS_FREED char *list = cs_sprintf("[%.*s]", (int)strlen(text) - 1, text);

    for (char *at = list; (at = strchr(at, '\''));)
        *at = '"';

    json_t *calls = json_loads(list, 0, NULL);

    must(calls != NULL);
    return calls;
}

/* Also as the znodes that the calls leave behind, and as the settings that they lead to. Takes `calls`. */
static void add_calls(struct corpus *corpus, json_t *calls)
{
    CS_AUTO(zk) before = lone_master_records();
    CS_AUTO(zk) after = lone_master_records();
    json_t *changed = json_object();

    serve(&after, calls);
    for (void *at = json_object_iter(after.znodes); at; at = json_object_iter_next(after.znodes, at))
        if (!json_equal(json_object_iter_value(at), json_object_get(before.znodes, json_object_iter_key(at))))
            json_object_set(changed, json_object_iter_key(at), json_object_iter_value(at));
    corpus_add_json(corpus, 0,
                    json_pack("{s:[{s:s, s:O*}]}", "calls", "route", "GET /v1/status", "settings",
                              json_object_get(changed, DOCUMENTS_ZNODE "/settings")));
    corpus_add_json(corpus, 0,
                    json_pack("{s:o, s:[O]}", "znodes", changed, "calls", json_array_get(calls, 0)));
    corpus_add_json(corpus, 0, json_pack("{s:o}", "calls", calls));
}

static json_t *call_of(const char *route, json_t *body)
{
    return json_pack("{s:s, s:s, s:i, s:o}", "route", route, "name", "g1", "caller", 4, "body", body);
}

static void add_daemons(struct corpus *corpus)
{
    CS_AUTO(zk) zk = lone_master_records();
    CS_AUTO(lone_master) master = {0};

    must(lone_master_start(&master, &zk, CS_IGNORED) == 0);

    json_t *heartbeat = lone_master_heartbeat(&master);
    json_t *scrub = calls_of(POST("disks/*/scrub", "d1", REQUEST));
    struct bay_report bay = {"b1", "h2", .powered = true};
    struct unit_report unit = {
        master.term->config->cluster, "u1",         "h1",          "127.0.0.1:3", {{3}}, 1,
        .appointment = {5, 1},        .bays = &bay, .bay_count = 1};
    json_t *controller =
        json_pack("[o]", call_of("POST /v1/controllers/heartbeat", unit_report_to_json(&unit)));

    lone_master_clear(&master);
    json_object_set(json_array_get(scrub, 0), "reply", heartbeat);
    add_calls(corpus, scrub);
    add_calls(corpus, json_pack("[o]", call_of("POST /v1/heartbeat", heartbeat)));
    json_auto_t *orders = calls_of(POST("moves", "", "'moves': [{'disk': 'd2', 'host': 'h1'}], 'force': true")
                                       POST("controllers/failover", "", "'unit': 'u1', 'from': 'h1'"));

    json_array_extend(controller, orders);
    add_calls(corpus, controller);
}

/* The hosts find the first disk, with its volume. */
static void add_rescue(struct corpus *corpus)
{
    CS_AUTO(zk) zk = lone_master_records();
    CS_AUTO(lone_master) master = {0};

    must(lone_master_start(&master, &zk, CS_IGNORED) == 0);

    const struct disk *disk = index_find(&master.term->cluster.disks, "d1");
    const struct volume *volume = index_find(&master.term->cluster.volumes, "v");
    json_t *calls =
        calls_of(POST("rescue/metadata", "", "'devices': ['/d'], 'update': true, 'dry_run': false"));
    json_t *reply = lone_master_heartbeat(&master);

    json_object_set_new(reply, "disks",
                        json_pack("[{s:o, s:b, s:[o], s:[]}]", "record", disk_record_to_json(&disk->record),
                                  "own", true, "volumes", volume_record_to_json(&volume->record), "groups"));
    json_object_set_new(json_array_get(calls, 0), "reply", reply);
    lone_master_clear(&master);
    add_calls(corpus, calls);
}

static const char *const topics[] = {
    // clang-format off
    POST("tokens", "", "'name': 't', 'role': 'service', " SHA256("0") ", 'services': ['s'], "
                       "'mode': 'read-only', 'expires': 9999999999")
    POST("tokens/*/rotate", "t", SHA256("1") ", 'grace': 5, 'expires': 9999999999")
    POST("tokens", "", "'name': 'u', 'role': 'viewer', " SHA256("2"))
    POST("tokens/*/revoke", "u", ""),

    POST("quotas/*", "s", "'quota': 1000000000")
    POST("certificates/*/revoke", "h9", "'before': 5, 'force': true")
    POST("code", "", "'code': '1+1', 'force': true, 'dry_run': false"),

    GATEWAY_HEARTBEAT
    POST("s3/keys", "", REQUEST ", 'name': 'k', 'mode': 'read-only', 'buckets': ['photos']")
    POST("s3/keys", "", "'request': " ID ", 'name': 'l'")
    POST("s3/keys/*/revoke", "l", "")
    POST("s3/buckets/*/quota", "photos", "'quota': 1")
    GET("s3/buckets/*", "photos"),

    GATEWAY_HEARTBEAT
    CALL("POST /v1/gateways/orders", "", "'name': 'g1'", ", 'caller': 4") ","
    CALL("POST /v1/gateways/changes", "", "'time': 1, 'request': 'r', 'key': 'k', 'address': 'a', "
         "'operation': 'CreateBucket', 'bucket': 'photos'", ", 'caller': 4") ","
    POST("s3/mirrors/*", "photos", "'url': 'http://127.0.0.1:1/far', 'access_key': 'a', 'secret_key': 's'")
    POST("s3/mirrors/*/remove", "photos", "")
    POST("gateways/*/forget", "g1", ""),

    POST("volumes", "", REQUEST ", 'name': 'w', 'size': 4096, 'service': 's', 'protect': 'sync', "
                        "'stripe': 2, 'near_host': 'h1', 'avoid_disks': ['d3'], 'one_disk': false")
    POST("volumes", "", REQUEST ", 'name': 'w', 'size': 4096, 'protect': 'deferred'")
    POST("volumes/*/grow", "w", "'size': 20000000")
    CALL("POST /v1/verify", "", "", ", 'reply': {'consistent': true, 'mismatched_blocks': 1, "
         "'repaired_blocks': 1, 'bytes_exchanged': 1, 'members_checked': 3}") ","
    GET("disks", ""),

    POST("volumes", "", REQUEST ", 'name': 's3.1.k1', 'size': 4096, 'service': 's3.1'")
    CALL("POST /v1/gateways/key", "", "'volume': 's3.1.k1'", ", 'caller': 4") ",",

    POST("row-sets", "", REQUEST ", 'names': ['a', 'b'], 'size': 20000000, 'min_size': 1, 'service': 's'")
    GET("volumes", ""),

    POST("volumes/*/allow", "v", "'allowed': ['iqn.2026-12.org.example:a', '192.0.2.0/24', '::1']")
    POST("volumes/*/rotate", "v", REQUEST)
    CALL("POST /v1/volumes/*/access", "v", "", ", 'caller': 3") ","
    POST("discovery", "", "'initiator': 'iqn.2026-12.org.example:a', 'address': '::1'")
    GET("targets/*", LONE_ID),

    POST("volumes/*/grow", "v", "'size': 20000000")
    POST("volumes/*/accept", "v", "")
    POST("volumes/*/rename", "v", "'id': " ID ", 'name': 'w'")
    POST("volumes/*/delete", "w", "'id': " ID ", 'force': true"),

    POST("volumes", "", REQUEST ", 'name': 'archive.a.c1-0', 'size': 4096, 'service': 'archive.a'")
    POST("leases/*", "archive.a", "'holder': " ID ", 'seconds': 30, 'who': 'me', 'epoch': 0, 'note': 'n', "
                                  "'note_serial': 1, 'seals': true, 'only_adds': false")
    POST("leases/*/seal", "archive.a", "'holder': " ID ", 'volumes': [{'name': 'archive.a.c1-0', 'sealed': 512, "
                                       "'locked_until': 9}], 'summary': {'least_copies': 1, 'complete': true, "
                                       "'sets': [{'volumes': [1], 'bytes': 1}], 'lost_files': 1}, "
                                       "'unchanged': false, 'added_snapshots': true, 'added_bytes': 1")
    POST("leases/*/release", "archive.a", "'holder': " ID ", 'note': 'n'"),

    POST("mirrors", "", MIRROR ", 'label': 'l', 'problem': 'p', 'max_lag_seconds': 9, 'lag_seconds': 1, "
                        "'lag_bytes': 1, 'changes': 1")
    POST("services/*/reports", "archive.a", "'action': 'archive check', 'snapshot': 'one', "
                                    "'check': {'bytes': 1, 'damaged_copies': 1, 'lost_files': 1}"),

    POST("mirrors/forget", "", MIRROR)
    POST("schedule", "", "'kind': 'scrub', 'paused': true, 'hours': '22:00-06:00'")
    GET("watts/*", "hour"),

    POST("channels", "", "'name': 'c', 'webhook': 'http://u:p@127.0.0.1:1/', 'credentials': 'u:p'")
    POST("channels", "", "'name': 'd', 'mail': 'a@example.org', 'smtp': '127.0.0.1:1', 'from': 'b@example.org'")
    POST("channels/*/test", "c", "")
    POST("channels/*/delete", "c", ""),

    POST("console/links", "", SHA256("3"))
    POST("console/sessions", "", SHA256("4"))
    POST("console/sign-out", "", ""),

    CALL("POST /v1/disks", "", REQUEST ", 'path': '/e', 'host': 'h1', 'name': 'd4', 'wipe': true, 'batch': 'b', "
         "'milliwatts': 1, 'burn_in': 1, 'state': 'pending'", ", 'reply': {'size': 900000000, 'segments': 9}") ","
    POST("disks/*/power", "d1", "'power': 'standby', 'wait': true")
    POST("disks/*/retire", "d2", "'dry_run': false, 'cancel': false")
    POST("disks/*/replace", "d3", "'request': " ID ", 'path': '/f', 'force': true"),

    POST("disks/*/fail", "d3", "'force': true")
    POST("disks/*/erase", "d3", "'dry_run': false")
    POST("disks/*/forget", "d3", "")
    POST("hosts/*/forget", "h3", "")
    GET("disks/*/location", "d1"),

    POST("hosts/*/drain", "h1", "")
    POST("hosts/*/failover", "h2", "")
    POST("hosts/*/restore", "h1", "")
    POST("key/saved", "", "'keys': ['0123456789abcdef']")
    POST("key/change", "", "'keys': ['0123456789abcdef']")
    POST("master/failover", "", "'from': 'm1'"),

    // clang-format on
};

void fuzz_seeds(struct corpus *corpus)
{
    CS_AUTO(zk) records = lone_master_records();

    for (size_t i = 0; i < CS_COUNT(topics); i++)
        add_calls(corpus, calls_of(topics[i]));
    add_daemons(corpus);
    add_rescue(corpus);
    corpus_add_json(corpus, 0, json_pack("{s:O}", "znodes", records.znodes));
}
