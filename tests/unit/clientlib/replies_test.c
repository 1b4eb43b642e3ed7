#include "clientlib/replies.h"

#include "clientlib/scoped.h"
#include "tests/unit/refusal.h"

static json_t *volume_with(const char *key, json_t *value)
{
    json_t *volume =
        json_pack("{s:s, s:s, s:i, s:s, s:s, s:i, s:[s, s]}", "name", "v", "id", "1", "size", 4096, "state",
                  "hibernating", "protect", "local", "created", 1, "disks", "d1", "d2");

    json_object_set_new(volume, key, value);
    return volume;
}

static void what_a_later_master_adds_is_passed_on(void **state)
{
    struct cs_error error;
    SCOPED_RESULT struct coldstore_volume_info *volume =
        volume_of_reply(volume_with("new", json_true()), &error);

    (void)state;
    assert_non_null(volume);
    assert_string_equal(volume->state, "hibernating");
    assert_non_null(strstr(volume->json, "\"new\":true"));
    assert_string_equal(volume->disks[1], "d2");
    assert_null(volume->disks[2]);
    assert_string_equal(volume->service, "");
    assert_null(volume->parity_disks[0]);
    assert_null(volume->unreadable[0]);
}

static void lists_nest(void **state)
{
    struct cs_error error;
    json_t *damaged = volume_with("unreadable", json_pack("[{s:i, s:i}]", "offset", 512, "length", 1024));
    SCOPED_RESULT struct coldstore_volume_info **volumes =
        volumes_of_reply(json_pack("{s:[o, o]}", "volumes", volume_with("x", json_null()), damaged), &error);

    (void)state;
    assert_non_null(volumes);
    assert_int_equal(volumes[1]->unreadable[0]->length, 1024);
    assert_null(volumes[1]->unreadable[1]);
    assert_null(volumes[2]);
}

static void a_malformed_reply_is_refused(void **state)
{
    struct cs_error error;

    (void)state;
    assert_null(volume_of_reply(volume_with("size", json_integer(-1)), &error));
    assert_error(&error, CS_FAILED, "cannot understand the Master: \"size\"");
    assert_null(volume_of_reply(volume_with("disks", json_pack("[i]", 1)), &error));
    assert_error(&error, CS_FAILED, "must list strings");
    assert_null(volume_of_reply(volume_with("unreadable", json_pack("[i]", 1)), &error));
    assert_error(&error, CS_FAILED, "\"unreadable\"");
    assert_null(disks_of_reply(json_object(), &error));
    assert_error(&error, CS_FAILED, "\"disks\" is missing");
}

static json_t *status_with_rebuild(json_t *rebuild)
{
    return json_pack("{s:s, s:s, s:i, s:b, s:i, s:i, s:i, s:i, s:i, s:i, s:i, s:n, s:o}", "health", "ok",
                     "master", "m1", "epoch", 1, "settled", true, "unprotected_bytes", 0, "capacity_bytes", 0,
                     "free_bytes", 0, "repaired_blocks", 0, "disk_count", 0, "disks_online", 0,
                     "volume_count", 0, "code", "rebuild", rebuild);
}

static void a_rebuild_is_there_or_null(void **state)
{
    struct cs_error error;
    json_t *rebuild = json_pack("{s:i, s:i, s:i, s:i, s:i}", "groups", 1, "done_bytes", 2, "total_bytes", 3,
                                "waiting_for_room", 4, "waiting_for_delay", 5);
    SCOPED_RESULT struct coldstore_status *busy = status_of_reply(status_with_rebuild(rebuild), &error);
    SCOPED_RESULT struct coldstore_status *idle = status_of_reply(status_with_rebuild(json_null()), &error);

    (void)state;
    assert_non_null(busy);
    assert_non_null(idle);
    assert_int_equal(busy->rebuild->total_bytes, 3);
    assert_int_equal(busy->rebuild->waiting_for_room, 4);
    assert_null(idle->rebuild);
    assert_string_equal(idle->code, "");
    assert_null(status_of_reply(status_with_rebuild(json_object()), &error));
    assert_error(&error, CS_FAILED, "\"rebuild\"");
}

static void a_group_that_was_not_checked_says_why(void **state)
{
    struct cs_error error;
    SCOPED_RESULT struct coldstore_verify_info *found = verification_of_reply(
        json_pack("{s:b, s:i, s:i, s:i, s:i, s:[{s:s, s:s}]}", "consistent", false, "members_checked", 0,
                  "mismatched_blocks", 0, "repaired_blocks", 0, "bytes_exchanged", 0, "unchecked", "group",
                  "1", "problem", "its host is down"),
        &error);

    (void)state;
    assert_non_null(found);
    assert_false(found->consistent);
    assert_string_equal(found->problem, "its host is down");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(what_a_later_master_adds_is_passed_on), cmocka_unit_test(lists_nest),
        cmocka_unit_test(a_malformed_reply_is_refused),          cmocka_unit_test(a_rebuild_is_there_or_null),
        cmocka_unit_test(a_group_that_was_not_checked_says_why),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
