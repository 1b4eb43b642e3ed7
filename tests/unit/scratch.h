/* A cmocka fixture that runs a test inside an empty directory of its own, and removes it afterwards. */
#pragma once

#include "tests/unit/unit.h"

#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "common/base/file.h"
#include "common/base/memory.h"

#define scratch_test(test) cmocka_unit_test_setup_teardown(test, scratch_enter, scratch_leave)

/* For tests that flush many files: their directories are in memory, if there is room. */
static inline void scratch_prefer_memory(void)
{
    struct statvfs room;

    if (access("/dev/shm", W_OK) == 0 && statvfs("/dev/shm", &room) == 0 &&
        room.f_bavail * room.f_frsize > 1U << 30)
        setenv("TMPDIR", "/dev/shm", false);
}

/* The state is the directory's absolute path. */
static inline int scratch_enter(void **state)
{
    const char *parent = getenv("TMPDIR");
    CS_FREED char *path = cs_sprintf("%s/coldstore-unit-XXXXXX", parent ? parent : "/tmp");

    if (!mkdtemp(path) || chdir(path) < 0)
        return -1;
    *state = getcwd(NULL, 0);
    return 0;
}

static inline int scratch_remove(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

static inline int scratch_leave(void **state)
{
    CS_FREED char *path = *state;

    return chdir("/") < 0 ? -1 : nftw(path, scratch_remove, 8, FTW_DEPTH | FTW_PHYS);
}

/* Writes a file of mode 0600. */
static inline void scratch_write(const char *path, const char *text)
{
    struct cs_error error;

    assert_done(cs_file_replace(path, text, strlen(text), 0600, &error), error);
}
