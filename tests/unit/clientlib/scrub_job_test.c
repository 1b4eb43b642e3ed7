#include "clientlib/scrub_job.h"

#include "tests/unit/unit.h"

static struct scrubbed_disk idle_disk(void)
{
    return (struct scrubbed_disk){
        .disk = {.online = true, .problem = "", .capacity_bytes = 1000, .repaired_blocks = 40},
        .scrub = {.problem = ""},
    };
}

static void an_earlier_scrub_is_waited_for_and_not_counted(void **state)
{
    struct scrub_job job = scrub_job_start("d1", 0);
    struct scrubbed_disk disk = idle_disk();

    (void)state;
    disk.id = cs_id_random();
    disk.running = true;
    disk.scrub.lost_blocks = 9;
    assert_false(scrub_job_observe(&job, &disk, 0));
    disk.running = false;
    assert_true(scrub_job_observe(&job, &disk, 1));
    scrub_job_ordered(&job, &(struct cs_error){.code = CS_BUSY});
    assert_true(scrub_job_observe(&job, &disk, 2));
    scrub_job_ordered(&job, NULL);
    disk.id = job.request;
    disk.scrub = (struct coldstore_scrub_info){.problem = "", .checked_bytes = 512, .repaired_blocks = 2};
    assert_false(scrub_job_observe(&job, &disk, 3));
    assert_true(job.finished);
    assert_string_equal(job.problem, "");
    assert_int_equal(job.counts.lost_blocks, 0);
    assert_int_equal(job.counts.repaired_blocks, 2);
    assert_int_equal(job.counts.checked_bytes, 512);
}

static void a_restart_repeats_the_order_and_keeps_the_repairs(void **state)
{
    struct scrub_job job = scrub_job_start("d1", 0);
    struct scrubbed_disk disk = idle_disk();

    (void)state;
    assert_true(scrub_job_observe(&job, &disk, 0));
    scrub_job_ordered(&job, NULL);
    disk.disk.online = false;
    assert_false(scrub_job_observe(&job, &disk, SCRUB_ABSENCE_MS - 1));
    assert_false(job.finished);
    disk.disk.online = true;
    disk.disk.repaired_blocks += 3;
    assert_true(scrub_job_observe(&job, &disk, SCRUB_ABSENCE_MS));
    scrub_job_ordered(&job, NULL);
    disk.id = job.request;
    disk.scrub.repaired_blocks = 1;
    disk.disk.repaired_blocks += 1;
    scrub_job_observe(&job, &disk, SCRUB_ABSENCE_MS);
    assert_true(job.finished);
    assert_int_equal(job.counts.repaired_blocks, 4);
}

static void an_offline_disk_is_given_up(void **state)
{
    struct scrub_job job = scrub_job_start("d1", 0);
    struct scrubbed_disk disk = {.disk = {.problem = "it is missing"}};

    (void)state;
    assert_false(scrub_job_observe(&job, &disk, 0));
    assert_false(job.finished);
    assert_false(scrub_job_observe(&job, &disk, SCRUB_ABSENCE_AT_FIRST_MS));
    assert_true(job.finished);
    assert_string_equal(job.problem, "it is offline: it is missing");
}

static void orders_are_bounded(void **state)
{
    struct scrub_job job = scrub_job_start("d1", 0);
    struct scrubbed_disk disk = idle_disk();

    (void)state;
    for (int i = 0; i < SCRUB_ORDERS_MAX; i++) {
        assert_true(scrub_job_observe(&job, &disk, 0));
        scrub_job_ordered(&job, NULL);
    }
    assert_false(scrub_job_observe(&job, &disk, 0));
    assert_string_equal(job.problem, "its endpoint keeps restarting, or its device keeps leaving");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_earlier_scrub_is_waited_for_and_not_counted),
        cmocka_unit_test(a_restart_repeats_the_order_and_keeps_the_repairs),
        cmocka_unit_test(an_offline_disk_is_given_up),
        cmocka_unit_test(orders_are_bounded),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
