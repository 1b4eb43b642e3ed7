/* The JSON of ZooKeeper's records and of RPC bodies. What a parser takes must be encoded as something that it
 * takes again, and that is encoded the same. */
#include "clientlib/replies.h"
#include "common/records/archive_record.h"
#include "common/records/bucket_change.h"
#include "common/records/copy_map.h"
#include "common/records/gateway_report.h"
#include "common/records/geometry.h"
#include "common/records/mirror.h"
#include "common/records/s3_key.h"
#include "common/records/unit_report.h"
#include "master/api/target_query.h"
#include "master/notify/channel.h"
#include "master/state/annotations.h"
#include "master/state/host_record.h"
#include "master/state/lease.h"
#include "master/state/token_table.h"
#include "tests/fuzz/json.h"

/* Each of these decodes and encodes, and returns NULL for what is refused. */
typedef json_t *recoder(const json_t *json, struct cs_error *error);

static json_t *recode_disk(const json_t *json, struct cs_error *error)
{
    struct disk_record disk;
    struct disk_annotations annotations;

    return annotated_disk_from_json(json, &disk, &annotations, error) < 0
               ? NULL
               : annotated_disk_to_json(&disk, &annotations);
}

static json_t *recode_group(const json_t *json, struct cs_error *error)
{
    struct group_record group;
    struct group_annotations annotations;

    return annotated_group_from_json(json, &group, &annotations, error) < 0
               ? NULL
               : annotated_group_to_json(&group, &annotations);
}

static json_t *recode_volume(const json_t *json, struct cs_error *error)
{
    CS_AUTO(volume_record) volume = {0};
    struct cs_ranges ranges = {0};

    if (volume_record_from_json(json, &volume, error) < 0)
        return NULL;
    for (size_t i = 0; i < volume.extent_count && !volume.deleting; i++)
        volume_record_locate(&volume, i, 0, CS_SEGMENT_BYTES, &ranges);
    must(volume_record_served_size(&volume) <= volume.size || volume.deleting);
    return volume_record_to_json(&volume);
}

static json_t *recode_host(const json_t *json, struct cs_error *error)
{
    struct host_record host;

    return host_record_from_json(json, &host, error) < 0 ? NULL : host_record_to_json(&host);
}

static json_t *recode_lease(const json_t *json, struct cs_error *error)
{
    struct lease_record lease;

    return lease_record_from_json(json, &lease, error) < 0 ? NULL : lease_record_to_json(&lease);
}

static json_t *recode_token(const json_t *json, struct cs_error *error)
{
    struct token_record token;

    return token_record_from_json(json, &token, error) < 0 ? NULL : token_record_to_json(&token);
}

static json_t *recode_archive(const json_t *json, struct cs_error *error)
{
    CS_AUTO(archive_record) archive = {0};

    return archive_record_from_json(json, &archive, error) < 0 ? NULL : archive_record_to_json(&archive);
}

static json_t *recode_mirror(const json_t *json, struct cs_error *error)
{
    struct mirror mirror;

    return mirror_from_json(json, &mirror, error) < 0 ? NULL : mirror_to_json(&mirror);
}

static json_t *recode_assignment(const json_t *json, struct cs_error *error)
{
    CS_AUTO(assignment) assignment = {0};

    return assignment_from_json(json, &assignment, error) < 0 ? NULL : assignment_to_json(&assignment);
}

static json_t *recode_host_report(const json_t *json, struct cs_error *error)
{
    CS_AUTO(host_report) report = {0};

    return host_report_from_json(json, &report, error) < 0 ? NULL : host_report_to_json(&report);
}

static json_t *recode_unit_report(const json_t *json, struct cs_error *error)
{
    CS_AUTO(unit_report) report = {0};

    return unit_report_from_json(json, &report, error) < 0 ? NULL : unit_report_to_json(&report);
}

static json_t *recode_grant(const json_t *json, struct cs_error *error)
{
    CS_AUTO(unit_grant) grant = {0};

    return unit_grant_from_json(json, &grant, error) < 0 ? NULL : unit_grant_to_json(&grant);
}

