#include "tests/unit/refusal.h"

#include "common/base/memory.h"
#include "common/records/geometry.h"
#include "common/records/host_report.h"

#define ID1 "'00000001-0000-4000-8000-000000000000'"
#define ID2 "'00000002-0000-4000-8000-000000000000'"
#define ID3 "'00000003-0000-4000-8000-000000000000'"
#define ID4 "'00000004-0000-4000-8000-000000000000'"

/* These are the stored formats: whatever reads them today must go on reading them. */
#define DISK                                                                                   \
    "{'version': 1, 'id': " ID1 ", 'name': 'd1', 'host': 'h1', 'path': '/dev/disk/\\u00e9', "  \
    "'state': 'contributing', 'owner_epoch': 3, 'size': 16000000000000, 'segments': 1900000, " \
    "'local_parity': 2, 'unit': 'u1', 'bay': 'b7'}"
#define VOLUME                                                                                           \
    "{'version': 1, 'id': " ID2 ", 'name': 'photos', 'service': 'web', 'host': 'h1', 'size': 30000000, " \
    "'former_size': 10000000, 'created': 1700000000, 'revision': 7, 'target_id': 5, "                    \
    "'protect': 'deferred', 'stripe': 1, 'deleting': false, 'extents': ["                                \
    "{'disk': " ID1 ", 'start': 9, 'segments': 2, 'fresh': false}, "                                     \
    "{'group': " ID4 ", 'slot': 1, 'start': 0, 'segments': 3, 'fresh': true}]}"
#define GROUP                                                                                       \
    "{'version': 1, 'id': " ID4 ", 'segments': 40, 'log_segments': 2, 'host': 'h1', 'epoch': 2, "   \
    "'revision': 9, 'view': 8, 'forming': false, 'deleting': false, 'data': ["                      \
    "{'disk': " ID1 ", 'start': 1, 'failed': false, 'stale': false, 'admission': 11, 'floor': 5}, " \
    "{'disk': " ID2 ", 'start': 2, 'failed': true, 'stale': true, 'admission': 12, 'floor': 6}], "  \
    "'parity': [{'disk': " ID3 ", 'start': 3, 'failed': false, 'stale': false, 'admission': 13}], " \
    "'lags': [{'slot': 1, 'start': 4, 'segments': 3, 'sequence': 7, 'state': 'parked', 'surrogate': 1}]}"
#define ASSIGNMENT                                                                                     \
    "{'epoch': 4, 'serial': 11, 'disks': [" DISK "], 'volumes': [" VOLUME "], 'groups': [" GROUP "], " \
    "'peers': [{'name': 'h2', 'address': 'h2:7001', 'disks': [" ID2 "]}], 'parity_lag_ms': 10000, "    \
    "'staggered_rebuild': true, 'cut_off': [" ID1 "], "                                                \
    "'spin': {'max_spinning': 3, 'idle_ms': 500, 'standby_ms': 2000, 'spin_ups_per_year': 5000}}"
#define REPORT                                                                                              \
    "{'cluster': " ID4                                                                                      \
    ", 'name': 'h1', 'rack': 'r1', 'unit': 'u1', 'address': 'h1:7001', 'portal': '[::1]:3260', "            \
    "'incarnation': " ID3                                                                                   \
    ", 'number': 12, 'epoch': 4, 'serial': 11, 'serving': true, 'spin_allowance_ms': 420000, 'disks': ["    \
    "{'id': " ID1 ", 'online': true, 'awaited': true, 'bay': 'b7', 'path': '/dev/sdb', 'problem': 'slow', " \
    "'repaired_blocks': 1, "                                                                                \
    "'repaired_metadata': 2, 'read_bytes': 3, 'written_bytes': 4, 'scrub': {'id': " ID2 ", "                \
    "'running': true, 'done_segments': 5, 'checked_bytes': 6, 'repaired_blocks': 7, "                       \
    "'repaired_metadata': 8, 'lost_blocks': 9, 'problem': 'stopped'}, "                                     \
    "'spin': {'state': 'standby', 'holds': true, 'starting': true, 'waiters': 2, 'waited_ms': 3, "          \
    "'idle_ms': 4, 'kind': 'rebuild', 'group': " ID4 ", 'company': 5, 'spin_ups': 6}, "                     \
    "'smart': {'time': 1, 'failing': true, 'start_stops': 2, 'reallocated_sectors': 3, "                    \
    "'pending_sectors': 4, 'uncorrectable_sectors': 5, 'power_on_hours': 6, 'celsius': null}}], "           \
    "'volumes': [{'id': " ID2 ", 'revision': 6, 'exported_size': 4096, 'problem': 'late', "                 \
    "'unreadable': [{'offset': 0, 'length': 10}, {'offset': 20, 'length': 5}]}], "                          \
    "'groups': [{'id': " ID4 ", 'revision': 9, 'members': ['current', 'recovering', 'missing'], "           \
    "'recovered_segments': 1, 'recovery_segments': 2, 'recovered_bytes': 3, 'repaired_blocks': 4, "         \
    "'unprotected_bytes': 512, 'unreadable': [{'offset': 8, 'length': 1}], 'problem': 'stuck'}]}"

