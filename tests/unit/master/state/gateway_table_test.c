#include "master/state/gateway_table.h"

#include "common/base/memory.h"
#include "tests/unit/unit.h"

static struct gateway *add(struct gateway_table *table, const char *name, int64_t now_ms)
{
    struct gateway_address address = {0};

    CS_COPY(address.name, name);
    gateway_table_put(table, name, &address, now_ms);
    return index_find(&table->gateways, name);
}

static void report(struct gateway *gateway, enum gateway_role role, int64_t now_ms)
{
    gateway_take_report(gateway, &(struct gateway_report){.role = role}, now_ms);
}

static void a_thawed_owner_does_not_displace_its_successor(void **state)
{
    CS_AUTO(gateway_table) table = gateway_table_empty();
    struct gateway *first = add(&table, "g1", 0);
    struct gateway *second = add(&table, "g2", 0);

    (void)state;
    assert_null(gateway_table_owner(&table, 0));
    report(first, GATEWAY_OWNER, 100);
    report(second, GATEWAY_STANDBY, 100);
    assert_ptr_equal(gateway_table_owner(&table, 100), first);
    assert_null(gateway_table_owner(&table, 100 + GATEWAY_SILENCE_MS));
    report(second, GATEWAY_OWNER, 4000);
    assert_ptr_equal(gateway_table_owner(&table, 4000), second);
    report(first, GATEWAY_OWNER, 4500);
    assert_ptr_equal(gateway_table_owner(&table, 4500), second);
}

static void only_a_change_of_owner_is_news(void **state)
{
    CS_AUTO(gateway_table) table = gateway_table_empty();
    struct gateway *gateway = add(&table, "g1", 0);
    uint64_t serial = table.serial;

    (void)state;
    for (int64_t now = 1; now < 4; now++) {
        report(gateway, GATEWAY_OWNER, now);
        gateway_table_review(&table, now);
    }
    assert_int_equal(table.serial, serial + 1);
    assert_string_equal(table.owner, "g1");
}

static void a_key_waits_for_every_gateway_that_may_be_up(void **state)
{
    CS_AUTO(gateway_table) table = gateway_table_empty();
    struct gateway *silent = add(&table, "g1", 0);
    struct gateway *alive = add(&table, "g2", 0);

    (void)state;
    gateway_table_put_key(&table, "k", &(struct s3_key){.name = "k"});
    report(alive, GATEWAY_OWNER, GATEWAY_SILENCE_MS - 1);
    assert_false(gateway_table_has_spread(&table, table.serial, GATEWAY_SILENCE_MS));
    alive->serial = table.serial;
    assert_false(gateway_table_has_spread(&table, table.serial, GATEWAY_SILENCE_MS - 1));
    assert_ptr_equal(gateway_table_first(&table, GATEWAY_SILENCE_MS - 1), silent);
    assert_true(gateway_table_has_spread(&table, table.serial, GATEWAY_SILENCE_MS));
    assert_ptr_equal(gateway_table_first(&table, GATEWAY_SILENCE_MS), alive);
    gateway_table_put_key(&table, "k", NULL);
    assert_int_equal(table.keys.count, 0);
    assert_false(gateway_table_has_spread(&table, table.serial, GATEWAY_SILENCE_MS));
}

static void the_service_is_guarded_while_a_gateway_is_on_record(void **state)
{
    CS_AUTO(gateway_table) table = gateway_table_empty();

    (void)state;
    add(&table, "g1", 0);
    assert_true(gateway_table_guards(&table, GATEWAY_SERVICE));
    assert_false(gateway_table_guards(&table, "s3"));
    gateway_table_put(&table, "g1", NULL, 0);
    assert_false(gateway_table_guards(&table, GATEWAY_SERVICE));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_thawed_owner_does_not_displace_its_successor),
        cmocka_unit_test(only_a_change_of_owner_is_news),
        cmocka_unit_test(a_key_waits_for_every_gateway_that_may_be_up),
        cmocka_unit_test(the_service_is_guarded_while_a_gateway_is_on_record),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