static json_t *recode_orders(const json_t *json, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(json, error);
    CS_AUTO(spin_orders) orders = {0};
    CS_AUTO(bay_moves) moves = {0};

    spin_orders_read(&fields, &orders);
    bay_moves_read(&fields, &moves);
    if (cs_fields_done(&fields) < 0)
        return NULL;

    json_t *object = json_pack("{s:o}", "moves", bay_moves_to_json(&moves));

    spin_orders_write(&orders, object);
    return object;
}

/* The library has no encoders, so one that all of its parsers take stands for itself. */
static json_t *recode_reply(const json_t *json, struct cs_error *error)
{
    json_t *reply = json_deep_copy(json);
    void *results[] = {
        status_of_reply(json_incref(reply), error),
        volumes_of_reply(json_incref(reply), error),
        access_of_reply(json_incref(reply), error),
        scrubbed_disks_of_reply(json_incref(reply), error),
        groups_of_reply(json_incref(reply), error),
        verification_of_reply(json_incref(reply), error),
        refill_of_reply(json_incref(json_object_get(reply, "refill")), error),
    };
    bool taken = true;

    for (size_t i = 0; i < CS_COUNT(results); i++) {
        taken &= results[i] != NULL;
        coldstore_free(results[i]);
    }
    if (!taken)
        json_decref(reply);
    return taken ? reply : NULL;
}

static json_t *recode_s3_key(const json_t *json, struct cs_error *error)
{
    struct s3_key read;

    return s3_key_from_json(json, &read, error) < 0 ? NULL : s3_key_to_json(&read);
}

static json_t *recode_gateway_address(const json_t *json, struct cs_error *error)
{
    struct gateway_address read;

    return gateway_address_from_json(json, &read, error) < 0 ? NULL : gateway_address_to_json(&read);
}

static json_t *recode_gateway_report(const json_t *json, struct cs_error *error)
{
    struct gateway_report read;

    return gateway_report_from_json(json, &read, error) < 0 ? NULL : gateway_report_to_json(&read);
}

static json_t *recode_bucket_order(const json_t *json, struct cs_error *error)
{
    struct bucket_order read;

    return bucket_order_from_json(json, &read, error) < 0 ? NULL : bucket_order_to_json(&read);
}

static json_t *recode_bucket_mirror(const json_t *json, struct cs_error *error)
{
    struct bucket_mirror read = {0};

    return bucket_mirror_from_json(json, &read, error) < 0 ? NULL : bucket_mirror_to_json(&read);
}

static json_t *recode_bucket_change(const json_t *json, struct cs_error *error)
{
    struct bucket_change read = {0};

    return bucket_change_from_json(json, &read, error) < 0 ? NULL : bucket_change_to_json(&read);
}

static json_t *recode_channel(const json_t *json, struct cs_error *error)
{
    struct channel read = {0};

    return channel_from_json(json, &read, error) < 0 ? NULL : channel_to_json(&read);
}

static json_t *recode_lineage(const json_t *json, struct cs_error *error)
{
    struct lineage read = {0};

    return lineage_from_json(json, &read, error) < 0 ? NULL : lineage_to_json(&read);
}

static json_t *recode_target_query(const json_t *json, struct cs_error *error)
{
    struct target_query read = {0};

    return target_query_from_json(json, &read, error) < 0 ? NULL : target_query_to_json(&read);
}

static json_t *recode_unsealed_key(const json_t *json, struct cs_error *error)
{
    struct unsealed_key read = {0};

    return unsealed_key_from_json(json, &read, error) < 0 ? NULL : unsealed_key_to_json(&read);
}

static json_t *recode_target_list(const json_t *json, struct cs_error *error)
{
    CS_AUTO(target_list) read = {0};

    return target_list_from_json(json, &read, error) < 0 ? NULL : target_list_to_json(&read);
}

static const struct key_ring ring = {{{{"0123456789abcdef"}, {1}}}, 1};
static const struct volume_key some_key = {{2}};
static const struct cs_id keyed_volume = {{3}};

