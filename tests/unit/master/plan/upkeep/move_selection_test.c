/* Which volumes move, where to, and what the operator is told. */
#include "master/plan/upkeep/move_selection.h"

#include "master/api/views/task_views.h"
#include "master/plan/upkeep/code_change.h"
#include "master/plan/upkeep/disk_lifecycle.h"
#include "tests/unit/support/master_fleet.h"
#include "tests/unit/unit.h"

static void run_to_the_end(struct fleet *fleet)
{
    for (int round = 0; fleet_round(fleet); round++)
        assert_true(round < 20000);
}

static void run_until(struct fleet *fleet, const struct volume *volume, enum move_stage stage)
{
    for (int round = 0; volume->record.move.stage != stage; round++) {
        assert_true(round < 20);
        fleet_round(fleet);
    }
    fleet_report(fleet);
}

static void set_code(struct fleet *fleet, unsigned data, unsigned parity)
{
    struct code_change change;
    struct cs_error error;

    assert_done(code_change_plan(&fleet->cluster, (struct code){data, parity}, false, &change, &error),
                error);
    fleet->cluster.policy = policy_with_code(&fleet->cluster.policy, (struct code){data, parity});
}

static void assert_code_refused(struct fleet *fleet, unsigned data, unsigned parity, enum cs_code code,
                                const char *words)
{
    struct code_change change;
    struct cs_error error;

    assert_int_equal(code_change_plan(&fleet->cluster, (struct code){data, parity}, false, &change, &error),
                     -1);
    assert_error(&error, code, words);
}

static void assert_stays(const struct fleet *fleet, const struct disk *disk, enum cs_code code,
                         const char *words)
{
    CS_AUTO(retirement_plan) plan = {0};
    struct cs_error error;

    assert_int_equal(disk_plan_retirement(&fleet->cluster, disk, &plan, &error), -1);
    assert_error(&error, code, words);
}

static void fill(struct fleet *fleet, unsigned percent)
{
    uint64_t each = fleet_free(fleet) * percent / 100 / 10;

    for (unsigned i = 0; i < 10; i++)
        fleet_create(fleet, each, PROTECTED(i % 2 ? PROTECT_SYNC : PROTECT_DEFERRED, .stripe = i ? 1 : 4));
}

static void assert_takes_code(struct fleet *fleet, unsigned data, unsigned parity)
{
    set_code(fleet, data, parity);
    assert_status(fleet, "settled", "false");
    assert_problem(fleet, "yet to be replaced with code");

    CS_AUTO(status_scope) scope = scope_of_cluster(&fleet->cluster);
    json_auto_t *tasks = view_tasks(&fleet->cluster, &scope, 10);

    assert_field(json_incref(json_array_get(tasks, 0)), "kind", "'move'");
    run_to_the_end(fleet);
    assert_status(fleet, "problems", "[]");
    assert_status(fleet, "settled", "true");
    assert_status(fleet, "tasks", "[]");
    foreach (const struct group *group, IN_INDEX(&fleet->cluster.groups))
        assert_true(group->record.data == data && group->record.parity == parity);
    foreach (const struct volume *volume, IN_INDEX(&fleet->cluster.volumes))
        assert_in_range(volume->record.extent_count, 1, 200);
}

enum {
    DISK = 60000 /* segments */
};

static void a_cluster_whose_disks_are_all_in_groups_takes_a_stronger_code(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(4, 2, 4, 12, DISK);

    (void)state;
    fill(&fleet, 80);
    assert_takes_code(&fleet, 8, 3);
}

static void a_full_cluster_takes_a_wider_code_once_disks_are_added(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(4, 2, 3, 7, DISK);
    struct cluster *cluster = &fleet.cluster;

    (void)state;
    fill(&fleet, 95);
    sample_host(cluster, "h4", "");
    for (unsigned i = 0; i < 5; i++)
        sample_disk(cluster, cluster->hosts.items[i < 3 ? 3 : i - 2], DISK);
    assert_takes_code(&fleet, 8, 3);
}

