/* Which puts go to a row set, what becomes of its rest, and how it is read. */
#include "common/base/memory.h"
#include "tests/unit/scratch.h"
#include "tests/unit/support/archive_rig.h"

#define WIDE(bytes_of_a_disk)                \
    {                                        \
        .cluster = {                         \
            .disk_count = 5,                 \
            .disk_bytes = (bytes_of_a_disk), \
            .volume_bytes = 6 * CS_MIB,      \
            .segment_bytes = 512 * CS_KIB,   \
            .row_width = 4,                  \
            .row_segments = 12               \
        }                                    \
    }

static unsigned row_volumes(const struct rig *rig)
{
    unsigned count = 0;

    for (size_t i = 0; i < rig->cluster.volume_count; i++)
        count += rig->cluster.volumes[i].row != 0;
    return count;
}

static void width_follows_the_need_and_a_row_set_is_used_up(void **state)
{
    CS_AUTO(rig) rig = WIDE(64 * CS_MIB);

    (void)state;
    make_noise("small/file", CS_MIB, 1, 0);
    make_noise("large/file", 6 * CS_MIB, 2, 0);
    make_noise("large/file-edited", 6 * CS_MIB, 2, 1); /* its bases are on their way */
    make_noise("later/file", 8 * CS_MIB, 3, 0);
    make_noise("little/file", CS_MIB / 4, 4, 0);
    make_noise("last/file", 20 * CS_MIB, 5, 0);
    rig_create(&rig, "parity", NULL);
    rig_put(&rig, "small");
    assert_int_equal(row_volumes(&rig), 0);
    assert_true(rig_put(&rig, "large").written_bytes < 7 * CS_MIB);
    assert_int_equal(row_volumes(&rig), 4);

    unsigned rows = rig.cluster.wide_rows;

    rig_put(&rig, "little");
    assert_int_equal(rig.cluster.wide_rows, rows);
    rig_put(&rig, "later");
    assert_true(rig.cluster.wide_rows > rows);
    assert_int_equal(row_volumes(&rig), 4);
    rig.cluster.lost_row_odds = 1;
    rig_put(&rig, "last");
    assert_true(rig.cluster.lost_rows > 0);
    assert_int_equal(row_volumes(&rig), 8);
    remove_tree("cache");
    for (const char *const *name = (const char *[]){"small", "large", "little", "later", "last", NULL}; *name;
         name++)
        rig_assert_restores(&rig, *name);
    assert_int_equal(rig_check(&rig).problems, 0);
}

static void gc_keeps_or_empties_a_row_set_as_a_whole(void **state)
{
    CS_AUTO(rig) rig = WIDE(64 * CS_MIB);

    (void)state;
    make_noise("brief/file", 2 * CS_MIB + 400 * CS_KIB, 1, 0);
    make_noise("gone/file", 8 * CS_MIB, 2, 0);
    rig_create(&rig, "parity", NULL);
    rig_put(&rig, "brief");
    assert_int_equal(rig.cluster.wide_rows, 1);
    rig_gc(&rig);
    assert_int_equal(row_volumes(&rig), 4);
    rig_put(&rig, "gone");
    rig_remove(&rig, "gone");
    rig_gc(&rig);
    assert_int_equal(row_volumes(&rig), 0);
    rig_assert_restores(&rig, "brief");
}

static void a_full_cluster_gives_a_row_set_to_small_puts(void **state)
{
    CS_AUTO(rig) rig = WIDE(64 * CS_MIB);

    (void)state;
    rig.cluster.volume_bytes = 2 * CS_MIB + 512 * CS_KIB;
    rig.cluster.row_segments = 6; /* of which a gc needs a volume's worth */
    make_noise("large/file", 3 * CS_MIB, 1, 0);
    rig_create(&rig, "parity", NULL);
    rig_put(&rig, "large");
    rig.cluster.disk_bytes = 1;
    for (char name[] = "a"; *name < 'f'; ++*name) {
        CS_FREED char *path = cs_sprintf("%s/file", name);

        make_noise(path, CS_MIB, (uint64_t)*name, 0);
        rig_put(&rig, name);
        rig_assert_restores(&rig, name);
    }
    rig_assert_restores(&rig, "large");
}

static void a_row_set_streams_unless_the_budget_is_small(void **state)
{
    CS_AUTO(rig) rig = WIDE(64 * CS_MIB);

    (void)state;
    make_noise("large/file", 16 * CS_MIB, 1, 0);
    rig_create(&rig, "parity", NULL);
    rig_put(&rig, "large");
    rig_assert_restores(&rig, "large");
    assert_in_range(rig.cluster.link_reads, 32,
                    42); /* each segment is read ahead once, and none is spooled */

    rig.cluster.one_spins = true;
    memset(rig.cluster.asleep, true, sizeof rig.cluster.asleep);
    rig_assert_restores(&rig, "large");
    for (unsigned disk = 0; disk < rig.cluster.disk_count; disk++)
        assert_int_equal(rig.cluster.spin_ups[disk], disk < 4);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(width_follows_the_need_and_a_row_set_is_used_up),
        scratch_test(gc_keeps_or_empties_a_row_set_as_a_whole),
        scratch_test(a_full_cluster_gives_a_row_set_to_small_puts),
        scratch_test(a_row_set_streams_unless_the_budget_is_small),
    };

    rig_prefer_memory();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