/* Only the one that was sealed may open. */
static json_t *recode_sealed_key(const json_t *json, struct cs_error *error)
{
    struct sealed_key read = {0};
    struct volume_key key;

    if (sealed_key_from_json(json, &read, error) < 0)
        return NULL;

    struct sealed_key sealed = volume_key_seal(&some_key, &keyed_volume, ring.keys);
    bool opens = volume_key_unseal(&read, &keyed_volume, &ring, &key, error) == 0;

    must(opens == sealed_key_equal(&read, &sealed) && (!opens || memcmp(&key, &some_key, sizeof key) == 0));
    return sealed_key_to_json(&read);
}

enum parser {
    DISK,
    GROUP,
    VOLUME,
    HOST,
    LEASE,
    TOKEN,
    ASSIGNMENT,
    HOST_REPORT,
    UNIT_REPORT,
    GRANT,
    ORDERS,
    REPLY,
    S3_KEY,
    GATEWAY_ADDRESS,
    GATEWAY_REPORT,
    BUCKET_ORDER,
    ARCHIVE,
    MIRROR,
    BUCKET_MIRROR,
    BUCKET_CHANGE,
    CHANNEL,
    LINEAGE,
    TARGET_QUERY,
    TARGET_LIST,
    SEALED_KEY,
    UNSEALED_KEY,
    PARSERS,
    COPY_MAP = PARSERS, /* which is not JSON */
};

static bool recode_copy_map(const uint8_t *bytes, size_t size)
{
    struct cs_reader reader = {.at = bytes, .left = size};
    uint8_t again[STRETCH_BYTES_MAX];

    for (struct mapped_stretch stretch; stretch_decode(&reader, &stretch); bytes = reader.at) {
        size_t length = stretch_encode(&stretch, again);

        must(length == (size_t)(reader.at - bytes) && memcmp(again, bytes, length) == 0);
    }
    return !reader.failed;
}

bool fuzz_one(const uint8_t *bytes, size_t size)
{
    static recoder *const recoders[PARSERS] = {
        recode_disk,        recode_group,           recode_volume,         recode_host,
        recode_lease,       recode_token,           recode_assignment,     recode_host_report,
        recode_unit_report, recode_grant,           recode_orders,         recode_reply,
        recode_s3_key,      recode_gateway_address, recode_gateway_report, recode_bucket_order,
        recode_archive,     recode_mirror,          recode_bucket_mirror,  recode_bucket_change,
        recode_channel,     recode_lineage,         recode_target_query,   recode_target_list,
        recode_sealed_key,  recode_unsealed_key,
    };
    struct cs_error error;

    if (size > 0 && bytes[0] == COPY_MAP)
        return recode_copy_map(bytes + 1, size - 1);
    if (size == 0 || cs_json_too_deep((const char *)bytes + 1, size - 1))
        return false;

    recoder *recode = recoders[bytes[0] % PARSERS];
    json_auto_t *json = json_loadb((const char *)bytes + 1, size - 1, 0, NULL);
    json_auto_t *once = json ? recode(json, &error) : NULL;
    json_auto_t *twice = once ? recode(once, &error) : NULL;

    must(!once || json_equal(once, twice));
    return once != NULL;
}

/* Seeds */

static struct cs_id id(uint8_t number)
{
    return (struct cs_id){{number}};
}

static struct volume_record some_volume(char (*allowed)[CS_INITIATOR_SIZE], struct extent *extents)
{
    return (struct volume_record){id(4),
                                  "v",
                                  "s",
                                  "h1",
                                  CS_MIB,
                                  4096,
                                  1,
                                  1,
                                  1,
                                  id(5),
                                  {allowed, 3},
                                  1,
                                  .sealed = 512,
                                  .locked_until = 9,
                                  .has_readers = true,
                                  .appender = id(6),
                                  .restored = true,
                                  .protect = PROTECT_SYNC,
                                  .key.sealer = {"0123456789abcdef"},
                                  .stripe = 2,
                                  .extents = extents,
                                  .extent_count = 2};
}

