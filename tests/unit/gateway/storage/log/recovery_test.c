/* A store whose log cannot be read to its end must not open, since it would serve the past. */
#include "gateway/storage/log/format.h"
#include "tests/unit/gateway/store_fixture.h"

enum {
    OBJECTS = 30
};

static struct site *fill_and_lose_the_index(struct site *site)
{
    site_start(site);
    for (uint64_t number = 1; number <= OBJECTS; number++)
        site_put(site, number, RIG_SEGMENT / 2);
    rig_stop(&site->gateway);
    cs_remove_tree("flash");
    return site;
}

static void assert_stays_shut(struct site *site, const char *words)
{
    site_start(site);
    assert_eventually(*rig_status(site->store).problem || rig_status(site->store).role == STORE_OWNER);
    if (!strstr(rig_status(site->store).problem, words))
        fail_msg("the problem is '%s'", rig_status(site->store).problem);
    rig_stop(&site->gateway);
}

static void assert_all_there(struct site *site)
{
    site_start(site);
    for (uint64_t number = 1; number <= OBJECTS; number++)
        site_get(site, number);
}

static void an_unreadable_pack_is_not_taken_for_the_end(void **state)
{
    struct site *site = fill_and_lose_the_index(*state);

    foreach (struct memory_pack *pack, IN_ARRAY(site->cluster.packs, site->cluster.pack_count)) {
        cs_remove_tree("flash");
        pack->unreadable = true;
        assert_stays_shut(site, "cannot tell where the log ends");
        pack->unreadable = false;
    }
    assert_all_there(site);
}

static void a_missing_pack_is_not_taken_for_the_end(void **state)
{
    struct site *site = fill_and_lose_the_index(*state);

    foreach (struct memory_pack *pack, IN_ARRAY(site->cluster.packs + 1, site->cluster.pack_count - 1)) {
        cs_remove_tree("flash");
        pack->volume.name[0] = 'x';
        assert_stays_shut(site, "the log");
        pack->volume.name[0] = 'l';
    }
    assert_all_there(site);
}

static void a_newer_format_is_refused(void **state)
{
    struct site *site = fill_and_lose_the_index(*state);

    site->cluster.packs[0].bytes[FIRST_COMMIT_AT + 4] = OBJECT_FORMAT + 1;
    assert_stays_shut(site, "has format 2");
}

static void a_damaged_commit_in_the_middle_is_not_taken_for_the_end(void **state)
{
    struct site *site = fill_and_lose_the_index(*state);

    assert_non_null(memory_store_corrupt(&site->cluster, "k0002", 5));
    assert_stays_shut(site, "fails its checksum");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        site_test(an_unreadable_pack_is_not_taken_for_the_end),
        site_test(a_missing_pack_is_not_taken_for_the_end),
        site_test(a_newer_format_is_refused),
        site_test(a_damaged_commit_in_the_middle_is_not_taken_for_the_end),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
