#include "clientlib/archive/base/path_set.h"

#include "common/base/memory.h"
#include "tests/unit/refusal.h"
#include "tests/unit/support/random.h"

/* The names sort on both sides of the slash. */
static char *random_path(struct rng *rng)
{
    static const char *const names[] = {"a", "a.b", "a0", "a-", "\xe9"};
    const char *parts[3];

    for (size_t i = 0; i < CS_COUNT(parts); i++)
        parts[i] = names[rng_below(rng, CS_COUNT(names))];

    uint64_t depth = rng_below(rng, 3);

    return depth == 0   ? cs_strdup(parts[0])
           : depth == 1 ? cs_sprintf("%s/%s", parts[0], parts[1])
                        : cs_sprintf("%s/%s/%s", parts[0], parts[1], parts[2]);
}

static void it_agrees_with_looking_at_every_path(void **state)
{
    struct rng rng = {1};

    (void)state;
    for (unsigned round = 0; round < 300; round++) {
        CS_AUTO(path_set) set = {0};

        for (unsigned i = 0; i <= round % 9; i++) {
            CS_FREED char *path = random_path(&rng);
            CS_FREED char *untidy = cs_sprintf("./%s//", path);

            path_set_add(&set, untidy);
        }
        path_set_sort(&set);
        for (unsigned i = 0; i < 50; i++) {
            CS_FREED char *path = random_path(&rng);
            size_t first = set.count;
            bool touches = false;

            for (size_t at = set.count; at-- > 0;) {
                first = path_is_within(set.paths[at], path) ? at : first;
                touches |= path_is_within(set.paths[at], path) || path_is_within(path, set.paths[at]);
            }
            assert_int_equal(path_set_first_within(&set, path), first);
            assert_int_equal(path_set_touches(&set, path), touches);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(it_agrees_with_looking_at_every_path)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