static void add_assignment(struct corpus *corpus, struct disk_record *disk, struct volume_record *volume,
                           struct group_record *group)
{
    struct cs_id ids[] = {id(1), id(2)};
    struct peer peer = {"h2", "a:1", ids, 2};
    struct assignment assignment = {.stamp = {1, 2},
                                    .host = "h1",
                                    .base = 1,
                                    .dropped = ids,
                                    .dropped_count = 1,
                                    .may_postpone = true,
                                    .lineage = {id(7), 0, 0, {{id(7), 5}}, 1},
                                    .disks = disk,
                                    .disk_count = 1,
                                    .cut_off = ids,
                                    .cut_off_count = 1,
                                    .volumes = volume,
                                    .volume_count = 1,
                                    .keys = &(struct unsealed_key){.volume = id(4)},
                                    .key_count = 1,
                                    .groups = group,
                                    .group_count = 1,
                                    .peers = &peer,
                                    .peer_count = 1,
                                    .parity_lag_ms = 10,
                                    .staggered_rebuild = true,
                                    .spin = {1, 2, 3, 4},
                                    .disk_format = 2};

    corpus_add_json(corpus, ASSIGNMENT, assignment_to_json(&assignment));
}

static void add_placements(struct corpus *corpus)
{
    struct cs_id ids[] = {id(1), id(2)};
    char allowed[][CS_INITIATOR_SIZE] = {"iqn.2026-12.org.example:a", "192.0.2.0/24", "::1"};
    struct extent extents[] = {{.disk = id(1), .segments = 2}, {.group = id(9), .slot = 1, .segments = 2}};
    struct disk_record disk = {id(1),        "d1", "h1", "/d", "u1", "b1", DISK_PENDING, 1,
                               CS_MIB << 10, 9,    2,    60,   7,    1,    ERASURE_DONE, 1};
    struct disk_annotations annotations = {
        true, 1, id(3), "h2", 1, "batch", 5000, RETIREMENT_PROPOSED, id(5), {1, 1, 1}};
    struct volume_record volume = some_volume(allowed, extents);
    struct group_record group = {.id = id(9),
                                 .data = 2,
                                 .parity = 1,
                                 .segments = 4,
                                 .log_segments = 2,
                                 .host = "h1",
                                 .members = {{.disk = id(1)}, {.disk = id(2)}, {.disk = id(3)}},
                                 .lags = {{0, 0, 1, 1, LAG_PARKED, 1}},
                                 .lag_count = 1,
                                 .incoming = {.disk = id(6)}};
    json_t *orders = json_pack("{s:o}", "moves",
                               bay_moves_to_json(&(struct bay_moves){&(struct bay_move){"b1", "h1"}, 1}));

    corpus_add_json(corpus, DISK, annotated_disk_to_json(&disk, &annotations));
    corpus_add_json(corpus, GROUP,
                    annotated_group_to_json(&group, &(struct group_annotations){id(7), 1, true, 1, id(5)}));
    corpus_add_json(corpus, VOLUME, volume_record_to_json(&volume));
    add_assignment(corpus, &disk, &volume, &group);
    spin_orders_write(&(struct spin_orders){ids, 2, ids, 1, 1}, orders);
    corpus_add_json(corpus, ORDERS, orders);
}

