/* What a restore gives, whoever runs it, wherever to, and however often it is killed. */
#include <fcntl.h>
#include <linux/posix_acl.h>
#include <sys/wait.h>
#include <sys/xattr.h>

#include "clientlib/archive/format/acl.h"
#include "clientlib/archive/tree/directory_walker.h"
#include "clientlib/scoped.h"
#include "common/records/geometry.h"
#include "tests/unit/refusal.h"
#include "tests/unit/scratch.h"
#include "tests/unit/support/archive_rig.h"

#define ROOMY                                                                                \
    {                                                                                        \
        .cluster = {.disk_count = 6, .disk_bytes = 64 * CS_MIB, .volume_bytes = 8 * CS_MIB } \
    }

enum {
    NOBODY = 65534,
    STRANGER = 4321,
    LEVELS = 24, /* of the longest names, which is more than PATH_MAX */
};

/* It lets a stranger read, and the file's group nothing. */
static void set_acl(const char *path, const char *name, uint32_t owner_rights)
{
    const uint32_t words[] = {2,          ACL_USER_OBJ | owner_rights << 16,
                              UINT32_MAX, ACL_USER | 5 << 16,
                              STRANGER,   ACL_GROUP_OBJ,
                              UINT32_MAX, ACL_MASK | 5 << 16,
                              UINT32_MAX, ACL_OTHER,
                              UINT32_MAX};
    CS_AUTO(buffer) acl = {0};

    for (size_t i = 0; i < CS_COUNT(words); i++)
        buffer_add_u32(&acl, words[i]);
    assert_int_equal(setxattr(path, name, acl.bytes, acl.size, 0), 0);
}

/* All that a restore must keep, but for the contents. */
static void describe_tree(const char *top, struct buffer *out)
{
    CS_AUTO(walker) walker = {0};
    const char *name = top;
    int directory = AT_FDCWD;

    do {
        struct stat status;

        assert_int_equal(fstatat(directory, name, &status, AT_SYMLINK_NOFOLLOW), 0);

        CS_FREED char *line =
            cs_sprintf("\n%s %o %u:%u %ld.%ld %d ", name == top ? "" : name, status.st_mode, status.st_uid,
                       status.st_gid, status.st_mtim.tv_sec, status.st_mtim.tv_nsec, (int)status.st_nlink);
        CS_AUTO(buffer) xattrs = {0};

        buffer_add(out, line, strlen(line));
        read_xattrs(-1, name == top ? top : path_at(directory, name).text, &xattrs);
        for (size_t i = 0; i < xattrs.size; i++)
            buffer_add(out, &(char){(char)('0' + xattrs.bytes[i] % 64)}, 1);
        if (S_ISDIR(status.st_mode) && (status.st_mode & S_IXUSR || geteuid() == 0))
            assert_int_equal(walker_enter(&walker, openat(directory, name, O_RDONLY | O_CLOEXEC)), 0);
    } while ((name = walker_next(&walker, &directory, &(unsigned char){0})));
}

static void assert_alike(const char *original, const char *restored)
{
    CS_AUTO(buffer) expected = {0};
    CS_AUTO(buffer) found = {0};

    describe_tree(original, &expected);
    describe_tree(restored, &found);
    assert_string_equal(buffer_text(&found), buffer_text(&expected));
}

static struct coldstore_archive_report get(struct rig *rig, const char *destination, bool overwrite)
{
    struct coldstore_get_options options = {.struct_size = sizeof options, .overwrite = overwrite};

    rig->problems.size = 0;

    SCOPED_RESULT struct coldstore_archive_report *report =
        coldstore_archive_get(rig->archive, "tree", destination, &options, public_error(&rig->error));

    assert_done(report ? 0 : -1, rig->error);
    return report ? *report : (struct coldstore_archive_report){0};
}

static void become(uid_t user)
{
    if (getuid() == 0)
        assert_true(chmod(".", 0777) == 0 || geteuid() != 0);
    if (getuid() == 0)
        assert_true(seteuid(0) == 0 && setegid(user) == 0 && seteuid(user) == 0);
}

/* A file lies too deep for any path, and has a second name at the top. */
static void make_deep_link(bool remove)
{
    char name[NAME_MAX + 1] = "";
    int levels[LEVELS + 1] = {open(remove ? "." : "tree", O_RDONLY | O_CLOEXEC)};

    memset(name, 'd', NAME_MAX);
    for (size_t i = 0; i < LEVELS; i++) {
        mkdirat(levels[i], name, 0755);
        levels[i + 1] = openat(levels[i], name, O_RDONLY | O_CLOEXEC);
    }
    if (remove) {
        unlinkat(levels[LEVELS], "deep", 0);
    } else {
        assert_int_equal(mknodat(levels[LEVELS], "deep", S_IFREG | 0644, 0), 0);
        assert_int_equal(linkat(levels[LEVELS], "deep", levels[0], "twin-of-deep", 0), 0);
    }
    for (size_t i = LEVELS + 1; i-- > 0; close(levels[i]))
        if (remove)
            unlinkat(levels[i], name, AT_REMOVEDIR);
}

static void remove_deep_link(const char *top, const char *scratch)
{
    assert_int_equal(chdir(top), 0);
    make_deep_link(true);
    assert_int_equal(chdir(scratch), 0);
}

