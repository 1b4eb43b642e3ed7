#include "clientlib/scoped.h"
#include "common/records/geometry.h"
#include "tests/unit/refusal.h"
#include "tests/unit/scratch.h"
#include "tests/unit/support/archive_rig.h"

static bool opens_with(struct rig *rig, const char *cache, const char *password)
{
    rig_open(rig, cache, password);

    SCOPED_RESULT struct coldstore_snapshot_info **list =
        coldstore_archive_snapshots(rig->archive, public_error(&rig->error));

    if (!list)
        assert_error(&rig->error, CS_DENIED, "wrong password");
    return list;
}

/* Each scrypt takes a fifth of a second, so the kills are some steps apart. */
static void after_a_kill_exactly_one_password_holds(void **state)
{
    CS_AUTO(rig) rig = {.cluster = {.disk_count = 4, .disk_bytes = 8 * CS_MIB, .volume_bytes = CS_MIB}};
    const char *passwords[] = {"old", "new"};
    size_t current = 0;

    (void)state;
    make_noise("tree/file", 10000, 1, 0);
    rig_create(&rig, "parity", passwords[current]);
    rig_put(&rig, "tree");
    copy_cache("cache", "elsewhere");
    for (int steps = 7, result = -1; result < 0; steps += 7) {
        rig.cluster.steps_to_kill = (uint64_t)steps;
        result =
            coldstore_archive_change_password(rig.archive, passwords[!current], public_error(&rig.error));
        rig.cluster.steps_to_kill = 0;

        bool has_changed = !opens_with(&rig, "cache", passwords[current]);

        assert_true(has_changed || result < 0);
        current ^= has_changed;
        assert_true(!has_changed || opens_with(&rig, "cache", passwords[current]));
    }
    assert_false(opens_with(&rig, "elsewhere", passwords[!current]));
    assert_true(opens_with(&rig, "elsewhere", passwords[current]));
    rig_assert_restores(&rig, "tree");
}

int main(void)
{
    const struct CMUnitTest tests[] = {scratch_test(after_a_kill_exactly_one_password_holds)};

    rig_prefer_memory();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