static void a_code_that_cannot_work_is_refused(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(4, 2, 3, 7, SMALL_DISK);
    struct host_record old = fleet_host(&fleet, "h2")->record;

    (void)state;
    fleet_create(&fleet, 200, DEFAULTS);
    assert_code_refused(&fleet, 8, 3, CS_FULL, "needs 11 disks, and 7 are in service");
    assert_code_refused(&fleet, 1, 4, CS_FULL, "the volumes would take");
    assert_code_refused(&fleet, 4, 1, CS_BUSY, "would survive only 1");
    fleet.cluster.policy.spin.max_spinning = 4;
    assert_code_refused(&fleet, 3, 3, CS_INVALID, "5 disks spinning");
    fleet.cluster.policy.spin.max_spinning = 0;
    old.disk_format = CS_DISK_FORMAT_FIRST;
    cluster_put_host(&fleet.cluster, &old);
    assert_code_refused(&fleet, 3, 3, CS_UNSUPPORTED, "0.1 that host h2 runs");
}

static void no_move_begins_while_a_host_could_misread_it(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(0, 0, 2, 2, SMALL_DISK);
    const struct volume *volume = fleet_create(&fleet, 10, DEFAULTS);
    const struct disk *disk = cluster_first_disk(&fleet.cluster, volume);
    struct host_record record = fleet_host(&fleet, "h2")->record;

    (void)state;
    record.disk_format = CS_DISK_FORMAT_FIRST;
    cluster_put_host(&fleet.cluster, &record);
    fleet_set_retirement(&fleet, disk, RETIREMENT_ORDERED);
    fleet_settle(&fleet);
    assert_int_equal(volume->record.revision, 2);
    assert_problem(&fleet, "moving a volume needs");

    record.disk_format = CS_DISK_FORMAT_NEWEST;
    cluster_put_host(&fleet.cluster, &record);
    run_until(&fleet, volume, MOVE_COPYING);
    assert_field(volume_record_to_json(&volume->record), "version", "2");
    fleet_settle(&fleet);
    assert_field(volume_record_to_json(&volume->record), "version", "1");
    assert_shown(&fleet, volume, "host", "'h2'");
    assert_int_equal(disk->record.state, DISK_EXPIRED);
}

static void a_piece_stays_in_its_old_group_while_the_new_one_lacks_a_member(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(2, 1, 3, 6, SMALL_DISK);
    const struct volume *volume = fleet_create(&fleet, 10, DEFAULTS);

    (void)state;
    set_code(&fleet, 3, 2);
    run_until(&fleet, volume, MOVE_COPYING);
    fleet_pull(&fleet, cluster_group_of(&fleet.cluster, &volume->record.move.other)->disks[4]);
    fleet_settle(&fleet);
    assert_int_equal(volume->record.move.stage, MOVE_COPYING);
    index_clear(&fleet.pulled);
    fleet.pulled = index_like(&fleet.cluster.disks);
    fleet_settle(&fleet);
    assert_int_equal(fleet_group_of(&fleet, volume)->record.parity, 2);
}

static void a_large_local_volume_moves_in_pieces_that_join_again(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(0, 0, 1, 3, LARGE_DISK);
    const struct volume *volume = fleet_create(&fleet, LARGE_DISK / 10, DEFAULTS);

    (void)state;
    fleet_set_retirement(&fleet, fleet_disk(&fleet, "d1"), RETIREMENT_ORDERED);
    run_until(&fleet, volume, MOVE_SWITCHED);
    assert_int_equal(volume->record.extent_count, 2);
    fleet_grow(&fleet, volume, LARGE_DISK / 10 + 5);
    fleet_settle(&fleet);
    assert_shown(&fleet, volume, "disks", "['d2']");
    assert_in_range(volume->record.extent_count, 1, 3);
    assert_int_equal(fleet_disk(&fleet, "d2")->space.free_segments, LARGE_DISK - LARGE_DISK / 10 - 5);
}

