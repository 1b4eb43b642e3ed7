#include "clientlib/archive/put/selection.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/base/quote.h"

#define CACHE_SIGNATURE "Signature: 8a477f597d28d172789f06886806bc55"

static bool goes_up(const char *path)
{
    CS_FREED char *closed = cs_sprintf("/%s/", path);

    return strstr(closed, "/../");
}

const char *selection_give_paths(struct selection *selection, const char *const *paths,
                                 struct cs_error *error)
{
    CS_FREED char *here = getcwd(NULL, 0);
    bool absolute = false;

    for (size_t i = 0; paths[i]; i++)
        absolute |= *paths[i] == '/' || goes_up(paths[i]);
    for (; *paths; paths++) {
        CS_FREED char *whole = goes_up(*paths)                      ? realpath(*paths, NULL)
                               : absolute && **paths != '/' && here ? cs_sprintf("%s/%s", here, *paths)
                                                                    : cs_strdup(*paths);

        if (!whole || lstat(*paths, &(struct stat){0}) < 0) {
            cs_error_set(error, cs_code_of_errno(errno), errno, "cannot read %s", cs_quote(*paths).text);
            return NULL;
        }
        path_set_add(&selection->given, whole);
    }
    path_set_sort(&selection->given);
    return absolute ? "/" : ".";
}

enum standing selection_standing(const struct selection *selection, const char *path)
{
    size_t at = path_set_first_within(&selection->given, path);

    if (at == selection->given.count)
        return STANDING_FOUND;
    return strcmp(selection->given.paths[at], path) == 0 ? STANDING_GIVEN : STANDING_ABOVE;
}

/* By the Cache Directory Tagging Specification. */
static bool is_tagged_as_cache(int directory, const char *name)
{
    CS_FREED char *path = cs_sprintf("%s/CACHEDIR.TAG", name);
    char start[sizeof CACHE_SIGNATURE - 1];
    struct stat status;

    if (fstatat(directory, path, &status, AT_SYMLINK_NOFOLLOW) < 0 || !S_ISREG(status.st_mode))
        return false;

    CS_CLOSED int fd = openat(directory, path, O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY);

    return fd >= 0 && read(fd, start, sizeof start) == sizeof start &&
           memcmp(start, CACHE_SIGNATURE, sizeof start) == 0;
}

static enum verdict judge_by_rules(const struct selection *selection, struct walker *walker, int directory,
                                   const char *name, const struct stat *status)
{
    if (!selection->directories[walker->depth - 1].whole ||
        pattern_list_excludes(&selection->excludes, buffer_text(&walker->path), S_ISDIR(status->st_mode)))
        return VERDICT_LEFT_OUT;
    if (!S_ISDIR(status->st_mode))
        return VERDICT_WHOLE;
    if (status->st_dev == selection->left_out.st_dev && status->st_ino == selection->left_out.st_ino)
        return VERDICT_LEFT_OUT;
    if (selection->one_file_system && status->st_dev != selection->directories[walker->depth - 1].device)
        return VERDICT_HOLLOW;
    return selection->excludes_caches && is_tagged_as_cache(directory, name) ? VERDICT_LEFT_OUT
                                                                             : VERDICT_WHOLE;
}

enum verdict selection_judge(const struct selection *selection, struct walker *walker, int directory,
                             const char *name, const struct stat *status)
{
    enum standing standing = selection_standing(selection, buffer_text(&walker->path));
    enum verdict verdict = standing == STANDING_GIVEN
                               ? VERDICT_WHOLE
                               : judge_by_rules(selection, walker, directory, name, status);

    return standing == STANDING_ABOVE && verdict != VERDICT_WHOLE ? VERDICT_PASSAGE : verdict;
}

static void list_names_on_the_way(const struct path_set *given, const char *path, struct walker *walker,
                                  int fd)
{
    CS_AUTO(path_set) names = {0};
    size_t skipped = *path ? strlen(path) + 1 : 0;

    for (size_t i = path_set_first_within(given, path);
         i < given->count && path_is_within(given->paths[i], path); i++) {
        const char *rest = given->paths[i] + skipped;
        CS_FREED char *name = cs_sprintf("%.*s", (int)strcspn(rest, "/"), rest);

        path_set_add(&names, name);
    }
    path_set_sort(&names);
    walker_enter_with(walker, fd, names.outermost, names.outermost_count);
}

int selection_enter(struct selection *selection, struct walker *walker, int fd, enum verdict verdict)
{
    struct stat status = {0};

    if (selection->one_file_system)
        fstat(fd, &status);
    selection->directories[walker->depth].device = status.st_dev;
    selection->directories[walker->depth].whole = verdict == VERDICT_WHOLE;
    if (verdict == VERDICT_WHOLE)
        return walker_enter(walker, fd);
    list_names_on_the_way(&selection->given, buffer_text(&walker->path), walker, fd);
    return 0;
}

void selection_clear(struct selection *selection)
{
    pattern_list_clear(&selection->excludes);
    path_set_clear(&selection->given);
}
