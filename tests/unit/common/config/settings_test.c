#include "tests/unit/refusal.h"

#include "common/base/memory.h"
#include "common/base/random.h"
#include "common/config/settings.h"

static void put(struct settings *settings, const char *name, int value, uint64_t time)
{
    settings_put(settings, SETTING_TOKEN, name, value ? json_pack("{s:i}", "v", value) : NULL, time);
}

static json_int_t value_of(const struct settings *settings, const char *name)
{
    return json_integer_value(json_object_get(settings_value(settings, SETTING_TOKEN, name), "v"));
}

static void assert_merged(const struct settings *a, const struct settings *b, const char *name, int value)
{
    CS_AUTO(settings) one_way = settings_copy(a);
    CS_AUTO(settings) other_way = settings_copy(b);

    settings_merge(&one_way, b);
    settings_merge(&other_way, a);
    assert_true(settings_equal(&one_way, &other_way));
    assert_int_equal(value_of(&one_way, name), value);
}

static void a_removal_outranks_an_old_copy_even_if_the_clock_went_back(void **state)
{
    CS_AUTO(settings) now = {0};

    (void)state;
    put(&now, "a", 1, 5000);

    CS_AUTO(settings) old = settings_copy(&now);

    put(&now, "a", 0, 10);
    assert_merged(&now, &old, "a", 0);
    put(&now, "a", 2, 20);
    assert_merged(&now, &old, "a", 2);
}

static void a_removal_holds_after_it_has_been_forgotten(void **state)
{
    CS_AUTO(settings) now = {0};

    (void)state;
    put(&now, "kept", 1, 1);
    put(&now, "revoked", 1, 2);

    CS_AUTO(settings) old = settings_copy(&now);

    put(&now, "revoked", 0, 3);
    for (int i = 0; i < SETTINGS_REMOVALS_KEPT + 10; i++) {
        CS_FREED char *name = cs_sprintf("t%d", i);

        put(&now, name, 1, 10 + 2 * (uint64_t)i);
        put(&now, name, 0, 0);
    }
    put(&now, "backdated", 1, 1);
    assert_false(settings_has_removed(&now, SETTING_TOKEN, "revoked"));
    assert_int_equal(json_object_size(now.entries), SETTINGS_REMOVALS_KEPT + 2);
    assert_merged(&now, &old, "revoked", 0);
    assert_merged(&now, &old, "kept", 1);
    assert_merged(&now, &old, "backdated", 1);
}

static void removals_with_unknown_fields_merge_alike_in_either_order(void **state)
{
    CS_AUTO(settings) plain = {.entries = json_pack("{s:{s:i}}", "token/a", "time", 5)};
    CS_AUTO(settings) annotated = {.entries = json_pack("{s:{s:i, s:s}}", "token/a", "time", 5, "by", "me")};

    (void)state;
    assert_merged(&plain, &annotated, "a", 0);
}

static void copies_that_have_diverged_merge_alike_in_any_order(void **state)
{
    struct rng rng = {20};
    struct settings copies[4] = {0};
    CS_AUTO(settings) forwards = {0};
    CS_AUTO(settings) backwards = {0};

    (void)state;
    for (uint64_t step = 0; step < 400; step++) {
        CS_FREED char *name = cs_sprintf("t%d", (int)rng_below(&rng, 40));
        struct settings *copy = &copies[rng_below(&rng, CS_COUNT(copies))];

        put(copy, name, (int)rng_below(&rng, 3), step / 100);
        if (rng_below(&rng, 30) == 0)
            settings_merge(copy, &copies[rng_below(&rng, CS_COUNT(copies))]);
    }
    for (size_t i = 0; i < CS_COUNT(copies); i++) {
        settings_merge(&forwards, &copies[i]);
        settings_merge(&backwards, &copies[CS_COUNT(copies) - 1 - i]);
    }

    CS_FREED char *text = settings_encode(&forwards);
    CS_FREED char *other_text = settings_encode(&backwards);
    CS_AUTO(settings) decoded = {0};
    struct cs_error error;

    assert_string_equal(text, other_text);
    assert_done(settings_decode(text, strlen(text), &decoded, &error), error);
    assert_true(settings_equal(&decoded, &forwards));
    for (size_t i = 0; i < CS_COUNT(copies); i++)
        settings_clear(&copies[i]);
}

static void a_copy_that_is_not_trusted_can_only_revoke(void **state)
{
    CS_AUTO(settings) own = {0};

    (void)state;
    put(&own, "revoked", 1, 1);
    put(&own, "changed", 1, 1);

    CS_AUTO(settings) forged = settings_copy(&own);

    put(&forged, "revoked", 0, 2);
    put(&forged, "changed", 2, 2);
    put(&forged, "added", 1, 2);
    forged.horizon = 100;
    settings_merge_revocations(&own, &forged);
    assert_int_equal(value_of(&own, "revoked"), 0);
    assert_int_equal(value_of(&own, "changed"), 1);
    assert_int_equal(value_of(&own, "added"), 0);
    assert_int_equal(own.horizon, 0);
}

static void what_is_newer_or_malformed_is_refused(void **state)
{
    static const char *const malformed[] = {
        "",
        "[]",
        "{\"version\":1,\"entries\":{}}",
        "{\"version\":1,\"horizon\":0,\"entries\":{\"a\":{}}}",
        "{\"version\":1,\"horizon\":0,\"entries\":{\"a\":{\"time\":-1}}}",
        "{\"version\":1,\"horizon\":0,\"entries\":{\"a\":{\"time\":1,\"value\":7}}}"};
    static const char newer[] = "{\"version\":2,\"horizon\":0,\"entries\":{}}";
    struct settings settings = {0};
    struct cs_error error;

    (void)state;
    for (size_t i = 0; i < CS_COUNT(malformed); i++) {
        assert_int_equal(settings_decode(malformed[i], strlen(malformed[i]), &settings, &error), -1);
        assert_error(&error, CS_INVALID, "the settings");
    }
    assert_int_equal(settings_decode(newer, strlen(newer), &settings, &error), -1);
    assert_error(&error, CS_UNSUPPORTED, "version");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_removal_outranks_an_old_copy_even_if_the_clock_went_back),
        cmocka_unit_test(a_removal_holds_after_it_has_been_forgotten),
        cmocka_unit_test(removals_with_unknown_fields_merge_alike_in_either_order),
        cmocka_unit_test(copies_that_have_diverged_merge_alike_in_any_order),
        cmocka_unit_test(a_copy_that_is_not_trusted_can_only_revoke),
        cmocka_unit_test(what_is_newer_or_malformed_is_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