static void a_volume_that_is_deleted_on_its_way_frees_both_places(void **state)
{
    (void)state;
    for (enum move_stage stage = MOVE_CLEARING; stage <= MOVE_RELEASING; stage++) {
        CS_AUTO(fleet) fleet = fleet_of(0, 0, 1, 2, SMALL_DISK);
        const struct volume *volume = fleet_create(&fleet, 10, DEFAULTS);

        fleet_set_retirement(&fleet, fleet_disk(&fleet, "d1"), RETIREMENT_ORDERED);
        run_until(&fleet, volume, stage);
        sample_put(&fleet.cluster, volume_plan_delete(&fleet.cluster, volume));
        assert_int_equal(volume->record.extent_count, 2);
        fleet_settle(&fleet);
        foreach (const struct disk *disk, IN_INDEX(&fleet.cluster.disks))
            assert_int_equal(disk->space.taken_count, 0);
    }
}

static void only_what_cannot_be_read_stays_behind(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(0, 0, 1, 2, SMALL_DISK);
    const struct volume *volume = fleet_create(&fleet, 10, DEFAULTS);
    const struct disk *failing = fleet_disk(&fleet, "d1");

    (void)state;
    fleet_set_retirement(&fleet, failing, RETIREMENT_ORDERED);
    run_until(&fleet, volume, MOVE_COPYING);
    said_of_volume(volume)->move = (struct move_report){volume->record.move.since, .copied = 4,
                                                        .damaged = true, .problem = "a block is lost"};
    fleet_maintain(&fleet);
    assert_problem(&fleet, "has failed: a block is lost");
    fleet_wait(&fleet, 5);
    assert_int_equal(failing->space.taken_count, 1);
    assert_memory_equal(failing->space.taken, (&(struct run){4, 1}), sizeof(struct run));
    fleet_wait(&fleet, 600);
    assert_int_equal(failing->record.state, DISK_EXPIRED);
    assert_int_equal(volume->record.extent_count, 3);
}

static void the_copies_of_a_local_archive_stay_apart(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(0, 0, 1, 2, SMALL_DISK);
    struct cluster *cluster = &fleet.cluster;
    const struct disk *first = fleet_disk(&fleet, "d1");

    (void)state;
    for (unsigned i = 0; i < 8; i++) {
        const struct disk *disk = i ? first : fleet_disk(&fleet, "d2");
        struct volume_record record = volume_record_copy(&sample_volume(cluster, disk, i, 1)->record);

        CS_COPY(record.service, "archive.a");
        record.stripe = 1;
        sample_put(cluster, record);
    }
    assert_stays(&fleet, first, CS_FULL, "apart from the other copies");
    sample_disk(cluster, first->host, SMALL_DISK);
    fleet_set_retirement(&fleet, first, RETIREMENT_ORDERED);
    fleet_settle(&fleet);
    assert_int_equal(fleet_disk(&fleet, "d3")->volumes.count, 7);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_cluster_whose_disks_are_all_in_groups_takes_a_stronger_code),
        cmocka_unit_test(a_full_cluster_takes_a_wider_code_once_disks_are_added),
        cmocka_unit_test(a_code_that_cannot_work_is_refused),
        cmocka_unit_test(no_move_begins_while_a_host_could_misread_it),
        cmocka_unit_test(a_piece_stays_in_its_old_group_while_the_new_one_lacks_a_member),
        cmocka_unit_test(a_large_local_volume_moves_in_pieces_that_join_again),
        cmocka_unit_test(a_volume_that_is_deleted_on_its_way_frees_both_places),
        cmocka_unit_test(only_what_cannot_be_read_stays_behind),
        cmocka_unit_test(the_copies_of_a_local_archive_stay_apart),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
