#include "clientlib/archive/get/resume_file.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/id.h"
#include "common/base/memory.h"

#define OPEN_FLAGS (O_RDWR | O_APPEND | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC)

enum {
    VERSION = 1, /* is in the name. The contents are a u64 for each directory, from the digest of its path */
};

static uint64_t key_of(const char *path)
{
    struct digest digest = digest_of(path, strlen(path));

    return digest_key(&digest, 0);
}

static void read_keys(struct resume_file *file)
{
    uint8_t bytes[8];

    while (read(file->fd, bytes, sizeof bytes) == sizeof bytes) {
        uint64_t key = cs_get_u64(&(struct cs_reader){.at = bytes, .left = sizeof bytes});

        if (!cs_table_get(&file->made, key))
            cs_table_put(&file->made, key, file);
    }
}

/* Another user's could have this one take over directories that it has not made. */
static int open_own(int directory, const char *name)
{
    int fd = openat(directory, name, OPEN_FLAGS);
    struct stat status;

    if (fd < 0 || (fstat(fd, &status) == 0 && S_ISREG(status.st_mode) && status.st_uid == geteuid() &&
                   status.st_nlink == 1))
        return fd;
    close(fd);
    return -1;
}

int resume_file_open(struct resume_file *file, int directory, const struct digest *request,
                     struct cs_error *error)
{
    uint64_t key = digest_key(request, 0);

    *file = (struct resume_file){.directory = directory};
    cs_format(file->name, sizeof file->name, ".coldstore-%016" PRIx64 ".resume%d", key, VERSION);
    file->fd = open_own(directory, file->name);
    file->resumes = file->fd >= 0;
    if (!file->resumes)
        file->fd = openat(directory, file->name, OPEN_FLAGS | O_CREAT | O_EXCL, 0600);
    if (file->fd < 0)
        cs_random(&key, sizeof key);
    cs_format(file->partial_name, sizeof file->partial_name, ".coldstore-%016" PRIx64 ".partial", key);
    if (file->fd < 0)
        return 0;
    if (flock(file->fd, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK)
        return cs_fail(error, CS_BUSY, "another get is restoring the same files there");
    fchmod(file->fd, 0600);
    read_keys(file);
    return 0;
}

void resume_file_add(struct resume_file *file, const char *path)
{
    uint8_t bytes[8];

    cs_put_u64(&(struct cs_writer){bytes, sizeof bytes}, key_of(path));
    /* A filesystem that is too full for this fails the next file too. */
    if (file->fd >= 0 && write(file->fd, bytes, sizeof bytes) != sizeof bytes)
        resume_file_remove(file);
}

bool resume_file_lists(const struct resume_file *file, const char *path)
{
    return file->made.count > 0 && cs_table_get(&file->made, key_of(path));
}

void resume_file_remove(struct resume_file *file)
{
    if (file->fd >= 0)
        unlinkat(file->directory, file->name, 0);
    cs_close_descriptor(&file->fd);
    file->fd = -1;
}

static void keep(void *value)
{
    (void)value;
}

void resume_file_clear(struct resume_file *file)
{
    cs_close_descriptor(&file->fd);
    cs_table_empty(&file->made, keep);
}
