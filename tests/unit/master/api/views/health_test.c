#include "tests/unit/support/master_sample.h"

#include "master/api/views/cluster_views.h"
#include "master/api/views/survey.h"

/* One host, with a volume on the first of its two disks. */
struct scene {
    struct cluster cluster;
    struct host *host;
    struct disk *disk;
    struct disk *spare;
    struct volume *volume;
};

static struct scene scene_new(void)
{
    struct scene scene = {.cluster = cluster_of(SAMPLE_EPOCH)};

    scene.host = sample_host(&scene.cluster, "h1", "");
    scene.disk = sample_disk(&scene.cluster, scene.host, 10);
    scene.spare = sample_disk(&scene.cluster, scene.host, 10);
    scene.volume = sample_volume(&scene.cluster, scene.disk, 0, 4);
    return scene;
}

static void scene_clear(struct scene *scene)
{
    cluster_clear(&scene->cluster);
}

/* `words` are in the first problem. */
static void assert_health(const struct scene *scene, enum health_level level, bool settled, size_t problems,
                          const char *words)
{
    CS_AUTO(health) health;

    health_assess(&scene->cluster, 0, &health);
    assert_int_equal(health.level, level);
    assert_int_equal(health.settled, settled);
    assert_int_equal(health.problems.count, problems);
    if (problems > 0 && !strstr(health.problems.items[0].what, words))
        fail_msg("wanted '%s', got '%s'", words, health.problems.items[0].what);
}

static void a_sound_cluster_is_ok_and_adds_up(void **state)
{
    CS_AUTO(scene) scene = scene_new();
    CS_AUTO(health) health;

    (void)state;
    assert_health(&scene, HEALTH_OK, true, 0, "");
    said_of_disk(scene.disk)->repaired_blocks = 3;
    said_of_disk(scene.spare)->repaired_blocks = 4;
    health_assess(&scene.cluster, 0, &health);
    assert_int_equal(health.sums.volume_bytes + health.free_bytes, 20 * CS_SEGMENT_BYTES);
    assert_int_equal(health.free_bytes, 16 * CS_SEGMENT_BYTES);
    assert_int_equal(health.sums.repaired_blocks, 7);
    assert_int_equal(health.sums.disks_online, 2);
}

static void work_under_way_is_unsettled_but_no_alarm(void **state)
{
    CS_AUTO(scene) scene = scene_new();
    struct disk_record disk = {.id = cs_id_random(), .name = "new", .host = "h1"};
    struct volume_record record;
    struct cs_error error;

    (void)state;
    assert_done(cluster_put_disk(&scene.cluster, &disk, &(struct disk_annotations){0}, &error), error);
    assert_health(&scene, HEALTH_OK, false, 0, "");
    assert_done(volume_plan_create(&scene.cluster, &(struct creation){.name = "new", .size = CS_MIB}, &record,
                                   &(struct new_groups){0}, &error),
                error);

    struct volume *volume = sample_put(&scene.cluster, record);

    sample_obey(&scene.cluster, scene.host);
    assert_health(&scene, HEALTH_OK, false, 0, "");
    sample_put(&scene.cluster, volume_plan_confirm(volume));
    sample_obey(&scene.cluster, scene.host);
    assert_health(&scene, HEALTH_OK, true, 0, "");
}

static void a_host_out_of_service_is_the_first_problem(void **state)
{
    CS_AUTO(scene) scene = scene_new();

    (void)state;
    scene.host->report.serving = false;
    assert_health(&scene, HEALTH_DEGRADED, false, 1, "portal of host h1");
    host_take_report(&scene.cluster, scene.host, &(struct host_report){.incarnation = {{2}}}, 0);
    assert_health(&scene, HEALTH_DEGRADED, false, 1, "h1 is starting");
    CS_COPY(scene.host->push_problem, "connection refused");
    assert_health(&scene, HEALTH_DEGRADED, false, 1, "connection refused");
    sample_obey(&scene.cluster, scene.host);
    scene.host->report.stamp.epoch++;
    assert_health(&scene, HEALTH_DEGRADED, false, 1, "later Master");
    scene.host->up = false;
    assert_health(&scene, HEALTH_DEGRADED, false, 2, "h1 is down");
    assert_int_equal(volume_state_of(&scene.cluster, scene.volume), VOLUME_OFFLINE);
    scene.host->present = true;
    assert_health(&scene, HEALTH_DEGRADED, false, 2, "in ZooKeeper but silent");
}

