#include "master/plan/archive_condition.h"

#include "tests/unit/support/archive_sample.h"

static struct archive *archive_of(const struct cluster *cluster)
{
    return cluster->archives.items[0];
}

static struct archive_condition condition_of(const struct cluster *cluster)
{
    return archive_condition_of(cluster, archive_of(cluster));
}

static struct repair next_repair(const struct cluster *cluster)
{
    struct repair repair = {0};

    archive_plan_repair(cluster, archive_of(cluster), 1, &repair);
    return repair;
}

static void rot(const struct cluster *cluster, const char *name)
{
    cs_ranges_add(&said_of_volume(named(cluster, name))->unreadable, 4096, 4096);
}

static void delete_by_hand(struct cluster *cluster, const char *name)
{
    sample_put(cluster, volume_plan_delete(cluster, named(cluster, name)));
    archive_record_add_deleted(&archive_of(cluster)->record,
                               &(struct deleted_volume){archive_volume_parse(name), CS_MIB, PROTECT_LOCAL});
}

static void a_damaged_volume_is_replaced_away_from_its_copy_and_keeps_its_lock(void **state)
{
    CS_AUTO(cluster) cluster = archive_sample();
    struct volume_records next = {0};

    (void)state;
    assert_int_equal(next_repair(&cluster).kind, REPAIR_NONE);
    named(&cluster, "d1")->record.locked_until = 77;
    rot(&cluster, "d1");
    assert_int_equal(condition_of(&cluster).short_bytes, 1000);
    assert_true(archive_can_spare(&cluster, named(&cluster, "d1")));

    CS_AUTO(repair) repair = next_repair(&cluster);

    assert_int_equal(repair.kind, REPAIR_COPY);

    const struct volume *successor = sample_put(&cluster, volume_record_copy(&repair.record));

    assert_ptr_not_equal(cluster_first_disk(&cluster, successor), disk_numbered(&cluster, 2));
    assert_int_equal(next_repair(&cluster).kind, REPAIR_DISCARD); /* as the next Master would find it */
    archive_plan_replacement(&cluster, successor, repair.name, false, &next);
    put_all(&cluster, &next);
    assert_ptr_equal(named(&cluster, "d1"), successor);
    assert_int_equal(successor->record.locked_until, 77);
    assert_int_equal(successor->record.sealed, successor->record.size);
    assert_int_equal(condition_of(&cluster).short_bytes, 0);
}

static void assert_obstacle(const struct cluster *cluster, const char *words)
{
    CS_AUTO(repair) repair = next_repair(cluster);

    assert_int_equal(repair.kind, REPAIR_NONE);
    assert_non_null(strstr(repair.obstacle, words));
}

static void nothing_is_replaced_without_a_sound_copy_and_a_current_map(void **state)
{
    CS_AUTO(cluster) cluster = archive_sample();

    (void)state;
    rot(&cluster, "d1");
    lease_of(&cluster)->summarized = false;
    assert_obstacle(&cluster, "left no map");
    assert_false(archive_can_spare(&cluster, named(&cluster, "d1")));
    lease_of(&cluster)->summarized = true;
    rot(&cluster, "d2");
    assert_obstacle(&cluster, "no other copy");
    assert_false(archive_can_spare(&cluster, named(&cluster, "d1")));
    assert_int_equal(condition_of(&cluster).doubtful_bytes, 1000);
}

static void deletions_are_a_shortage_and_then_a_loss(void **state)
{
    CS_AUTO(cluster) cluster = archive_sample();

    (void)state;
    delete_by_hand(&cluster, "d1");
    delete_by_hand(&cluster, "c1-0");
    assert_int_equal(condition_of(&cluster).short_bytes, 1000);
    assert_int_equal(condition_of(&cluster).short_logs, 1);
    assert_false(condition_of(&cluster).lacks_log);
    delete_by_hand(&cluster, "c1-1");
    assert_true(condition_of(&cluster).lacks_log);
    add_volume(&cluster, "d3", 3);
    delete_by_hand(&cluster, "d2");
    assert_int_equal(condition_of(&cluster).lost_bytes, 1000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_damaged_volume_is_replaced_away_from_its_copy_and_keeps_its_lock),
        cmocka_unit_test(nothing_is_replaced_without_a_sound_copy_and_a_current_map),
        cmocka_unit_test(deletions_are_a_shortage_and_then_a_loss),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
