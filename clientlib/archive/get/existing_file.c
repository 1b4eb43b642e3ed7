#include "clientlib/archive/get/existing_file.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "common/base/memory.h"

enum {
    STEP_BYTES = 32 << 10
};

static bool has_target(int directory, const struct entry *entry)
{
    char target[PATH_MAX];
    ssize_t size = readlinkat(directory, entry->name, target, sizeof target);

    return size > 0 && (size_t)size == entry->target.left &&
           memcmp(target, entry->target.at, (size_t)size) == 0;
}

bool existing_file_may_be(int directory, const struct stat *status, const struct entry *entry, int *fd)
{
    *fd = -1;
    if ((status->st_mode ^ entry->mode) & (S_IFMT | S_IRWXU | S_IRWXO) || status->st_mode & ~entry->mode)
        return false;
    if (S_ISLNK(entry->mode))
        return has_target(directory, entry);
    if (!S_ISREG(entry->mode))
        return status->st_rdev == entry->device;
    if ((uint64_t)status->st_size != entry->size)
        return false;
    *fd = openat(directory, entry->name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    return *fd >= 0 || (errno == EACCES && status->st_mtim.tv_sec == entry->modified.tv_sec);
}

bool existing_file_holds(int fd, const uint8_t *bytes, uint64_t size, uint64_t offset)
{
    static const uint8_t zeros[STEP_BYTES];
    uint8_t found[STEP_BYTES];

    for (uint64_t done = 0, part; done < size; done += part) {
        off_t data = bytes ? 0 : lseek(fd, (off_t)(offset + done), SEEK_DATA);

        if (data < 0 && errno == ENXIO)
            return true;
        if (data > (off_t)(offset + done)) {
            part = (uint64_t)data - (offset + done);
            continue;
        }
        part = cs_min(size - done, sizeof found);
        if (pread(fd, found, part, (off_t)(offset + done)) != (ssize_t)part ||
            memcmp(found, bytes ? bytes + done : zeros, part) != 0)
            return false;
    }
    return true;
}