static void make_mixed_tree(void)
{
    make_noise("tree/private", 100, 1, 0);
    make_noise("tree/sub/read-only", 100, 2, 0);
    assert_int_equal(chmod("tree/private", 0640), 0);
    assert_int_equal(mkfifo("tree/fifo", 0640), 0);
    assert_int_equal(setxattr("tree/sub/read-only", "user.note", "x", 1, 0), 0);
    set_acl("tree/sub/read-only", ACCESS_ACL, ACL_READ);
    set_acl("tree/sub", DEFAULT_ACL, ACL_READ);
    make_deep_link(false);
}

static void a_user_gets_what_was_stored_whatever_the_destination_hands_on(void **state)
{
    CS_AUTO(rig) rig = ROOMY;

    become(NOBODY);
    make_mixed_tree();
    rig_create(&rig, "parity", NULL);
    assert_int_equal(rig_put(&rig, "tree").problems, 0);
    assert_int_equal(mkdir("shared", 02775), 0);
    set_acl("shared", DEFAULT_ACL, ACL_READ | ACL_EXECUTE);
    assert_int_equal(get(&rig, "shared/new", false).problems, 0);
    assert_alike("tree", "shared/new");

    make_noise("used/sub/theirs", 1, 1, 0);
    set_acl("used", DEFAULT_ACL, 7);
    set_acl("used/sub", DEFAULT_ACL, 7);
    set_acl("used/sub", ACCESS_ACL, 7);
    assert_int_equal(setxattr("used/sub", "user.stale", "x", 1, 0), 0);
    assert_int_equal(get(&rig, "used", false).problems, 0);
    assert_alike("tree/private", "used/private");
    assert_alike("tree/fifo", "used/fifo");
    assert_int_equal(unlink("used/sub/theirs"), 0);
    assert_int_equal(get(&rig, "used", true).problems, 0);
    assert_alike("tree", "used");
    for (const char *const *top = (const char *[]){"tree", "shared/new", "used", NULL}; *top; top++)
        remove_deep_link(*top, *state);
    become(0);
}

/* Only root can read such a directory, to store it. */
static void a_user_gets_a_link_into_a_shut_directory(void **state)
{
    CS_AUTO(rig) rig = ROOMY;
    struct stat status;

    (void)state;
    make_noise("tree/shut/file", 100, 1, 0);
    assert_int_equal(link("tree/shut/file", "tree/twin"), 0);
    assert_int_equal(chmod("tree/shut", geteuid() == 0 ? 0 : 0500), 0);
    rig_create(&rig, "parity", NULL);
    rig_put(&rig, "tree");
    become(NOBODY);
    assert_int_equal(get(&rig, "out", false).problems, 0); /* with a cache that is not this user's */
    become(0);
    assert_true(stat("out/twin", &status) == 0 && status.st_nlink == 2);
    assert_true(stat("out/shut", &status) == 0 && (status.st_mode & 0277) == 0);
    assert_true(chmod("out/shut", 0700) == 0 && chmod("tree/shut", 0700) == 0);
}

static void die_midway(void *context, uint64_t done, uint64_t total)
{
    (void)context, (void)total;
    if (done > 0)
        _exit(0);
}

static void get_and_die(struct rig *rig, const char *destination)
{
    pid_t child = fork();
    int status;

    if (child == 0) {
        rig->archive->on_progress = die_midway;
        get(rig, destination, false);
        _exit(1);
    }
    assert_true(waitpid(child, &status, 0) == child && status == 0);
}

static void make_tree_with_a_large_file(struct rig *rig)
{
    make_noise("tree/a/done", 1000, 1, 0);
    make_noise("tree/b/large", 7 * CS_MIB, 2, 0);
    assert_int_equal(truncate("tree/a/done", CS_MIB), 0);
    assert_true(symlink("done", "tree/a/link") == 0 && link("tree/a/done", "tree/twin") == 0);
    assert_true(chmod("tree/a", 0750) == 0 && chmod("tree/b", 0711) == 0 && chmod("tree", 0751) == 0);
    rig_create(rig, "parity", NULL);
    rig_put(rig, "tree");
}

static void a_second_run_finishes_the_job(void **state)
{
    CS_AUTO(rig) rig = ROOMY;

    (void)state;
    make_tree_with_a_large_file(&rig);
    get_and_die(&rig, "out");
    get_and_die(&rig, "out");
    assert_true(access("out/a/done", F_OK) == 0 && access("out/b/large", F_OK) < 0);
    assert_int_equal(get(&rig, "out", false).problems, 0);
    assert_alike("tree", "out");
    assert_int_equal(assert_files_within("out", "tree"), 3);
    assert_int_equal(get(&rig, "out", false).problems, 4);
}

static void a_second_run_leaves_what_is_the_users(void **state)
{
    CS_AUTO(rig) rig = ROOMY;
    struct stat status;

    (void)state;
    make_tree_with_a_large_file(&rig);
    assert_true(mkdir("out", 0700) == 0 && mkdir("out/a", 0700) == 0);
    get_and_die(&rig, "out");

    CS_CLOSED int edited = open("out/a/done", O_WRONLY | O_CLOEXEC);

    assert_int_equal(pwrite(edited, "x", 1, CS_MIB / 2), 1);
    get(&rig, "out", false);
    assert_string_equal(buffer_text(&rig.problems), "tree:a/done\n");
    assert_true(stat("out/a", &status) == 0 && (status.st_mode & 0777) == 0700);
    assert_alike("tree/b", "out/b");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(a_user_gets_what_was_stored_whatever_the_destination_hands_on),
        scratch_test(a_user_gets_a_link_into_a_shut_directory), scratch_test(a_second_run_finishes_the_job),
        scratch_test(a_second_run_leaves_what_is_the_users)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
