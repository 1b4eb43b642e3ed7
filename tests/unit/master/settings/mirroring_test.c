#include "tests/unit/support/master_fleet.h"

#include "master/settings/mirroring.h"

static void set_state(struct fleet *fleet, const struct disk *disk, enum disk_state state,
                      enum retirement retirement)
{
    struct disk_record record = disk->record;
    struct disk_annotations annotations = {.retirement = retirement};
    struct cs_error error;

    record.state = state;
    record.burn_in = state == DISK_PENDING ? 60 : 0;
    assert_done(cluster_put_disk(&fleet->cluster, &record, &annotations, &error), error);
}

static void the_disks_states_come_back(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(2, 1, 1, 5, 100);
    CS_AUTO(settings) settings = {0};

    (void)state;
    set_state(&fleet, fleet_disk(&fleet, "d1"), DISK_EXPIRED, RETIREMENT_ORDERED);
    set_state(&fleet, fleet_disk(&fleet, "d2"), DISK_PENDING, RETIREMENT_NONE);
    set_state(&fleet, fleet_disk(&fleet, "d3"), DISK_CONTRIBUTING, RETIREMENT_ORDERED);
    set_state(&fleet, fleet_disk(&fleet, "d4"), DISK_EXPIRED, RETIREMENT_NONE);
    mirror_disks(&settings, &fleet.cluster, 1);
    set_state(&fleet, fleet_disk(&fleet, "d4"), DISK_CONTRIBUTING, RETIREMENT_NONE);
    mirror_disks(&settings, &fleet.cluster, 2);
    assert_int_equal(json_object_size(settings.entries), 4);

    foreach (const struct disk *disk, IN_INDEX(&fleet.cluster.disks))
        set_state(&fleet, disk, DISK_CONTRIBUTING, RETIREMENT_NONE);
    set_state(&fleet, fleet_disk(&fleet, "d4"), DISK_EXPIRED, RETIREMENT_NONE); /* as in an old backup */
    restore_disk_states(&fleet.cluster, &settings);
    assert_int_equal(fleet_disk(&fleet, "d1")->record.state, DISK_EXPIRED);
    assert_true(disk_is_burning_in(fleet_disk(&fleet, "d2")));
    assert_true(disk_is_retiring(fleet_disk(&fleet, "d3")));
    assert_true(disk_is_enlisted(fleet_disk(&fleet, "d4")));
    assert_true(disk_is_enlisted(fleet_disk(&fleet, "d5")));
}

static void old_settings_expire_no_disk_that_has_data(void **state)
{
    CS_AUTO(fleet) fleet = fleet_of(2, 1, 1, 3, 100);
    CS_AUTO(settings) settings = {0};

    (void)state;
    set_state(&fleet, fleet_disk(&fleet, "d1"), DISK_EXPIRED, RETIREMENT_NONE);
    set_state(&fleet, fleet_disk(&fleet, "d2"), DISK_PENDING, RETIREMENT_NONE);
    mirror_disks(&settings, &fleet.cluster, 1);
    foreach (const struct disk *disk, IN_INDEX(&fleet.cluster.disks))
        set_state(&fleet, disk, DISK_CONTRIBUTING, RETIREMENT_NONE);
    fleet_create(&fleet, 10, (struct creation){0});
    restore_disk_states(&fleet.cluster, &settings);
    foreach (const struct disk *disk, IN_INDEX(&fleet.cluster.disks))
        assert_true(disk_is_enlisted(disk));
}

static void a_token_in_a_backup_without_settings_does_not_outrank_its_revocation(void **state)
{
    struct token_table tokens = token_table_empty();
    CS_AUTO(settings) on_disks = {0};
    CS_AUTO(settings) restored = {0};

    (void)state;
    token_table_put(&tokens, &(struct token_record){.caller = {.name = "t"}, .issued = 100});
    mirror_tokens(&on_disks, &tokens, 100000);
    mirror_tokens(&restored, &tokens, 900000);
    token_table_remove(&tokens, "t");
    mirror_tokens(&on_disks, &tokens, 200000);
    settings_merge(&restored, &on_disks);
    assert_true(settings_has_removed(&restored, SETTING_TOKEN, "t"));
    token_table_clear(&tokens);
}

static void an_s3_key_waits_for_its_secret_and_shows_none(void **state)
{
    const struct cs_secret former = {"the former secret"};
    const struct cs_secret next = {"the secret of today"};
    struct gateway_table table = gateway_table_empty();
    CS_AUTO(settings) settings = {0};

    (void)state;
    gateway_table_put_key(&table, "k", &(struct s3_key){.name = "k", .secret_key = "the key's secret"});
    mirror_s3_keys(&settings, &table.keys, &former, 1);

    CS_FREED char *text = settings_encode(&settings);

    assert_null(strstr(text, "secret"));
    gateway_table_put_key(&table, "k", NULL);
    mirror_s3_keys(&settings, &table.keys, &next, 2);
    assert_false(s3_key_setting_is_usable(settings_value(&settings, SETTING_S3_KEY, "k"), &next));
    assert_true(s3_key_setting_is_usable(settings_value(&settings, SETTING_S3_KEY, "k"), &former));
    mirror_s3_keys(&settings, &table.keys, &former, 3);
    assert_true(settings_has_removed(&settings, SETTING_S3_KEY, "k"));
    gateway_table_clear(&table);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_disks_states_come_back),
        cmocka_unit_test(old_settings_expire_no_disk_that_has_data),
        cmocka_unit_test(a_token_in_a_backup_without_settings_does_not_outrank_its_revocation),
        cmocka_unit_test(an_s3_key_waits_for_its_secret_and_shows_none),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
