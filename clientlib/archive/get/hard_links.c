#include "clientlib/archive/get/hard_links.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/memory.h"

struct first_name {
    struct digest digest;
    char path[];
};

struct digest hard_link_digest(const struct entry *entry)
{
    struct entry nameless = *entry;
    CS_AUTO(buffer) bytes = {0};

    nameless.depth = 0;
    nameless.name[0] = '\0';
    entry_encode(&nameless, &bytes);
    buffer_add(&bytes, entry->runs.at, entry->runs.left);
    return digest_of(bytes.bytes, bytes.size);
}

const char *hard_links_find(const struct hard_links *links, const struct entry *entry)
{
    if (!entry->inode || S_ISDIR(entry->mode))
        return NULL;

    struct digest digest = hard_link_digest(entry);
    const struct first_name *first = cs_table_get(&links->first_names, digest_key(&digest, 0));

    return first && digest_equal(&first->digest, &digest) ? first->path : NULL;
}

void hard_links_add(struct hard_links *links, const struct entry *entry, const char *path)
{
    if (!entry->inode)
        return;

    struct digest digest = hard_link_digest(entry);

    if (cs_table_get(&links->first_names, digest_key(&digest, 0)))
        return;

    struct first_name *first = cs_alloc(1, sizeof *first + strlen(path) + 1);

    first->digest = digest;
    memcpy(first->path, path, strlen(path) + 1);
    cs_table_put(&links->first_names, digest_key(&digest, 0), first);
}

void hard_links_clear(struct hard_links *links)
{
    cs_table_empty(&links->first_names, free);
}

/* Opens the directory `name` in `from`; or with a `new_name`, links to it. */
static int take_step(int from, const char *name, int directory, const char *new_name)
{
    return new_name ? linkat(from, name, directory, new_name, 0)
                    : openat(from, name, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
}

static int take_step_even_if_shut(int from, const char *name, int directory, const char *new_name)
{
    int result = take_step(from, name, directory, new_name);
    struct stat status;
    char path[32];

    cs_format(path, sizeof path, "/proc/self/fd/%d", from);
    if (result >= 0 || errno != EACCES || fstat(from, &status) < 0 ||
        chmod(path, (status.st_mode & 07777) | S_IXUSR) < 0)
        return result;
    result = take_step(from, name, directory, new_name);

    int number = errno;

    chmod(path, status.st_mode & 07777);
    errno = number;
    return result;
}

int hard_link_make(int top, const char *path, int directory, const char *name)
{
    CS_FREED char *copy = cs_strdup(path);
    int from = top;

    for (char *rest = copy;;) {
        const char *component = strsep(&rest, "/");
        int result = take_step_even_if_shut(from, component, directory, rest ? NULL : name);
        int number = errno;

        if (from != top)
            close(from);
        errno = number;
        if (result < 0 || !rest)
            return result;
        from = result;
    }
}
