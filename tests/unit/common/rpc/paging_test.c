#include "tests/unit/refusal.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/rpc/paging.h"

/* A Master whose list has the numbers from 1 to `count`. */
struct numbers {
    unsigned long count;
    bool knows_pages;
    bool is_stuck;
    unsigned requests;
};

static json_t *get_numbers(void *context, const char *path, struct cs_error *error)
{
    struct numbers *numbers = context;
    const char *after = strstr(path, "after=");
    unsigned long limit = strtoul(strchr(path, '=') + 1, NULL, 10);
    unsigned long last = after && !numbers->is_stuck ? strtoul(strchr(after, '=') + 1, NULL, 10) : 0;
    unsigned long end = numbers->knows_pages ? cs_min(last + limit, numbers->count) : numbers->count;
    json_t *items = json_array();

    (void)error;
    assert_in_range(limit, 1, PAGE_ITEMS_MAX);
    numbers->requests++;
    while (last < end)
        json_array_append_new(items, json_integer((json_int_t)++last));
    return json_pack("{s:o, s:o*}", "numbers", items, "next",
                     end < numbers->count ? json_sprintf("%lu", end) : NULL);
}

static void pages_are_followed_as_far_as_is_wanted(void **state)
{
    static const struct {
        struct numbers master;
        struct page_request wanted;
        unsigned first, count, requests;
        const char *next;
    } cases[] = {
        {{2500, true, false, 0}, {"", 0}, 1, 2500, 3, NULL},
        {{2000, true, false, 0}, {"", 0}, 1, 2000, 2, NULL},
        {{2500, true, false, 0}, {"7", 1200}, 8, 1200, 2, "1207"},
        {{2500, false, false, 0}, {"", 0}, 1, 2500, 1, NULL},
        {{0, true, false, 0}, {"", 0}, 1, 0, 1, NULL},
    };

    (void)state;
    for (size_t i = 0; i < CS_COUNT(cases); i++) {
        struct numbers master = cases[i].master;
        json_auto_t *reply = pages_collect(get_numbers, &master, "numbers", cases[i].wanted, CS_IGNORED);
        const json_t *items = json_object_get(reply, "numbers");
        const char *next = json_string_value(json_object_get(reply, "next"));

        assert_int_equal(json_array_size(items), cases[i].count);
        for (size_t j = 0; j < cases[i].count; j++)
            assert_int_equal(json_integer_value(json_array_get(items, j)), cases[i].first + j);
        assert_int_equal(master.requests, cases[i].requests);
        assert_string_equal(next ? next : "none", cases[i].next ? cases[i].next : "none");
    }
}

static void a_list_that_gets_no_further_is_an_error(void **state)
{
    struct numbers master = {2500, true, true, 0};
    struct cs_error error;

    (void)state;
    assert_null(pages_collect(get_numbers, &master, "numbers", (struct page_request){0}, &error));
    assert_error(&error, CS_FAILED, "malformed");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(pages_are_followed_as_far_as_is_wanted),
        cmocka_unit_test(a_list_that_gets_no_further_is_an_error),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
