#include "gateway/rescue/key_tree.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/file.h"
#include "common/base/memory.h"

#define WORK_DIRECTORY RESERVED_PREFIX "work"
#define DRAFT WORK_DIRECTORY "/draft"
#define LIST ASIDE_DIRECTORY "/keys.jsonl"
#define HARMLESS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-"

enum {
    ASIDE_KEY_BYTES = 120 /* of a key's end, which keeps the extension */
};

/* The directory */

static int check_empty(const char *path, struct cs_error *error)
{
    DIR *directory = opendir(path);
    size_t count = 0;

    if (!directory)
        return cs_fail_errno(error, errno, "cannot open the directory %s", path);
    for (const struct dirent *entry; count == 0 && (entry = readdir(directory));)
        count += strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0 &&
                 strcmp(entry->d_name, "lost+found") != 0;
    closedir(directory);
    if (count == 0)
        return 0;
    cs_error_set(error, CS_EXISTS, 0, "%s is not empty", path);
    return cs_hint(error, "name an empty directory, or a new one");
}

int key_tree_open(struct key_tree *tree, const char *path, struct cs_error *error)
{
    *tree = (struct key_tree){
        .path = cs_strdup(path), .top = -1, .draft = -1, .was_made = access(path, F_OK) < 0};
    if ((tree->was_made && cs_make_directory(path, 0700, error) < 0) || check_empty(path, error) < 0)
        return -1;
    tree->top = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (tree->top < 0 || mkdirat(tree->top, WORK_DIRECTORY, 0700) < 0)
        return cs_fail_errno(error, errno, "cannot write to %s", path);
    tree->work = cs_sprintf("%s/" WORK_DIRECTORY, path);
    return 0;
}

void key_tree_clear(struct key_tree *tree)
{
    if (!tree->path)
        return;
    cs_close_descriptor(&tree->draft);
    cs_close_descriptor(&tree->top);
    if (tree->work)
        cs_remove_tree(tree->work);
    if (tree->was_made)
        rmdir(tree->path);
    free(tree->work);
    free(tree->path);
    *tree = (struct key_tree){0};
}

int key_tree_flush(struct key_tree *tree, struct cs_error *error)
{
    tree->was_made = false;
    return syncfs(tree->top) < 0 ? cs_fail_errno(error, errno, "cannot write to %s", tree->path) : 0;
}

int key_tree_begin(struct key_tree *tree, struct cs_error *error)
{
    cs_close_descriptor(&tree->draft);
    tree->draft = openat(tree->top, DRAFT, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0666);
    return tree->draft < 0 ? cs_fail_errno(error, errno, "cannot write to %s", tree->path) : 0;
}

/* Names */

static bool is_plain_name(const char *name, size_t size)
{
    for (size_t i = 0; i < size; i++)
        if ((uint8_t)name[i] < ' ' || name[i] == '\x7f')
            return false;
    return size <= NAME_MAX && strncmp(name, "..", size) != 0;
}

static bool is_plain_path(const struct key_file *file)
{
    if (!file->may_be_path || strncasecmp(file->key, RESERVED_PREFIX, strlen(RESERVED_PREFIX)) == 0)
        return false;
    for (const char *name = file->key;;) {
        size_t size = strcspn(name, "/");

        if (!is_plain_name(name, size))
            return false;
        if (!name[size])
            return true;
        name += size + 1;
        if (!*name)
            return file->is_empty;
    }
}

static char *aside_path(const struct key_file *file)
{
    size_t size = strlen(file->key);
    char end[ASIDE_KEY_BYTES + 1];

    CS_COPY(end, file->key + size - cs_min(size, ASIDE_KEY_BYTES));
    for (char *at = end; *at; at++)
        if (!strchr(HARMLESS, *at))
            *at = '_';
    return cs_sprintf(ASIDE_DIRECTORY "/%016" PRIx64 "-%s", file->id, end);
}

/* Placing. These return an errno value. */

static int enter(int *directory, const char *name)
{
    int inner = mkdirat(*directory, name, 0777) == 0 || errno == EEXIST
                    ? openat(*directory, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC)
                    : -1;

    if (inner < 0)
        return errno;
    close(*directory);
    *directory = inner;
    return 0;
}

static int move_draft(const struct key_tree *tree, const char *path)
{
    CS_CLOSED int directory = fcntl(tree->top, F_DUPFD_CLOEXEC, 0);
    CS_FREED char *names = cs_strdup(path);
    char *name = names;
    struct stat status;

    for (char *slash; (slash = strchr(name, '/')); name = slash + 1) {
        *slash = '\0';

        int failure = enter(&directory, name);

        if (failure)
            return failure;
    }
    if (!*name)
        return 0;
    if (fstatat(directory, name, &status, AT_SYMLINK_NOFOLLOW) == 0)
        return EEXIST;
    return renameat(tree->top, DRAFT, directory, name) < 0 ? errno : 0;
}

/* Some file systems ignore case, or refuse certain characters. */
static bool is_fault_of_name(int failure)
{
    return failure == EEXIST || failure == ENOTDIR || failure == ELOOP || failure == EINVAL ||
           failure == EILSEQ || failure == ENAMETOOLONG || failure == ENOENT;
}

char *key_tree_place(struct key_tree *tree, const struct key_file *file, struct cs_error *error)
{
    struct timespec times[2] = {{.tv_nsec = UTIME_OMIT},
                                {file->modified_ms / 1000, file->modified_ms % 1000 * 1000000}};

    futimens(tree->draft, times);

    int failure = close(tree->draft) < 0 ? errno : is_plain_path(file) ? move_draft(tree, file->key) : EINVAL;

    tree->draft = -1;
    if (!failure)
        return cs_strdup(file->key);

    char *path = aside_path(file);

    if (is_fault_of_name(failure))
        failure = move_draft(tree, path);
    if (!failure)
        return path;
    free(path);
    cs_error_set(error, cs_code_of_errno(failure), failure, "cannot write to %s", tree->path);
    return NULL;
}

int key_tree_open_list(struct key_tree *tree, struct cs_error *error)
{
    int list = openat(tree->top, LIST, O_WRONLY | O_CREAT | O_APPEND | O_NOFOLLOW | O_CLOEXEC, 0666);

    return list < 0 ? cs_fail_errno(error, errno, "cannot write to %s/" LIST, tree->path) : list;
}
