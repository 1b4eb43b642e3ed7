#include "common/reliability/default_code.h"

#include "tests/unit/unit.h"

static void assert_chosen(size_t disks, unsigned spares, unsigned most, unsigned data, unsigned parity)
{
    struct default_code code = default_code_for(disks, spares, most);

    assert_int_equal(code.data, data);
    assert_int_equal(code.parity, parity);
}

static void a_larger_cluster_gets_a_third_parity(void **state)
{
    (void)state;
    assert_chosen(3, 1, DEFAULT_DATA_MAX, 0, 2);
    assert_chosen(3, 0, DEFAULT_DATA_MAX, 1, 2);
    assert_chosen(7, 1, DEFAULT_DATA_MAX, 4, 2);
    assert_chosen(16, 1, DEFAULT_DATA_MAX, 13, 2);
    assert_chosen(64, 1, DEFAULT_DATA_MAX, 13, 3);
    assert_chosen(64, 1, 4, 4, 2);
    assert_chosen(64, 1, 30, 29, 3);
}

static void every_choice_up_to_thousands_of_disks_meets_the_aim(void **state)
{
    (void)state;
    for (size_t disks = 4; disks <= 4000; disks += 1 + disks / 50) {
        struct default_code code = default_code_for(disks, 1, DEFAULT_DATA_MAX);

        assert_true(code.data + code.parity < disks);
        assert_true(loss_odds(code.data, code.parity, disks) >= LOSS_ODDS_WANTED);
    }
    assert_true(loss_odds(30, 2, 64) < LOSS_ODDS_WANTED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_larger_cluster_gets_a_third_parity),
        cmocka_unit_test(every_choice_up_to_thousands_of_disks_meets_the_aim),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