static void a_disk_or_volume_out_of_service_degrades(void **state)
{
    CS_AUTO(scene) scene = scene_new();

    (void)state;
    CS_COPY(said_of_disk(scene.spare)->problem, "read-only");
    assert_health(&scene, HEALTH_DEGRADED, true, 1, "d2 of host h1 has a problem: read-only");
    said_of_disk(scene.spare)->online = false;
    assert_health(&scene, HEALTH_DEGRADED, true, 1, "d2 of host h1 is not online: read-only");
    sample_obey(&scene.cluster, scene.host);
    said_of_volume(scene.volume)->exported_size = 0;
    CS_COPY(said_of_volume(scene.volume)->problem, "tgtd refuses");
    assert_health(&scene, HEALTH_DEGRADED, true, 1, "v1 is not served: tgtd refuses");
}

static void unreadable_bytes_are_damage_and_come_first(void **state)
{
    CS_AUTO(scene) scene = scene_new();
    json_int_t offset = 0;
    json_int_t length = 0;
    const char *name = "";

    (void)state;
    cs_ranges_add(&said_of_volume(scene.volume)->unreadable, CS_MIB, CS_BLOCK_BYTES);
    assert_health(&scene, HEALTH_DAMAGED, true, 1, "128 KiB of volume v1 cannot be read from its disks");
    said_of_disk(scene.disk)->online = false;
    assert_health(&scene, HEALTH_DAMAGED, true, 2, "while disk d1 is not online");

    json_auto_t *status = view_status(&scene.cluster, "m1", NULL, 0, 0);

    assert_int_equal(json_unpack(status, "{s:[{s:s, s:[{s:I, s:I}!]}]}", "problems", "volume", &name,
                                 "ranges", "offset", &offset, "length", &length),
                     0);
    assert_string_equal(name, "v1");
    assert_int_equal(offset, CS_MIB);
    assert_int_equal(length, CS_BLOCK_BYTES);
}

static void a_deleted_volume_on_a_missing_disk_is_no_damage(void **state)
{
    CS_AUTO(scene) scene = scene_new();

    (void)state;
    sample_put(&scene.cluster, volume_plan_delete(&scene.cluster, scene.volume));
    sample_obey(&scene.cluster, scene.host);
    assert_health(&scene, HEALTH_OK, false, 0, "");
    said_of_disk(scene.disk)->online = false;
    cs_ranges_add(&said_of_volume(scene.volume)->unreadable, 0, CS_MIB);
    assert_health(&scene, HEALTH_DEGRADED, true, 1, "d1");
}

static void the_list_of_problems_is_bounded(void **state)
{
    CS_AUTO(scene) scene = scene_new();
    CS_AUTO(health) health;

    (void)state;
    while (scene.cluster.disks.count < PROBLEMS_MAX + 7)
        sample_disk(&scene.cluster, scene.host, 1);
    for (size_t i = 0; i < scene.cluster.disks.count; i++)
        said_of_disk(scene.cluster.disks.items[i])->online = false;

    struct disk *harmless = scene.cluster.disks.items[1];

    harmless->record.state = DISK_EXPIRED;
    said_of_disk(harmless)->online = true;
    health_assess(&scene.cluster, 0, &health);
    assert_int_equal(health.problems.count, PROBLEMS_MAX + 1);
    assert_string_equal(health.problems.items[PROBLEMS_MAX].what, "there are 8 more problems");
    for (size_t i = 0; i < PROBLEMS_MAX; i++)
        assert_true(health.problems.items[i].grade > GRADE_WARNING);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_sound_cluster_is_ok_and_adds_up),
        cmocka_unit_test(work_under_way_is_unsettled_but_no_alarm),
        cmocka_unit_test(a_host_out_of_service_is_the_first_problem),
        cmocka_unit_test(a_disk_or_volume_out_of_service_degrades),
        cmocka_unit_test(unreadable_bytes_are_damage_and_come_first),
        cmocka_unit_test(a_deleted_volume_on_a_missing_disk_is_no_damage),
        cmocka_unit_test(the_list_of_problems_is_bounded),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
