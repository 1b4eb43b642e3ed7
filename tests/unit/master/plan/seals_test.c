#include "master/plan/seals.h"

#include "tests/unit/support/archive_sample.h"

static enum cs_code seal(struct cluster *cluster, const char *name, uint64_t sealed, uint64_t until)
{
    struct seal wanted = {.sealed = sealed, .locked_until = until};
    struct volume_records next = {0};
    struct cs_error error = {0};

    cs_format(wanted.name, sizeof wanted.name, SERVICE ".%s", name);
    seals_plan(cluster, SERVICE, &wanted, lease_of(cluster)->append_only, &next, &error);
    put_all(cluster, &next);
    return error.code;
}

static bool may_delete(const struct cluster *cluster, const char *name, struct deletion deletion)
{
    return seals_check_deletion(cluster, named(cluster, name), &deletion, CS_IGNORED) == 0;
}

static bool may_create(const struct cluster *cluster, const char *name)
{
    struct creation creation = {.service = SERVICE,
                                .protect_given = true,
                                .holder = HOLDER,
                                .append_only = lease_of(cluster)->append_only};
    CS_FREED char *full = cs_sprintf(SERVICE ".%s", name);

    return seals_check_creation(cluster, &creation, full, CS_IGNORED) == 0;
}

static void seals_and_locks_only_rise_and_cover_all_copies_of_a_log(void **state)
{
    CS_AUTO(cluster) cluster = archive_sample();

    (void)state;
    assert_int_equal(seals_check_old_writer(&cluster, SERVICE, CS_IGNORED), 0);
    assert_int_equal(seal(&cluster, "c1-0", 5000, 100), CS_OK);
    assert_int_equal(seal(&cluster, "c1-1", 10, 10), CS_OK);
    assert_int_equal(named(&cluster, "c1-1")->record.sealed, 5000);
    assert_int_equal(named(&cluster, "c1-1")->record.locked_until, 100);
    assert_int_equal(seals_check_old_writer(&cluster, SERVICE, CS_IGNORED), -1);
    assert_int_equal(seal(&cluster, "d1", SEALED_FOR_GOOD, 0), CS_OK);
    assert_int_equal(named(&cluster, "d1")->record.sealed, CS_SEGMENT_BYTES);
    assert_int_equal(named(&cluster, "d2")->record.sealed, 0);
}

static void a_lock_stops_every_deletion_until_it_ends(void **state)
{
    CS_AUTO(cluster) cluster = archive_sample();

    (void)state;
    seal(&cluster, "d1", 1, 100);
    assert_false(may_delete(&cluster, "d1", (struct deletion){true, true, 99}));
    assert_true(may_delete(&cluster, "d1", (struct deletion){.now = 100}));
    assert_true(may_delete(&cluster, "d2", (struct deletion){.now = 99}));

    cluster.lineage.origin++; /* a rescue has lost what the last writer said */
    assert_false(may_delete(&cluster, "d2", (struct deletion){.force = true, .now = 99}));
    assert_false(may_delete(&cluster, "d2", (struct deletion){.now = 100}));
    assert_true(may_delete(&cluster, "d2", (struct deletion){.force = true, .now = 100}));
}

static void an_appender_can_put_nothing_before_or_beside_what_is_sealed(void **state)
{
    CS_AUTO(cluster) cluster = archive_sample();

    (void)state;
    assert_false(may_create(&cluster, "a00000f.1-0"));
    lease_of(&cluster)->append_only = true;
    assert_true(may_create(&cluster, "d3") && may_create(&cluster, "a00000f.1-0"));
    assert_false(may_create(&cluster, "c2-0") || may_create(&cluster, "c1-2") ||
                 may_create(&cluster, "repair"));
    assert_false(seals_allow_appending(&cluster, named(&cluster, "c1-0")));

    add_volume(&cluster, "a00000f.2-0", 3);
    assert_int_equal(seal(&cluster, "a00000f.2-0", 100, 0), CS_OK);
    assert_false(may_create(&cluster, "a00000f.2-1") || may_create(&cluster, "a00000f.1-0"));
    assert_true(seals_allow_appending(&cluster, named(&cluster, "a00000f.2-0")));
    add_volume(&cluster, "a00000f.3-0", 3);
    assert_false(seals_allow_appending(&cluster, named(&cluster, "a00000f.2-0")));
    assert_int_equal(seal(&cluster, "a00000f.2-0", 200, 0), CS_DENIED);
}

static void an_appender_finds_sealed_what_a_killed_writer_may_have_committed(void **state)
{
    CS_AUTO(cluster) cluster = archive_sample();
    struct volume_records next = {0};

    (void)state;
    seals_plan_handover(&cluster, SERVICE, true, &next);
    assert_int_equal(next.count, 0);
    lease_of(&cluster)->sealed = false;
    seals_plan_handover(&cluster, SERVICE, true, &next);
    put_all(&cluster, &next);
    assert_false(seals_allow_appending(&cluster, named(&cluster, "d1")));
}

static void an_appender_changes_neither_the_epoch_nor_the_note(void **state)
{
    struct lease lease = {.record = {SERVICE, 5, .seconds = 1, .note = "the owner's"}};
    struct lease_record wanted = {SERVICE, .holder = HOLDER, .seconds = 1, .append_only = true};

    (void)state;
    for (uint64_t serial = 1; serial <= 2; serial++) {
        CS_COPY(wanted.note, "a lie");
        wanted.note_serial = serial;
        assert_int_equal(lease_grant(&lease, &wanted, 0, 9000, CS_IGNORED), 0);
        assert_int_equal(wanted.epoch, 5);
        assert_string_equal(wanted.note, "the owner's");
        lease.record = wanted;
    }
}

static void the_next_owner_cannot_confirm_the_summary_of_an_appender(void **state)
{
    struct lease lease = {.record = {SERVICE, 5, .seconds = 1, .append_only = true, .summarized = true}};

    (void)state;
    for (int append_only = 0; append_only < 2; append_only++) {
        struct lease_record wanted = {SERVICE, .holder = HOLDER, .seconds = 1, .append_only = append_only};

        assert_int_equal(lease_grant(&lease, &wanted, 0, 9000, CS_IGNORED), 0);
        assert_int_equal(wanted.was_summarized, append_only);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(seals_and_locks_only_rise_and_cover_all_copies_of_a_log),
        cmocka_unit_test(a_lock_stops_every_deletion_until_it_ends),
        cmocka_unit_test(an_appender_can_put_nothing_before_or_beside_what_is_sealed),
        cmocka_unit_test(an_appender_finds_sealed_what_a_killed_writer_may_have_committed),
        cmocka_unit_test(an_appender_changes_neither_the_epoch_nor_the_note),
        cmocka_unit_test(the_next_owner_cannot_confirm_the_summary_of_an_appender),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