/* Each decodes a document and encodes it again. */
typedef json_t *recoder(const json_t *json, struct cs_error *error);

static json_t *recode_disk(const json_t *json, struct cs_error *error)
{
    struct disk_record disk;

    return disk_record_from_json(json, &disk, error) < 0 ? NULL : disk_record_to_json(&disk);
}

static json_t *recode_volume(const json_t *json, struct cs_error *error)
{
    CS_AUTO(volume_record) volume = {0};

    if (volume_record_from_json(json, &volume, error) < 0)
        return NULL;

    CS_AUTO(volume_record) copy = volume_record_copy(&volume);

    return volume_record_to_json(&copy);
}

static json_t *recode_group(const json_t *json, struct cs_error *error)
{
    struct group_record group;

    return group_record_from_json(json, &group, error) < 0 ? NULL : group_record_to_json(&group);
}

static json_t *recode_assignment(const json_t *json, struct cs_error *error)
{
    CS_AUTO(assignment) assignment = {0};

    return assignment_from_json(json, &assignment, error) < 0 ? NULL : assignment_to_json(&assignment);
}

static json_t *recode_report(const json_t *json, struct cs_error *error)
{
    CS_AUTO(host_report) report = {0};

    return host_report_from_json(json, &report, error) < 0 ? NULL : host_report_to_json(&report);
}

static const struct {
    const char *text;
    recoder *recode;
} samples[] = {{DISK, recode_disk},
               {VOLUME, recode_volume},
               {GROUP, recode_group},
               {ASSIGNMENT, recode_assignment},
               {REPORT, recode_report}};

/* Parses JSON that is written with single quotes, after replacing the first `from` in it. */
static json_t *parse(const char *text, const char *from, const char *to)
{
    const char *at = strstr(text, from);

    assert_non_null(at);

    CS_FREED char *edited = cs_sprintf("%.*s%s%s", (int)(at - text), text, to, at + strlen(from));

    for (char *quote = edited; (quote = strchr(quote, '\''));)
        *quote = '"';

    json_t *json = json_loads(edited, 0, NULL);

    assert_non_null(json);
    return json;
}

static void every_field_survives_and_unknown_ones_are_ignored(void **state)
{
    (void)state;
    for (size_t i = 0; i < CS_COUNT(samples); i++) {
        struct cs_error error;
        json_auto_t *json = parse(samples[i].text, "", "");
        json_auto_t *extended = parse(samples[i].text, "{", "{'later': [1], ");
        json_auto_t *again = samples[i].recode(extended, &error);

        assert_done(again ? 0 : -1, error);
        assert_true(json_equal(json, again));
    }
}

static void a_field_of_the_wrong_type_is_named(void **state)
{
    (void)state;
    for (size_t i = 0; i < CS_COUNT(samples); i++) {
        json_auto_t *json = parse(samples[i].text, "", "");

        for (void *at = json_object_iter(json); at; at = json_object_iter_next(json, at)) {
            json_auto_t *spoilt = json_deep_copy(json);
            struct cs_error error;

            json_object_set_new(spoilt, json_object_iter_key(at), json_real(0.5));
            assert_null(samples[i].recode(spoilt, &error));
            assert_error(&error, CS_INVALID, json_object_iter_key(at));
        }
    }
}

