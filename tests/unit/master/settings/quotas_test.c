#include "tests/unit/support/master_fleet.h"

#include "master/settings/quotas.h"

static struct settings with_quota(uint64_t bytes)
{
    struct settings settings = {0};

    settings_put(&settings, SETTING_QUOTA, "mail", json_pack("{s:I}", "bytes", (json_int_t)bytes), 1);
    return settings;
}

static void a_quota_counts_only_its_services_live_volumes(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(2, 1, 1, 4, 1000);
    CS_AUTO(settings) settings = with_quota(10 * CS_SEGMENT_BYTES);
    const struct volume *own = fleet_create(&fleet, 6, (struct creation){.service = "mail"});
    const struct volume *other = fleet_create(&fleet, 50, (struct creation){.service = "web"});
    struct creation next = {.service = "mail", .size = 4 * CS_SEGMENT_BYTES};
    const struct cluster *cluster = &fleet.cluster;
    struct cs_error error;

    (void)state;
    assert_done(quota_check_creation(&settings, cluster, &next, &error), error);
    assert_done(quota_check_growth(&settings, cluster, &own->record, 10 * CS_SEGMENT_BYTES, &error), error);
    assert_done(quota_check_growth(&settings, cluster, &other->record, CS_GIB, &error), error);
    assert_int_equal(quota_check_growth(&settings, cluster, &own->record, 10 * CS_SEGMENT_BYTES + 1, &error),
                     -1);
    next.size += CS_VOLUME_UNIT;
    assert_int_equal(quota_check_creation(&settings, cluster, &next, &error), -1);
    assert_int_equal(error.code, CS_FULL);
    fleet_delete(&fleet, own);
    assert_done(quota_check_creation(&settings, cluster, &next, &error), error);
}

static void tiny_volumes_cannot_fill_the_cluster(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(2, 1, 1, 4, 1000);
    CS_AUTO(settings) settings = with_quota(CS_SEGMENT_BYTES);
    struct creation tiny = {.service = "mail", .size = CS_VOLUME_UNIT};
    struct cs_error error;
    uint64_t made = 0;

    (void)state;
    for (; quota_check_creation(&settings, &fleet.cluster, &tiny, &error) == 0; made++)
        fleet_create(&fleet, 1, tiny)->record.size = CS_VOLUME_UNIT;
    assert_int_equal(made, 1 + QUOTA_SLACK / CS_SEGMENT_BYTES);
    assert_non_null(strstr(error.message, "too many small volumes"));
}

static void a_row_set_gets_shorter_and_then_narrower(void **state)
{
    static const struct {
        uint64_t quota, count, size; /* sizes in segments */
    } examples[] = {{1000, 4, 100}, {43, 4, 10}, {8, 4, 2}, {7, 3, 2}, {4, 2, 2}, {3, 0, 0}};
    CS_AUTO(fleet) fleet = fleet_of(4, 1, 1, 5, 1000);
    struct cs_error error;

    (void)state;
    for (size_t i = 0; i < CS_COUNT(examples); i++) {
        CS_AUTO(settings) settings = with_quota(examples[i].quota * CS_SEGMENT_BYTES);
        struct row_set_creation set = {.each = {.service = "mail", .size = 100 * CS_SEGMENT_BYTES},
                                       .least_size = 2 * CS_SEGMENT_BYTES,
                                       .count = 4};
        bool fits = quota_fit_row_set(&settings, &fleet.cluster, &set, &error) == 0;

        assert_int_equal(fits ? set.count : 0, examples[i].count);
        assert_int_equal(fits ? set.each.size : 0, examples[i].size * CS_SEGMENT_BYTES);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_quota_counts_only_its_services_live_volumes),
        cmocka_unit_test(tiny_volumes_cannot_fill_the_cluster),
        cmocka_unit_test(a_row_set_gets_shorter_and_then_narrower),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
