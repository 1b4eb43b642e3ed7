#include "clientlib/io/diagnosis.h"

#include "tests/unit/refusal.h"

static struct cs_error words_for(const struct diagnosis *diagnosis, enum operation operation)
{
    struct exchange exchange = {.operation = operation, .offset = 1024, .length = 1024};
    struct cs_error error;

    diagnosis_put_into_words(diagnosis, &exchange, &error);
    return error;
}

static void damage_is_named_as_exactly_as_it_is_known(void **state)
{
    struct diagnosis diagnosis = {0};
    struct cs_error error;

    (void)state;
    cs_ranges_add(&diagnosis.unreadable, 0, 1024);
    cs_ranges_add(&diagnosis.unreadable, 2048, 512);
    error = words_for(&diagnosis, OP_READ);
    assert_error(&error, CS_DAMAGED, "some of bytes 1024 to 2047 are damaged");
    cs_ranges_add(&diagnosis.unreadable, 1536, 512);
    error = words_for(&diagnosis, OP_READ);
    assert_string_equal(error.message, "bytes 1536 to 2559 are damaged");
    error = words_for(&diagnosis, OP_WRITE);
    assert_error(&error, CS_DAMAGED, "bytes 1536 to 2559");
}

static void a_failed_write_is_not_damage(void **state)
{
    struct diagnosis silent = {0};
    struct diagnosis full = {.problem = "disk d1 has a problem: No space left on device"};
    struct cs_error error = words_for(&silent, OP_WRITE);

    (void)state;
    assert_error(&error, CS_FAILED, "bytes 1024 to 2047 were not stored");
    error = words_for(&full, OP_WRITE);
    assert_error(&error, CS_FULL, "not stored: disk d1 has a problem");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(damage_is_named_as_exactly_as_it_is_known),
        cmocka_unit_test(a_failed_write_is_not_damage),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
