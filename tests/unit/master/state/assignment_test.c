#include "tests/unit/support/master_fleet.h"

#include <inttypes.h>

#include "tests/unit/support/random.h"

static void each_host_gets_what_its_part_needs(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(2, 1, 5, 4, SMALL_DISK);
    static const struct {
        const char *host;
        size_t volumes, groups, peers;
    } cases[] = {{"h1", 1, 1, 3}, {"h2", 0, 1, 3}, {"h3", 1, 1, 3}, {"h4", 0, 0, 0}, {"h5", 1, 1, 3}};

    (void)state;
    fleet.cluster.policy.parity_lag = 7;
    fleet.cluster.policy.staggered_rebuild = true;
    assert_shown(&fleet, fleet_create(&fleet, 10, (struct creation){.near_host = "h5"}), "parity_disks",
                 "['d3']");
    for (size_t i = 0; i < CS_COUNT(cases); i++) {
        CS_AUTO(assignment)
        assignment = cluster_assignment(&fleet.cluster, fleet_host(&fleet, cases[i].host));

        assert_int_equal(assignment.volume_count, cases[i].volumes);
        assert_int_equal(assignment.group_count, cases[i].groups);
        assert_int_equal(assignment.peer_count, cases[i].peers);
        assert_true(assignment.parity_lag_ms == 7000 && assignment.staggered_rebuild);
        for (size_t j = 0; j < assignment.peer_count; j++) {
            assert_string_not_equal(assignment.peers[j].name, cases[i].host);
            assert_int_equal(assignment.peers[j].disk_count, strcmp(assignment.peers[j].name, "h5") != 0);
        }
    }
}

static json_t *assignment_of(const struct cluster *cluster, const struct host *host)
{
    CS_AUTO(assignment) assignment = cluster_assignment(cluster, host);

    return assignment_to_json(&assignment);
}

/* By way of JSON, as a report and then as a stored record. `format` is 0 for an endpoint that names none. */
static void hear_format(struct cluster *cluster, const char *name, unsigned format)
{
    struct host_report sent = {.address = "127.0.0.1:1", .portal = "127.0.0.1:2", .disk_format = format};
    CS_AUTO(host_report) report = {0};
    struct cs_error error;

    CS_COPY(sent.name, name);

    json_auto_t *said = host_report_to_json(&sent);

    assert_int_equal(json_object_get(said, "disk_format") != NULL, format > 1);
    assert_done(host_report_from_json(said, &report, &error), error);

    struct host_record record = host_record_of(&report, NULL);
    json_auto_t *stored = host_record_to_json(&record);

    assert_done(host_record_from_json(stored, &record, &error), error);
    cluster_put_host(cluster, &record);
}

static void every_host_is_told_the_lowest_disk_format(void **state)
{
    static const struct {
        const char *host;
        unsigned says, lowest;
    } steps[] = {{"h1", 2, 2}, {"h2", 3, 2}, {"h3", 0, 1}, {"h4", 0, 1}, {"h3", 2, 1},
                 {"h4", 2, 2}, {"h2", 0, 1}, {"h5", 2, 1}, {"h2", 2, 2}};
    CS_AUTO(cluster) cluster = cluster_of(SAMPLE_EPOCH);
    struct assignment before = {0};
    struct cs_error error;

    (void)state;
    for (size_t i = 0; i < CS_COUNT(steps); i++) {
        CS_AUTO(assignment) now = {0};

        hear_format(&cluster, steps[i].host, steps[i].says);

        json_auto_t *json = assignment_of(&cluster, cluster.hosts.items[0]);

        assert_done(assignment_from_json(json, &now, &error), error);
        assert_int_equal(now.disk_format, steps[i].lowest);
        assert_int_equal(now.stamp.serial > before.stamp.serial, now.disk_format != before.disk_format);
        before = (struct assignment){.stamp = now.stamp, .disk_format = now.disk_format};
    }
}