static void add_reports(struct corpus *corpus)
{
    const struct cs_ranges ranges = {2, {{0, 4096}, {8192, 4096}}};
    struct disk_report disk = {id(1),
                               true,
                               true,
                               true,
                               "b1",
                               "/d",
                               "slow",
                               1,
                               1,
                               1,
                               1,
                               1,
                               BURN_IN_PASSED,
                               {id(2), true, 1, 1, 1, 1, 1, "stopped"},
                               {SPIN_SPINNING, true, true, 1, 1, 1, {SPIN_FOR_READ, id(9), 3}, 1, true},
                               {1, 1, 1, 1, 1, 1, 40, true, true},
                               1,
                               1,
                               {2, 1, 1, ""},
                               true};
    struct volume_report volume = {id(4), 1, 4096, ranges, "late", {1, true, 1, true, "lost"}};
    struct group_report group = {
        id(9), 1, 2, {MEMBER_CURRENT, MEMBER_STALE}, 1, 2, 1, 1, 1, ranges, "late", {0, 7}, 1, true};
    struct discrepancy stray = {DISCREPANCY_STRAY, id(1), id(4), 2, "v", 1, {id(2)}, 1};
    struct host_report host = {id(8),   "h1", "r1",   "u1", "a:1",      "[::1]:2",   id(3), 1,        {1, 1},
                               id(7),   true, true,   true, {id(7), 5}, {&stray, 1}, true,  &disk,    1,
                               &volume, 1,    &group, 1,    1,          2,           true,  &disk.id, 1};
    struct bay_report bay = {"b1", "h1", "s1", true, true, true, true, "hub", true, true};
    struct part_fault fault = {"s1", FAULT_STUCK, true, "stuck", "replace it"};
    struct unit_report unit = {id(8),
                               "u1",
                               "h1",
                               "a:1",
                               id(3),
                               1,
                               "none",
                               .was_primary = true,
                               .appointment = {1, 1},
                               .bays = &bay,
                               .bay_count = 1,
                               .faults = &fault,
                               .fault_count = 1};
    struct unit_grant grant = {{1, 1}, true, &(struct unit_host){"h1", "a:1", true}, 1, &fault, 1, 2};
    struct host_record record = host_record_of(&host, NULL);

    corpus_add_json(corpus, HOST_REPORT, host_report_to_json(&host));
    corpus_add_json(corpus, HOST, host_record_to_json(&record));
    corpus_add_json(corpus, UNIT_REPORT, unit_report_to_json(&unit));
    corpus_add_json(corpus, GRANT, unit_grant_to_json(&grant));
}

static void add_archives(struct corpus *corpus)
{
    struct archive_volume log = archive_volume_parse("a5f0c1d.2-0");
    struct archive_record archive = {
        "archive.a",
        {2, true, &(struct summary_set){{1, 3}, 2, 9}, 1, 1, 1, {log, 1, 2, 3}},
        true,
        &(struct deleted_volume){archive_volume_parse("c3-1"), 4096, PROTECT_SYNC},
        1};
    struct mirror mirror = {"", MIRROR_OF_BUCKET, "b", "far", "/far", 1, 2, 3, 4, 5, "late"};
    uint8_t map[1 + STRETCH_BYTES_MAX] = {COPY_MAP};

    corpus_add_json(corpus, ARCHIVE, archive_record_to_json(&archive));
    corpus_add_json(corpus, MIRROR, mirror_to_json(&mirror));
    input_add(corpus_add(corpus), map,
              1 + stretch_encode(&(struct mapped_stretch){9, 2, {{1, 0}, {3, 512}}}, map + 1));
}

static void add_keys(struct corpus *corpus)
{
    struct sealed_key sealed = volume_key_seal(&some_key, &keyed_volume, ring.keys);

    corpus_add_json(corpus, SEALED_KEY, sealed_key_to_json(&sealed));
    corpus_add_json(corpus, UNSEALED_KEY,
                    unsealed_key_to_json(&(struct unsealed_key){keyed_volume, some_key}));
    corpus_add_json(
        corpus, BUCKET_MIRROR,
        bucket_mirror_to_json(&(struct bucket_mirror){"https://a/far/p", "a", "s", "r", "pem", true}));
}

static void add_messages(struct corpus *corpus)
{
    corpus_add_json(
        corpus, BUCKET_CHANGE,
        bucket_change_to_json(&(struct bucket_change){1, "r", "k", "::1", "CreateBucket", "photos"}));
    corpus_add_json(corpus, CHANNEL,
                    channel_to_json(&(struct channel){"c", "https://u:p@a/b", .credentials = "u:p"}));
    corpus_add_json(corpus, CHANNEL, channel_to_json(&(struct channel){"c", .mail = "a@b", .smtp = "a:25"}));
    corpus_add_json(corpus, LINEAGE,
                    lineage_to_json(&(struct lineage){id(1), 1, 2, {{id(2), 3}, {id(1), 4}}, 2}));
    corpus_add_json(corpus, TARGET_QUERY,
                    target_query_to_json(&(struct target_query){
                        "iqn.2026-12.org.example:a", "::1", true, {id(1), 1, {2}, {3}}}));
    corpus_add_json(corpus, TARGET_LIST,
                    target_list_to_json(&(struct target_list){false, "a:1", &(struct cs_id){{1}}, 1}));
}

