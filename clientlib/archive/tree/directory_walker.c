#include "clientlib/archive/tree/directory_walker.h"

#include <dirent.h>
#include <errno.h>
#include <stdalign.h>
#include <stdlib.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/base/name.h"

/* Of `count` terminated names, each behind `skip` other bytes. */
static char **sort_names(char *names, size_t count, size_t skip)
{
    char **sorted = cs_alloc(count, sizeof *sorted);

    for (size_t i = 0; i < count; i++) {
        sorted[i] = names + skip;
        names += skip + strlen(names + skip) + 1;
    }
    qsort(sorted, count, sizeof *sorted, cs_compare_strings);
    return sorted;
}

static int read_names(struct folder *folder)
{
    alignas(struct dirent64) char bytes[32768];
    ssize_t size;

    while ((size = getdents64(folder->fd, bytes, sizeof bytes)) > 0) {
        for (const struct dirent64 *item = (void *)bytes; (const char *)item < bytes + size;
             item = (const void *)((const char *)item + item->d_reclen)) {
            if (strcmp(item->d_name, ".") == 0 || strcmp(item->d_name, "..") == 0)
                continue;
            buffer_add(&folder->names, &item->d_type, 1);
            buffer_add(&folder->names, item->d_name, strlen(item->d_name) + 1);
            folder->count++;
        }
    }
    return size < 0 ? errno : 0;
}

static struct folder *push_folder(struct walker *walker, int fd)
{
    assert(walker->depth < DEPTH_MAX);
    walker->folders[walker->depth] = (struct folder){.fd = fd, .path_size = walker->path.size};
    return &walker->folders[walker->depth++];
}

int walker_enter(struct walker *walker, int fd)
{
    struct folder *folder = push_folder(walker, fd);
    int number = read_names(folder);

    folder->sorted = sort_names((char *)folder->names.bytes, folder->count, 1);
    return number;
}

void walker_enter_with(struct walker *walker, int fd, const char *const *names, size_t count)
{
    struct folder *folder = push_folder(walker, fd);

    for (; folder->count < count; folder->count++) {
        buffer_add(&folder->names, &(uint8_t){DT_UNKNOWN}, 1);
        buffer_add(&folder->names, names[folder->count], strlen(names[folder->count]) + 1);
    }
    folder->sorted = sort_names((char *)folder->names.bytes, count, 1);
}

static void leave(struct walker *walker)
{
    struct folder *folder = &walker->folders[--walker->depth];

    close(folder->fd);
    buffer_clear(&folder->names);
    free(folder->sorted);
}

const char *walker_next(struct walker *walker, int *directory, unsigned char *type)
{
    for (; walker->depth > 0; leave(walker)) {
        struct folder *folder = &walker->folders[walker->depth - 1];

        if (folder->next == folder->count)
            continue;

        const char *name = folder->sorted[folder->next++];

        walker->path.size = folder->path_size;
        buffer_add(&walker->path, "/", walker->depth > 1);
        buffer_add(&walker->path, name, strlen(name));
        *directory = folder->fd;
        *type = (unsigned char)name[-1];
        return name;
    }
    return NULL;
}

void walker_clear(struct walker *walker)
{
    while (walker->depth > 0)
        leave(walker);
    buffer_clear(&walker->path);
}

struct path_at path_at(int directory, const char *name)
{
    struct path_at path;

    cs_format(path.text, sizeof path.text, "/proc/self/fd/%d/%s", directory, name);
    return path;
}

static ssize_t list_xattrs(int fd, const char *path, char *names, size_t size)
{
    return fd >= 0 ? flistxattr(fd, names, size) : llistxattr(path, names, size);
}

int read_xattrs(int fd, const char *path, struct buffer *out)
{
    ssize_t size = list_xattrs(fd, path, NULL, 0);

    if (size <= 0)
        return size == 0 || errno == ENOTSUP ? 0 : errno;

    CS_FREED char *names = cs_resize(NULL, XATTR_LIST_MAX + XATTR_SIZE_MAX, 1);
    char *value = names + XATTR_LIST_MAX;
    size_t count = 0;

    size = list_xattrs(fd, path, names, XATTR_LIST_MAX);
    if (size < 0)
        return errno;
    for (ssize_t i = 0; i < size; i++)
        count += names[i] == '\0';

    CS_FREED char **sorted = sort_names(names, count, 0);
    int number = 0;

    for (size_t i = 0; i < count; i++) {
        size = fd >= 0 ? fgetxattr(fd, sorted[i], value, XATTR_SIZE_MAX)
                       : lgetxattr(path, sorted[i], value, XATTR_SIZE_MAX);
        if (size < 0) {
            number = errno;
            continue;
        }
        buffer_add_sized(out, sorted[i], strlen(sorted[i]));
        buffer_add_sized(out, value, (size_t)size);
    }
    return number;
}