static void a_master_of_the_release_holds_the_new_formats_back_as_a_host_does(void **state)
{
    CS_AUTO(cluster) cluster = cluster_of(SAMPLE_EPOCH);
    struct cs_error error;

    (void)state;
    assert_true(cluster_note_old_master(&cluster, "m2"));
    hear_format(&cluster, "h1", 2);
    hear_format(&cluster, "h2", 0);
    assert_int_equal(cluster_check_upgraded(&cluster, "it needs", &error), -1);
    assert_error(&error, CS_UNSUPPORTED, "Master m2");
    hear_format(&cluster, "h2", 2);
    assert_int_equal(cluster.disk_format, 1);

    uint64_t serial = cluster.serial;

    assert_true(cluster_note_old_master(&cluster, ""));
    assert_true(cluster.disk_format == 2 && cluster.serial > serial);
    assert_done(cluster_check_upgraded(&cluster, "it needs", &error), error);
    hear_format(&cluster, "h3", 0);
    assert_int_equal(cluster_check_upgraded(&cluster, "it needs", &error), -1);
    assert_error(&error, CS_UNSUPPORTED, "host h3");
}

/* `known` has each host's last assignment. */
static void check_serials(const struct cluster *cluster, json_t *known, uint64_t seed)
{
    for (size_t i = 0; i < cluster->hosts.count; i++) {
        const struct host *host = cluster->hosts.items[i];
        const json_t *before = json_object_get(known, host->record.name);
        json_t *now = assignment_of(cluster, host);

        if (json_equal(json_object_get(before, "serial"), json_object_get(now, "serial")) &&
            !json_equal(before, now))
            fail_msg("seed %" PRIu64 ": host %s is not told of a change", seed, host->record.name);
        json_object_set_new(known, host->record.name, now);
    }
}

/* Makes one change at a time, so that none can hide behind another. */
static void change_at_random(struct fleet *fleet, struct rng *rng)
{
    struct cluster *cluster = &fleet->cluster;
    struct host_record host =
        ((const struct host *)cluster->hosts.items[rng_below(rng, cluster->hosts.count)])->record;
    CS_AUTO(maintenance_step) step = {0};

    if (maintenance_next(cluster, cluster->districts[0], fleet->now, &step)) {
        fleet_apply(fleet, &step);
    } else if (rng_one_in(rng, 2) && cluster->groups.count > 0) {
        fleet_coordinate(fleet, cluster->groups.items[rng_below(rng, cluster->groups.count)]);
    } else if (rng_one_in(rng, 2)) {
        fleet_step_volumes(cluster);
    } else if (rng_one_in(rng, 2)) {
        fleet_try(fleet, 1 + rng_below(rng, 150), (struct creation){.near_host = "h8"},
                  &(struct cs_error){0});
    } else if (rng_one_in(rng, 3) && cluster->volumes.count > 0) {
        sample_put(cluster, volume_plan_delete(
                                cluster, cluster->volumes.items[rng_below(rng, cluster->volumes.count)]));
    } else if (rng_one_in(rng, 3)) {
        index_include(&fleet->pulled, cluster->disks.items[rng_below(rng, cluster->disks.count)]);
    } else {
        cs_format(host.address, sizeof host.address, "somewhere:%d", (int)rng_below(rng, 60000));
        cluster_put_host(cluster, &host);
    }
    fleet_report(fleet);
}

static void no_assignment_changes_without_its_serial(void **state)
{
    struct seeds seeds = seeds_to_try(10, 1000);

    (void)state;
    for (uint64_t seed = seeds.first; seed < seeds.end; seed++) {
        struct rng rng = {seed};
        CS_AUTO(fleet) fleet = fleet_of(3, 1, 8, 14, SMALL_DISK);
        json_auto_t *known = json_object();

        fleet.cluster.policy.rebuild_delay = 0;
        for (int step = 0; step < 150; step++) {
            change_at_random(&fleet, &rng);
            check_serials(&fleet.cluster, known, seed);
        }
    }
}

/* Changes */

/* What a host holds, and what the Master remembers of it. */
struct follower {
    struct assignment held;
    struct assignment_digest taken;
};

static void follower_clear(struct follower *follower)
{
    assignment_clear(&follower->held);
    assignment_digest_clear(&follower->taken);
}

/* Sends the host a change by way of JSON. Returns how many records that named. */
static size_t follow(struct follower *follower, const struct cluster *cluster, const struct host *host)
{
    CS_AUTO(assignment) sent = cluster_assignment(cluster, host);
    struct assignment_digest digest = assignment_digest_of(&sent);
    struct assignment received;
    struct cs_error error;

    assignment_reduce(&sent, &follower->taken, &digest);

    json_auto_t *json = assignment_to_json(&sent);

    assert_done(assignment_from_json(json, &received, &error), error);
    if (received.base > 0)
        assert_done(assignment_complete(&received, &follower->held, &error), error);
    follower_clear(follower);
    *follower = (struct follower){received, digest};
    return sent.disk_count + sent.volume_count + sent.group_count + sent.peer_count + sent.dropped_count;
}

