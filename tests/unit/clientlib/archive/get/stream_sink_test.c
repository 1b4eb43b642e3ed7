/* What a tar stream holds of lists of files that no put would write. */
#include "clientlib/archive/get/stream_sink.h"

#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "clientlib/archive/format/tar.h"
#include "common/base/file.h"
#include "common/base/memory.h"
#include "tests/unit/refusal.h"

/* "a/" is a directory, "a@" a link, and "a" a file of one byte. */
static void give(struct sink *sink, const char *word)
{
    char last = word[strlen(word) - 1];
    struct entry entry = {.depth = 1,
                          .name = "x",
                          .mode = last == '/'   ? S_IFDIR
                                  : last == '@' ? S_IFLNK
                                                : S_IFREG};
    CS_FREED char *path = cs_sprintf("%.*s", (int)strlen(word) - !S_ISREG(entry.mode), word);
    CS_AUTO(buffer) bytes = {0};
    struct cs_error error;

    entry.size = S_ISREG(entry.mode);
    entry_encode(&entry, &bytes);
    assert_done(sink->ops->begin(sink, buffer_reader(&bytes), path, &error), error);
    if (S_ISREG(entry.mode))
        assert_done(sink->ops->write(sink, (const uint8_t *)"", 1, &error), error);
}

static void assert_members(const char *list, const char *expected, uint64_t problems)
{
    CS_CLOSED int fd = memfd_create("tar", MFD_CLOEXEC);
    CS_FREED char *words = cs_strdup(list);
    struct coldstore_archive archive = {0};
    struct sink *sink = stream_sink_open((struct sink){.archive = &archive}, fd, true);
    CS_AUTO(buffer) names = {0};
    char block[TAR_BLOCK_BYTES];
    struct cs_error error;

    for (char *rest = words; rest;)
        give(sink, strsep(&rest, " "));
    assert_done(sink->ops->finish(sink, &error), error);
    sink->ops->free(sink);
    for (off_t at = 0; pread(fd, block, sizeof block, at) > 0; at += TAR_BLOCK_BYTES) {
        buffer_add(&names, " ", *block && names.size > 0);
        buffer_add(&names, block, strlen(block));
    }
    assert_string_equal(buffer_text(&names), expected);
    assert_int_equal(archive.report.problems, problems);
}

static void a_true_list_is_given_whole(void **state)
{
    (void)state;
    assert_members("a/ a/b@ a/b.c a-b ab/ ab/c \xc3\xa9", "a/ a/b a/b.c a-b ab/ ab/c \xc3\xa9", 0);
}

static void nothing_is_unpacked_through_a_link(void **state)
{
    (void)state;
    assert_members("a@ a/ a/file b", "a b", 2);
    assert_members("a@ a b", "a b", 1);
    assert_members("a@ b a/ a/file c", "a b c", 2);
    assert_members("a/ a/b@ a/ a/b/ a/b/file a/c", "a/ a/b a/c", 3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(a_true_list_is_given_whole),
                                       cmocka_unit_test(nothing_is_unpacked_through_a_link)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