static void nonsense_is_refused(void **state)
{
    static const struct {
        const char *text;
        recoder *recode;
        const char *from, *to;
        enum cs_code code;
        const char *words;
    } cases[] = {
        {DISK, recode_disk, "'version': 1", "'version': 2", CS_UNSUPPORTED, "version"},
        {DISK, recode_disk, "1900000", "2000000", CS_INVALID, "more segments"},
        {DISK, recode_disk, "'local_parity': 2", "'local_parity': 4", CS_INVALID, "local_parity"},
        {DISK, recode_disk, "'d1'", "'../d1'", CS_INVALID, "name"},
        {VOLUME, recode_volume, "'version': 1", "'version': 3", CS_UNSUPPORTED, "version"},
        {VOLUME, recode_volume, "30000000", "0", CS_INVALID, "size"},
        {VOLUME, recode_volume, "30000000", "40632321", CS_INVALID, "size"},
        {VOLUME, recode_volume, "'former_size': 1", "'former_size': 4", CS_INVALID, "size"},
        {VOLUME, recode_volume, "'target_id': 5", "'target_id': 0", CS_INVALID, "target_id"},
        {VOLUME, recode_volume, "'segments': 3", "'segments': 0", CS_INVALID, "extents[1]"},
        {VOLUME, recode_volume, "'start': 9", "'start': 9223372036854775807", CS_INVALID, "extents[0]"},
        {VOLUME, recode_volume, "'extents': [", "'extents': [], 'x': [", CS_INVALID, "size"},
        {VOLUME, recode_volume, "true}]",
         "true}, {'disk': " ID1 ", 'start': 0, 'segments': 1, 'fresh': false}]", CS_INVALID, "not last"},
        {VOLUME, recode_volume, "'stripe': 1", "'stripe': 2", CS_INVALID, "rows"},
        {GROUP, recode_group, "'version': 1", "'version': 2", CS_UNSUPPORTED, "version"},
        {GROUP, recode_group, ID3, ID1, CS_INVALID, "two members on one disk"},
        {GROUP, recode_group, "'parity': [", "'parity': [], 'x': [", CS_INVALID, "must each have a member"},
        {GROUP, recode_group, "'log_segments': 2", "'log_segments': 1", CS_INVALID, "impossible"},
        {GROUP, recode_group, "'slot': 1", "'slot': 2", CS_INVALID, "impossible"},
        {GROUP, recode_group, "'start': 4", "'start': 38", CS_INVALID, "impossible"},
        {REPORT, recode_report, "'missing'", "'away'", CS_INVALID, "groups[0]"},
        {ASSIGNMENT, recode_assignment, "'revision': 7", "'revision': -7", CS_INVALID, "volumes[0]"},
        {ASSIGNMENT, recode_assignment, "'version': 1", "'version': 2", CS_UNSUPPORTED, "disks[0]"},
        {ASSIGNMENT, recode_assignment, "'volumes'", "'volume'", CS_INVALID, "volumes"},
        {REPORT, recode_report, "h1:7001", "h1:7001/x", CS_INVALID, "address"},
        {REPORT, recode_report, "'offset': 20", "'offset': 9223372036854775807", CS_INVALID, "unreadable[1]"},
        {REPORT, recode_report, "'running': true", "'running': 1", CS_INVALID, "scrub"},
        {REPORT, recode_report, "'disks': [", "'disks': [7, ", CS_INVALID, "disks[0]"},
    };

    (void)state;
    for (size_t i = 0; i < CS_COUNT(cases); i++) {
        json_auto_t *json = parse(cases[i].text, cases[i].from, cases[i].to);
        struct cs_error error;

        assert_null(cases[i].recode(json, &error));
        assert_error(&error, cases[i].code, cases[i].words);
    }
}

static void the_number_of_extents_is_bounded(void **state)
{
    json_auto_t *json = parse(VOLUME, "", "");
    json_t *extents = json_object_get(json, "extents");
    struct cs_error error;

    (void)state;
    while (json_array_size(extents) < CS_EXTENTS_MAX)
        json_array_append(extents, json_array_get(extents, 1));

    json_auto_t *again = recode_volume(json, &error);

    assert_true(json_equal(json, again));
    json_array_append(extents, json_array_get(extents, 1));
    assert_null(recode_volume(json, &error));
    assert_error(&error, CS_INVALID, "more than 1024");
}

static void fresh_extents_are_never_served(void **state)
{
    struct extent extents[] = {{.segments = 2, .fresh = true}, {.segments = 3, .fresh = true}};
    struct volume_record volume = {.size = 4 * CS_SEGMENT_BYTES, .extents = extents, .extent_count = 2};

    (void)state;
    assert_int_equal(volume_record_served_size(&volume), 0);
    extents[0].fresh = false;
    assert_int_equal(volume_record_served_size(&volume), 2 * CS_SEGMENT_BYTES);
    volume.former_size = CS_SEGMENT_BYTES + CS_VOLUME_UNIT;
    assert_int_equal(volume_record_served_size(&volume), volume.former_size);
    assert_true(volume_record_has_fresh(&volume));
    extents[1].fresh = false;
    volume.former_size = 0;
    assert_int_equal(volume_record_served_size(&volume), volume.size);
    assert_false(volume_record_has_fresh(&volume));
}

static void a_deleted_volume_may_have_lost_its_extents(void **state)
{
    json_auto_t *json =
        parse(VOLUME, "'deleting': false, 'extents': [", "'deleting': true, 'extents': [], 'x': [");
    struct cs_error error;
    json_auto_t *again = recode_volume(json, &error);

    (void)state;
    assert_done(again ? 0 : -1, error);
}

static void a_problem_that_is_not_utf8_still_arrives(void **state)
{
    struct disk_report disk = {.problem = "\xff caf\xc3\xa9 cut\xe2\x82"};
    struct host_report sent = {
        .name = "h1", .address = "h1:1", .portal = "h1:2", .disks = &disk, .disk_count = 1};
    json_auto_t *json = host_report_to_json(&sent);
    CS_AUTO(host_report) got = {0};
    struct cs_error error;

    (void)state;
    assert_done(host_report_from_json(json, &got, &error), error);
    assert_string_equal(got.disks[0].problem, "? caf\xc3\xa9 cut??");
    assert_true(cs_id_is_zero(&got.disks[0].scrub.id));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_field_survives_and_unknown_ones_are_ignored),
        cmocka_unit_test(a_field_of_the_wrong_type_is_named),
        cmocka_unit_test(nonsense_is_refused),
        cmocka_unit_test(the_number_of_extents_is_bounded),
        cmocka_unit_test(fresh_extents_are_never_served),
        cmocka_unit_test(a_deleted_volume_may_have_lost_its_extents),
        cmocka_unit_test(a_problem_that_is_not_utf8_still_arrives),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