/* The keys are separated by spaces. Takes `value` over, and returns the object. */
static json_t *with(json_t *object, const char *keys, json_t *value)
{
    CS_FREED char *copy = cs_strdup(keys);

    for (char *rest = copy; rest;)
        json_object_set(object, strsep(&rest, " "), value);
    json_decref(value);
    return object;
}

static json_t *object_of(const char *texts, const char *numbers, const char *truths)
{
    return with(with(with(json_object(), texts, json_string("x")), numbers, json_integer(1)), truths,
                json_true());
}

static json_t *list_of(json_t *item)
{
    return json_pack("[o]", item);
}

static json_t *some_reply(void)
{
    json_t *small =
        object_of("name what disk role condition group problem reason", "offset length", "up serving");
    json_t *volume = object_of("name id state protect", "size created", "x");
    json_t *disk =
        object_of("name id state power",
                  "size capacity_bytes free_bytes local_parity repaired_blocks repaired_metadata", "online");
    json_t *scrub = object_of(
        "problem", "done_bytes checked_bytes repaired_blocks repaired_metadata lost_blocks", "running");
    json_t *group = object_of("id code state", "survives_disks survives_hosts", "x");
    json_t *refill = with(json_object(), "disks volumes", list_of(json_string("d1")));
    json_t *reply =
        object_of("health master id portal host url_portal target user secret",
                  "epoch unprotected_bytes capacity_bytes free_bytes repaired_blocks disk_count disks_online "
                  "volume_count lun members_checked mismatched_blocks bytes_exchanged",
                  "settled consistent");

    with(disk, "scrub", with(scrub, "id", json_string("00000001-0000-4000-8000-000000000000")));
    with(reply, "disks", list_of(disk));
    with(reply, "volumes", list_of(with(volume, "unreadable", list_of(json_incref(small)))));
    with(reply, "groups", list_of(with(group, "members", list_of(json_incref(small)))));
    with(reply, "refill", with(refill, "silent_hosts dropped", list_of(json_incref(small))));
    with(reply, "rebuild",
         object_of("x", "groups done_bytes total_bytes waiting_for_room waiting_for_delay", "x"));
    return with(reply, "hosts problems unchecked", list_of(small));
}

void fuzz_seeds(struct corpus *corpus)
{
    struct token_record token = {{ROLE_SERVICE, "t", {"a", "b"}, .service_count = 2, .mode = MODE_READ_ONLY},
                                 token_digest_of("a"),
                                 1,
                                 token_digest_of("b"),
                                 2,
                                 3};

    add_placements(corpus);
    add_reports(corpus);
    add_archives(corpus);
    add_keys(corpus);
    add_messages(corpus);
    corpus_add_json(corpus, TOKEN, token_record_to_json(&token));
    corpus_add_json(corpus, LEASE,
                    lease_record_to_json(&(struct lease_record){"s", 1, id(1), "me", 30, true, "note", 2,
                                                                .append_only = true, .origin = 1}));
    corpus_add_json(corpus, S3_KEY,
                    s3_key_to_json(&(struct s3_key){"k", "A", "s", S3_KEY_READ_ONLY, {"photos"}, 1, 1}));
    corpus_add_json(corpus, GATEWAY_ADDRESS,
                    gateway_address_to_json(
                        &(struct gateway_address){"g1", "https://a", "https://a:1", "r", "sha256//", true}));
    corpus_add_json(
        corpus, GATEWAY_REPORT,
        gateway_report_to_json(&(struct gateway_report){.role = GATEWAY_OWNER, .problem = "full"}));
    corpus_add_json(corpus, BUCKET_ORDER,
                    bucket_order_to_json(&(struct bucket_order){id(1), "photos", "", true, 1, .mirrors = 0}));
    corpus_add_json(corpus, REPLY, some_reply());
}
