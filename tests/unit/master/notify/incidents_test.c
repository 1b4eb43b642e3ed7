#include "tests/unit/support/master_fleet.h"

#include "master/notify/incidents.h"

enum {
    DELAY_SECONDS = 10
};

struct site {
    struct fleet fleet;
    struct incidents incidents;
    struct disk *disk; /* a member */
    char told[256];    /* "+kind" or "-kind" for each entry, and ";" after each message */
};

static void site_clear(struct site *site)
{
    incidents_clear(&site->incidents);
    fleet_clear(&site->fleet);
}

static void site_begin(struct site *site, unsigned hosts, unsigned disks)
{
    *site =
        (struct site){fleet_of(2, 1, hosts, disks, SMALL_DISK), .incidents.delay_ms = DELAY_SECONDS * 1000};
    site->disk = fleet_group_of(&site->fleet, fleet_create(&site->fleet, 4, DEFAULTS))->disks[2];
}

static void add_told(struct site *site, const char *sign, const json_t *entries, const char *end)
{
    foreach (const json_t *entry, IN_JSON(entries))
        cs_format(strchr(site->told, '\0'), sizeof site->told - strlen(site->told), "%s%s", sign,
                  json_string_value(json_object_get(entry, "kind")));
    cs_format(strchr(site->told, '\0'), sizeof site->told - strlen(site->told), "%s", end);
}

static void assert_told_within(struct site *site, unsigned seconds, const char *expected)
{
    site->told[0] = '\0';
    for (unsigned second = 0; second < seconds; second++) {
        CS_AUTO(health) health;

        fleet_wait(&site->fleet, 1);
        health_assess(&site->fleet.cluster, site->fleet.now.ms, &health);

        json_auto_t *news =
            incidents_observe(&site->incidents, &site->fleet.cluster, &health, site->fleet.now.ms);

        add_told(site, "+", json_object_get(news, "new"), "");
        add_told(site, "-", json_object_get(news, "resolved"), news ? ";" : "");
    }
    assert_string_equal(site->told, expected);
}

static void put_back(struct site *site)
{
    index_remove(&site->fleet.pulled, site->disk);
}

static void a_disk_that_is_away_only_briefly_is_no_news(void **state)
{
    CS_AUTO(site) site;

    (void)state;
    site_begin(&site, 1, 4);
    for (int round = 0; round < 3; round++) {
        fleet_pull(&site.fleet, site.disk);
        assert_told_within(&site, DELAY_SECONDS - 1, "");
        put_back(&site);
        assert_told_within(&site, 2, "");
    }
}

static void a_disk_that_returns_is_told_of_twice(void **state)
{
    CS_AUTO(site) site;

    (void)state;
    site_begin(&site, 1, 4);
    fleet_pull(&site.fleet, site.disk);
    assert_told_within(&site, 5 * DELAY_SECONDS, "+disk;");
    put_back(&site);
    assert_told_within(&site, 5 * DELAY_SECONDS, "-disk;");
}

static void a_dead_disk_ends_only_when_it_is_rebuilt(void **state)
{
    CS_AUTO(site) site;

    (void)state;
    site_begin(&site, 1, 4);
    site.fleet.hold_recovery = true;
    fleet_pull(&site.fleet, site.disk);
    assert_told_within(&site, 2 * FLEET_DELAY, "+disk;");
    site.fleet.hold_recovery = false;
    assert_told_within(&site, 5 * DELAY_SECONDS, "-disk;");
}

static void a_disk_that_is_rebuilt_within_the_delay_is_still_told_of(void **state)
{
    CS_AUTO(site) site;

    (void)state;
    site_begin(&site, 1, 4);
    site.fleet.cluster.policy.rebuild_delay = 1;
    fleet_pull(&site.fleet, site.disk);
    assert_told_within(&site, 5 * DELAY_SECONDS, "+disk;-disk;");
}

static void a_host_that_goes_down_does_not_end_the_problem_of_its_disk(void **state)
{
    CS_AUTO(site) site;

    (void)state;
    site_begin(&site, 4, 4);
    fleet_pull(&site.fleet, site.disk);
    assert_told_within(&site, 2 * DELAY_SECONDS, "+disk;");
    site.disk->host->up = false;
    assert_told_within(&site, 2 * DELAY_SECONDS, "+host;");
    site.disk->host->up = true;
    assert_told_within(&site, 2 * DELAY_SECONDS, "-host;");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_disk_that_is_away_only_briefly_is_no_news),
        cmocka_unit_test(a_disk_that_returns_is_told_of_twice),
        cmocka_unit_test(a_dead_disk_ends_only_when_it_is_rebuilt),
        cmocka_unit_test(a_disk_that_is_rebuilt_within_the_delay_is_still_told_of),
        cmocka_unit_test(a_host_that_goes_down_does_not_end_the_problem_of_its_disk),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
