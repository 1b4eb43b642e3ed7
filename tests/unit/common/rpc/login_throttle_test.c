#include "tests/unit/unit.h"

#include "common/base/memory.h"
#include "common/rpc/login_throttle.h"

enum {
    NOW = 1000000
};

static bool admits(struct login_throttle *throttle, const char *address, int token, int64_t now_ms)
{
    CS_FREED char *text = cs_sprintf("token %d", token);
    struct token_digest digest = token_digest_of(text);

    return login_throttle_admit(throttle, address, &digest, now_ms);
}

static void logs_in(struct login_throttle *throttle, const char *address, int token)
{
    CS_FREED char *text = cs_sprintf("token %d", token);
    struct token_digest digest = token_digest_of(text);

    assert_true(login_throttle_admit(throttle, address, &digest, NOW));
    login_throttle_accept(throttle, address, &digest, NOW);
}

/* Returns how many of a hundred new guesses are judged. */
static int guesses(struct login_throttle *throttle, const char *address, int first, int64_t now_ms)
{
    int judged = 0;

    for (int token = first; token < first + 100; token++)
        judged += admits(throttle, address, token, now_ms);
    return judged;
}

static void an_address_earns_one_try_a_second(void **state)
{
    assert_int_equal(guesses(*state, "192.0.2.1", 0, NOW), LOGIN_TRIES);
    assert_int_equal(guesses(*state, "192.0.2.1", 100, NOW + 999), 0);
    assert_int_equal(guesses(*state, "192.0.2.1", 200, NOW + 3000), 3);
    assert_int_equal(guesses(*state, "192.0.2.1", 300, NOW + 1000000), LOGIN_TRIES);
    assert_int_equal(guesses(*state, "192.0.2.2", 0, NOW), LOGIN_TRIES);
}

static void right_and_repeated_tokens_cost_nothing_and_earn_nothing(void **state)
{
    for (int token = -500; token < 0; token++)
        logs_in(*state, "192.0.2.1", token);
    for (int i = 0; i < 100; i++)
        assert_true(admits(*state, "192.0.2.1", 1000, NOW));
    assert_int_equal(guesses(*state, "192.0.2.1", 0, NOW), LOGIN_TRIES - 1);
    for (int i = 0; i < 100; i++)
        logs_in(*state, "192.0.2.1", -1);
    assert_int_equal(guesses(*state, "192.0.2.1", 100, NOW), 0);
}

static void a_network_of_ipv6_is_one_address(void **state)
{
    assert_int_equal(guesses(*state, "2001:db8::1", 0, NOW), LOGIN_TRIES);
    assert_int_equal(guesses(*state, "2001:db8::ffff:2", 100, NOW), 0);
    assert_int_equal(guesses(*state, "2001:db8:0:1::1", 0, NOW), LOGIN_TRIES);
}

static void many_addresses_do_not_clear_a_debt(void **state)
{
    guesses(*state, "192.0.2.1", 0, NOW);
    for (int i = 0; i < 3 * LOGIN_ADDRESSES; i++) {
        CS_FREED char *address = cs_sprintf("10.0.%d.%d", i / 256, i % 256);

        assert_true(admits(*state, address, 0, NOW));
    }
    assert_int_equal(guesses(*state, "192.0.2.1", 100, NOW), 0);
}

static int make_throttle(void **state)
{
    *state = login_throttle_new();
    return 0;
}

static int free_throttle(void **state)
{
    login_throttle_free(*state);
    return 0;
}

#define THROTTLE_TEST(test) cmocka_unit_test_setup_teardown(test, make_throttle, free_throttle)

int main(void)
{
    const struct CMUnitTest tests[] = {
        THROTTLE_TEST(an_address_earns_one_try_a_second),
        THROTTLE_TEST(right_and_repeated_tokens_cost_nothing_and_earn_nothing),
        THROTTLE_TEST(a_network_of_ipv6_is_one_address),
        THROTTLE_TEST(many_addresses_do_not_clear_a_debt),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
