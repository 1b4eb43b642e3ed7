#include "gateway/index/entries.h"

#include "tests/unit/scratch.h"
#include "tests/unit/support/random.h"

enum {
    ENTRIES = 1500
};

static struct index *open_filled(const char *path, struct buffer *changes)
{
    struct index *index = index_open(path, CS_IGNORED);
    SCOPED_VIEW struct view *view = index_write(index, changes);
    struct cs_error error;
    struct key key;

    for (uint64_t i = 1; i <= ENTRIES; i++) {
        key_start(&key, SPACE_LOCATION, i);
        number_put(view, &key, i);
    }
    assert_done(view_commit(view, &error), error);
    return index;
}

/* Returns whether all are there. It fails the test if one is wrong or missing without an error. */
static bool is_whole(struct index *index)
{
    SCOPED_VIEW struct view *view = index_read(index);
    struct key key;

    for (uint64_t i = 1; i <= ENTRIES; i++) {
        key_start(&key, SPACE_LOCATION, i);
        if (number_get(view, &key) != i) {
            assert_true(view_check(view, CS_IGNORED) < 0 && index_is_damaged(index));
            return false;
        }
    }
    return true;
}

static void copy_file(const char *from, const char *to, size_t flipped_at)
{
    size_t size = 0;
    CS_FREED char *bytes = cs_file_read(from, CS_GIB, &size, CS_IGNORED);

    assert_non_null(bytes);
    if (flipped_at)
        bytes[INDEX_PAGE_BYTES + flipped_at % (size - INDEX_PAGE_BYTES)] ^= 1;
    assert_int_equal(cs_file_replace(to, bytes, size, 0600, CS_IGNORED), 0);
}

static void a_changed_bit_never_hides_an_entry(void **state)
{
    struct rng rng = {1};
    size_t noticed = 0;

    (void)state;
    index_free(open_filled("sound", NULL));
    for (size_t round = 0; round < 60; round++) {
        index_remove("damaged");
        copy_file("sound", "damaged", 1 + rng_below(&rng, CS_MIB));

        struct index *index = index_open("damaged", CS_IGNORED);
        struct view *view = index_read(index);
        bool was_emptied = view_size(view) <= (uint64_t)2 * INDEX_PAGE_BYTES;

        view_end(view);
        noticed += was_emptied || !is_whole(index);
        index_free(index);
    }
    assert_int_equal(noticed, 60);
}

static void commits_outlast_a_killed_process(void **state)
{
    struct index *running = open_filled("running", NULL);

    (void)state;
    copy_file("running", "left", 0);
    copy_file("running-wal", "left-wal", 0);
    index_free(running);

    struct index *left = index_open("left", CS_IGNORED);

    assert_true(is_whole(left));
    index_free(left);
}

static void changes_make_the_same_entries_elsewhere(void **state)
{
    CS_AUTO(buffer) changes = {0};
    struct index *index = index_open("second", CS_IGNORED);
    struct view *view = index_write(index, NULL);

    (void)state;
    index_free(open_filled("first", &changes));
    assert_false(view_replay(view, (struct cs_reader){.at = changes.bytes, .left = changes.size - 1}));
    assert_true(view_replay(view, buffer_reader(&changes)));
    assert_int_equal(view_commit(view, CS_IGNORED), 0);
    view_end(view);
    assert_true(is_whole(index));
    index_free(index);
}

static void shutting_fails_a_suspended_view_and_does_not_wait_for_it(void **state)
{
    struct index *index = open_filled("index", NULL);
    struct view *view = index_read(index);
    struct key key;

    (void)state;
    key_start(&key, SPACE_LOCATION, 1);
    assert_int_equal(number_get(view, &key), 1);
    view_suspend(view);
    index_shut(index);
    view_resume(view);
    assert_int_equal(number_get(view, &key), 0);
    assert_int_equal(view_check(view, CS_IGNORED), -1);
    view_end(view);
    index_free(index);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(a_changed_bit_never_hides_an_entry),
        scratch_test(commits_outlast_a_killed_process),
        scratch_test(changes_make_the_same_entries_elsewhere),
        scratch_test(shutting_fails_a_suspended_view_and_does_not_wait_for_it),
    };

    scratch_prefer_memory();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
