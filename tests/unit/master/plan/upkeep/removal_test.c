#include "master/plan/upkeep/removal.h"

#include "tests/unit/support/master_fleet.h"
#include "tests/unit/unit.h"

static void assert_kept(const struct host *host, const char *words)
{
    struct cs_error error;

    assert_int_equal(host_check_forgettable(host, &error), -1);
    assert_error(&error, CS_BUSY, words);
}

static void a_host_is_forgotten_only_when_nothing_depends_on_it(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(0, 0, 2, 2, SMALL_DISK);
    struct host *host = fleet_create(&fleet, 10, DEFAULTS)->host;
    struct disk *disk = host->disks.items[0];
    struct host_record record = host->record;
    struct cs_error error;

    (void)state;
    assert_kept(host, "disk d1 has not expired");
    disk->record.state = DISK_EXPIRED;
    assert_kept(host, "a part of local volume v1");
    disk->record.state = DISK_CONTRIBUTING;
    fleet_set_retirement(&fleet, disk, RETIREMENT_ORDERED);
    assert_kept(host, "still being copied off");
    fleet_settle(&fleet);
    disk->record.erasure = ERASURE_ORDERED;
    assert_kept(host, "still being erased");
    disk->record.erasure = ERASURE_DONE;
    assert_kept(host, "its endpoint is running");
    host->up = false;
    host->present = true;
    assert_kept(host, "still in ZooKeeper");
    host->present = false;
    assert_done(host_check_forgettable(host, &error), error);

    /* An old host holds new formats back only while it is on record. */
    record.disk_format = CS_DISK_FORMAT_FIRST;
    cluster_put_host(&fleet.cluster, &record);
    cluster_remove_disk(&fleet.cluster, disk);
    cluster_remove_host(&fleet.cluster, host);
    fleet_settle(&fleet);
    assert_int_equal(fleet.cluster.disk_format, CS_DISK_FORMAT_NEWEST);
    assert_status(&fleet, "problems", "[]");
    assert_status(&fleet, "disk_count", "1");
    assert_string_equal(disk->host->record.name, "h1"); /* for a request that still has it */
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(a_host_is_forgotten_only_when_nothing_depends_on_it)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
