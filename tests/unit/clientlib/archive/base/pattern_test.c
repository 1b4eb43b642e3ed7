/* A system test compares random patterns with git. These are the rules by name, and what git has no word on.
 */
#include "clientlib/archive/base/pattern.h"

#include "common/base/memory.h"
#include "tests/unit/refusal.h"

struct example {
    const char *pattern;
    const char *path; /* a directory's ends with a slash */
    bool matches;
};

static void assert_examples(const struct example *examples, size_t count, enum pattern_style style)
{
    foreach (const struct example *example, IN_ARRAY(examples, count)) {
        size_t length = strlen(example->path);
        bool is_directory = example->path[length - 1] == '/';
        CS_FREED char *path = cs_sprintf("%.*s", (int)length - is_directory, example->path);
        CS_AUTO(pattern) pattern;

        assert_null(pattern_compile(&pattern, example->pattern, style));
        if (pattern_matches(&pattern, path, is_directory) != example->matches)
            fail_msg("%s on %s", example->pattern, example->path);
    }
}

static void exclusions_follow_gitignore(void **state)
{
    static const struct example examples[] = {
        {"*.o", "a/b/.c.o", true},    {"*.o", "a.o/b", false},      {"/top", "top", true},
        {"/top", "a/top", false},     {"a/b", "x/a/b", false},      {"a/*", "a/b/c", false},
        {"build/", "x/build/", true}, {"build/", "x/build", false}, {"**/x", "x", true},
        {"a/**/b", "a/b", true},      {"a/**/b", "a/b/c/b", true},  {"a/**", "a/", false},
        {"a/**", "a/b/c", true},      {"a**b", "a/b", false},       {"\\*", "a", false},
        {"[]a-c]", "]", true},        {"[!a-c]", "b", false},       {"[a-]", "-", true},
        {"[[:digit:]x]", "7", true},  {"?", "\xe9", true},          {"A", "a", false}};

    (void)state;
    assert_examples(examples, CS_COUNT(examples), PATTERN_EXCLUDES);
}

static void a_search_matches_at_any_depth(void **state)
{
    static const struct example plain[] = {{"a/*.c", "x/a/b.c", true},
                                           {"/a/*.c", "x/a/b.c", false},
                                           {"!x", "!x", true},
                                           {"a/*.c", "xa/b.c", false}};
    static const struct example any_case[] = {{"*.Jp[e]g", "A.jPEG", true}, {"[!a]", "A", false}};

    (void)state;
    assert_examples(plain, CS_COUNT(plain), PATTERN_FINDS);
    assert_examples(any_case, CS_COUNT(any_case), PATTERN_FINDS_ANY_CASE);
}

static void the_last_match_decides_and_a_useless_pattern_is_named(void **state)
{
    static const char *const useless[] = {"", "!", "/", "a//b", "./a", "[a", "[a-", "[[:nope:]]", "build\\"};
    CS_AUTO(pattern_list) list = {0};

    (void)state;
    assert_null(pattern_list_add(&list, "*.log"));
    assert_null(pattern_list_add(&list, "!keep.*"));
    for (size_t i = 0; i < CS_COUNT(useless); i++)
        assert_non_null(pattern_list_add(&list, useless[i]));
    assert_true(pattern_list_excludes(&list, "a.log", false));
    assert_false(pattern_list_excludes(&list, "keep.log", false));
}

static void plain_and_wild_patterns_keep_their_order(void **state)
{
    static const char *const patterns[] = {"a",    "!/a", "*b",  "!x/b", "x/c/", "!c*",
                                           "/x/c", "d",   "!d/", "e",    "!?"};
    static const struct {
        const char *path;
        bool is_directory;
        bool excluded;
    } cases[] = {{"a", false, false},  {"x/a", false, true}, {"x/b", false, false},
                 {"y/b", false, true}, {"x/c", true, true},  {"y/c", true, false},
                 {"d", true, false},   {"x/d", false, true}, {"y/x/c", true, false}};
    CS_AUTO(pattern_list) list = {0};

    (void)state;
    for (size_t i = 0; i + 1 < CS_COUNT(patterns); i++)
        assert_null(pattern_list_add(&list, patterns[i]));
    for (size_t i = 0; i < CS_COUNT(cases); i++)
        assert_int_equal(pattern_list_excludes(&list, cases[i].path, cases[i].is_directory),
                         cases[i].excluded);
    assert_true(pattern_list_excludes(&list, "e", false));
    assert_null(pattern_list_add(&list, patterns[CS_COUNT(patterns) - 1]));
    assert_false(pattern_list_excludes(&list, "e", false));
}

/* It would take minutes if each path were tried against each pattern. */
static void many_plain_paths_cost_little(void **state)
{
    CS_AUTO(pattern_list) list = {0};
    char path[32];

    (void)state;
    for (unsigned i = 0; i < 500000; i += 25) {
        cs_format(path, sizeof path, "%u/%u", i / 1000, i);
        assert_null(pattern_list_add(&list, path));
    }
    for (unsigned i = 0; i < 500000; i++) {
        cs_format(path, sizeof path, "%u/%u", i / 1000, i);
        assert_int_equal(pattern_list_excludes(&list, path, false), i % 25 == 0);
    }
}

/* It would not end if each star tried every split. */
static void many_stars_cost_little(void **state)
{
    static const struct example examples[] = {{"*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*b",
                                               "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa",
                                               false}};

    (void)state;
    assert_examples(examples, CS_COUNT(examples), PATTERN_EXCLUDES);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(exclusions_follow_gitignore),
        cmocka_unit_test(a_search_matches_at_any_depth),
        cmocka_unit_test(the_last_match_decides_and_a_useless_pattern_is_named),
        cmocka_unit_test(plain_and_wild_patterns_keep_their_order),
        cmocka_unit_test(many_plain_paths_cost_little),
        cmocka_unit_test(many_stars_cost_little)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