/* With its lists as objects, since their order means nothing. */
static json_t *unordered(const struct assignment *assignment)
{
    static const char *const lists[][2] = {
        {"disks", "id"}, {"volumes", "id"}, {"groups", "id"}, {"peers", "name"}};
    json_t *json = assignment_to_json(assignment);

    for (size_t i = 0; i < CS_COUNT(lists); i++) {
        const json_t *list = json_object_get(json, lists[i][0]);
        json_t *by_key = json_object();

        for (size_t j = 0; j < json_array_size(list); j++)
            json_object_set(by_key, json_string_value(json_object_get(json_array_get(list, j), lists[i][1])),
                            json_array_get(list, j));
        assert_int_equal(json_object_size(by_key), json_array_size(list));
        json_object_set_new(json, lists[i][0], by_key);
    }
    return json;
}

static void changes_add_up_to_the_whole_assignment(void **state)
{
    struct seeds seeds = seeds_to_try(10, 1000);

    (void)state;
    for (uint64_t seed = seeds.first; seed < seeds.end; seed++) {
        struct rng rng = {seed};
        CS_AUTO(fleet) fleet = fleet_of(3, 1, 8, 14, SMALL_DISK);
        struct follower followers[8] = {0};

        fleet.cluster.policy.rebuild_delay = 0;
        foreach (struct host *host, IN_INDEX(&fleet.cluster.hosts))
            CS_COPY(host->record.address, "somewhere:1");
        for (int step = 0; step < 150; step++) {
            size_t number = rng_below(&rng, CS_COUNT(followers));
            const struct host *host = fleet.cluster.hosts.items[number];

            change_at_random(&fleet, &rng);
            follow(&followers[number], &fleet.cluster, host);

            CS_AUTO(assignment) whole = cluster_assignment(&fleet.cluster, host);
            json_auto_t *wanted = unordered(&whole);
            json_auto_t *held = unordered(&followers[number].held);

            if (!json_equal(wanted, held))
                fail_msg("seed %" PRIu64 ": host %s has another assignment", seed, host->record.name);
        }
        for (size_t i = 0; i < CS_COUNT(followers); i++)
            follower_clear(&followers[i]);
    }
}

static void a_new_volume_costs_one_record_however_many_there_are(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(2, 1, 1, 4, LARGE_DISK);
    CS_AUTO(follower) follower = {0};
    const struct host *host = fleet_host(&fleet, "h1");
    const struct volume *volume = NULL;

    (void)state;
    for (int i = 0; i < 50; i++)
        volume = fleet_create(&fleet, 1, DEFAULTS);
    assert_true(follow(&follower, &fleet.cluster, host) > 54);
    fleet_create(&fleet, 1, DEFAULTS);
    assert_int_equal(follow(&follower, &fleet.cluster, host), 1);
    fleet_delete(&fleet, volume);
    assert_int_equal(follow(&follower, &fleet.cluster, host), 1);
    assert_int_equal(follower.held.volume_count, 50);
}

static void a_change_of_another_assignment_is_refused(void **state)
{
    const struct assignment held = {.stamp = {SAMPLE_EPOCH, 7}, .host = "h1"};
    struct assignment changes[] = {{.stamp = {SAMPLE_EPOCH, 9}, .host = "h1", .base = 8},
                                   {.stamp = {SAMPLE_EPOCH + 1, 9}, .host = "h1", .base = 7},
                                   {.stamp = {SAMPLE_EPOCH, 9}, .host = "h2", .base = 7}};
    struct cs_error error;

    (void)state;
    for (size_t i = 0; i < CS_COUNT(changes); i++) {
        assert_int_equal(assignment_complete(&changes[i], &held, &error), -1);
        assert_error(&error, CS_NOT_FOUND, "does not have the assignment");
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_host_gets_what_its_part_needs),
        cmocka_unit_test(every_host_is_told_the_lowest_disk_format),
        cmocka_unit_test(a_master_of_the_release_holds_the_new_formats_back_as_a_host_does),
        cmocka_unit_test(no_assignment_changes_without_its_serial),
        cmocka_unit_test(changes_add_up_to_the_whole_assignment),
        cmocka_unit_test(a_new_volume_costs_one_record_however_many_there_are),
        cmocka_unit_test(a_change_of_another_assignment_is_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
