#include "common/reliability/mttdl.h"

#include <math.h>

#include "tests/unit/unit.h"

static struct reliability sixteen(unsigned parity, unsigned local)
{
    return (struct reliability){16 - parity, parity, 64 - local, local, 100000, 100, 8640, 13245, 0.1};
}

static void assert_near(double value, double expected, double share)
{
    if (!(fabs(value - expected) <= expected * share))
        fail_msg("%g is not within %g of %g", value, share, expected);
}

static void the_ideal_times_are_those_of_the_markov_model(void **state)
{
    static const double hours[] = {4.30e5, 6.09e7, 1.40e10};
    struct reliability model;

    (void)state;
    for (unsigned parity = 1; parity <= 3; parity++) {
        model = sixteen(parity, 2);
        assert_near(mttdl_ideal(&model), hours[parity - 1], 0.004);
    }
    assert_near(reliability_overhead(&model), 0.27, 0.005);
}

static void local_parity_and_scrubs_bring_it_nearer_to_the_ideal(void **state)
{
    double last = 0;

    (void)state;
    for (unsigned local = 0; local <= 3; local++) {
        struct reliability model = sixteen(2, local);
        double hours = mttdl_with_sector_errors(&model);

        assert_true(hours > last && hours < mttdl_ideal(&model));
        last = hours;
        model.scrub = 720;
        assert_true(mttdl_with_sector_errors(&model) > hours);
    }
}

static void the_event_simulation_agrees(void **state)
{
    (void)state;
    for (unsigned parity = 1; parity <= 2; parity++) {
        for (unsigned local = 0; local <= 3; local++) {
            struct reliability model = sixteen(parity, local);

            assert_near(mttdl_simulated(&model, 1000, 1), mttdl_with_sector_errors(&model), 0.1);
            model.sector_mttf = INFINITY;
            if (local == 0)
                assert_near(mttdl_simulated(&model, 1000, 2), mttdl_ideal(&model), 0.1);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_ideal_times_are_those_of_the_markov_model),
        cmocka_unit_test(local_parity_and_scrubs_bring_it_nearer_to_the_ideal),
        cmocka_unit_test(the_event_simulation_agrees),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
