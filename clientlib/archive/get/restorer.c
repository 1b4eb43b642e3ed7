#include "clientlib/archive/get/restorer.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "clientlib/archive/format/description.h"
#include "clientlib/archive/get/attributes.h"
#include "clientlib/archive/get/existing_file.h"
#include "clientlib/archive/get/hard_links.h"
#include "clientlib/archive/get/resume_file.h"
#include "clientlib/archive/tree/directory_walker.h"
#include "common/base/file.h"
#include "common/base/memory.h"
#include "common/base/quote.h"

#define DIRECTORY_FLAGS (O_RDONLY | O_DIRECTORY | O_CLOEXEC)

/* An entry that has been begun. */
struct opened {
    struct restorer *restorer;
    int fd; /* -1 if it is given up, with all beneath it */
    struct buffer bytes;
    struct buffer path;
    struct entry entry;
    /* Of a directory. */
    bool is_new;    /* this run has made it */
    bool is_ours;   /* or an unfinished one has */
    bool adopts;    /* it is to get the entry's attributes */
    bool hands_acl; /* to what is made in it */
};

struct restorer {
    struct sink sink;
    struct restorer_options options;
    struct resume_file resume;
    struct hard_links links;
    struct opened directories[DEPTH_MAX + 1]; /* by depth */
    unsigned depth;                           /* how many are open */
    struct opened file;
    bool compares; /* the file was there already, and is only read */
    uint64_t offset;
    struct cs_error failure; /* that ends the restore */
};

static void complain(void *context, const char *what, int number)
{
    struct opened *opened = context;
    struct restorer *restorer = opened->restorer;
    struct cs_error error;

    if (number == EEXIST && !restorer->options.overwrite)
        cs_error_set(&error, CS_EXISTS, 0, "exists already, and is left as it is without --overwrite");
    else
        cs_error_set(&error, cs_code_of_errno(number) == CS_FULL ? CS_FULL : CS_FAILED, number, "%s", what);
    if (number == ENOSPC || number == EDQUOT)
        cs_error_set(&restorer->failure, CS_FULL, number, "cannot restore %s",
                     cs_quote(buffer_text(&opened->path)).text);
    archive_report_problem(restorer->sink.archive, error.code, restorer->sink.snapshot,
                           buffer_text(&opened->path), error.message);
}

static void remember(struct restorer *restorer, struct opened *opened, struct cs_reader bytes,
                     const char *path)
{
    opened->restorer = restorer;
    opened->bytes.size = opened->path.size = 0;
    buffer_add(&opened->bytes, bytes.at, bytes.left);
    buffer_add(&opened->path, path, strlen(path));
    entry_decode(buffer_reader(&opened->bytes), &opened->entry);
}

static struct opened *parent_of(struct restorer *restorer)
{
    return &restorer->directories[restorer->depth - 1];
}

static void set_attributes(struct restorer *restorer, struct opened *opened, bool has_others)
{
    attributes_apply(&(struct attribute_target){opened->fd, parent_of(restorer)->fd,
                                                restorer->resume.partial_name, has_others, complain, opened},
                     &opened->entry);
}

/* Files */

static void remove_partial(struct restorer *restorer)
{
    unlinkat(parent_of(restorer)->fd, restorer->resume.partial_name, 0);
}

static void discard_file(struct restorer *restorer)
{
    if (restorer->file.fd < 0)
        return;
    close(restorer->file.fd);
    if (!restorer->compares)
        remove_partial(restorer);
    restorer->file.fd = -1;
}

static void count_file(struct restorer *restorer)
{
    hard_links_add(&restorer->links, &restorer->file.entry, buffer_text(&restorer->file.path));
    restorer->sink.archive->report.files++;
    restorer->sink.archive->report.bytes += restorer->file.entry.size;
}

static int give_name(int parent, const char *partial, const char *name, bool overwrite)
{
    if (overwrite)
        return renameat(parent, partial, parent, name) == 0 ? 0
               : errno == EISDIR && unlinkat(parent, name, AT_REMOVEDIR) == 0
                   ? renameat(parent, partial, parent, name)
                   : -1;
    if (renameat2(parent, partial, parent, name, RENAME_NOREPLACE) == 0)
        return 0;
    if (errno != EINVAL && errno != ENOSYS) /* NFS does not know that flag */
        return -1;
    if (fstatat(parent, name, &(struct stat){0}, AT_SYMLINK_NOFOLLOW) < 0)
        return renameat(parent, partial, parent, name);
    errno = EEXIST;
    return -1;
}

static void settle_file(struct restorer *restorer)
{
    if (give_name(parent_of(restorer)->fd, restorer->resume.partial_name, restorer->file.entry.name,
                  restorer->options.overwrite) == 0) {
        count_file(restorer);
        return;
    }
    complain(&restorer->file, "cannot replace what is there", errno);
    remove_partial(restorer);
}

static void lose_file(struct restorer *restorer)
{
    if (restorer->file.fd >= 0)
        archive_report_problem(restorer->sink.archive, CS_DAMAGED, restorer->sink.snapshot,
                               buffer_text(&restorer->file.path),
                               "not restored, since no copy of a part of it can be read");
    discard_file(restorer);
}

static bool ends_in_hole(struct cs_reader runs)
{
    struct run run = {.first = 1};

    while (take_run(&runs, &run))
        continue;
    return run.first == 0;
}

static void end_file(struct restorer *restorer)
{
    struct opened *file = &restorer->file;

    if (file->fd >= 0 && restorer->offset != file->entry.size)
        lose_file(restorer);
    if (file->fd >= 0 && restorer->compares) {
        count_file(restorer);
        discard_file(restorer);
    }
    if (file->fd >= 0 && ends_in_hole(file->entry.runs) && ftruncate(file->fd, (off_t)file->entry.size) < 0) {
        complain(file, "cannot be written", errno);
        discard_file(restorer);
    }
    if (file->fd < 0)
        return;
    set_attributes(restorer, file, parent_of(restorer)->hands_acl);
    if (close(file->fd) == 0) {
        settle_file(restorer);
    } else {
        complain(file, "cannot be written", errno);
        remove_partial(restorer);
    }
    file->fd = -1;
}

static int make_node(struct restorer *restorer)
{
    const struct entry *entry = &restorer->file.entry;
    const char *name = restorer->resume.partial_name;
    int parent = parent_of(restorer)->fd;

    if (S_ISREG(entry->mode))
        return restorer->file.fd = openat(parent, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (!S_ISLNK(entry->mode))
        return mknodat(parent, name, (entry->mode & S_IFMT) | 0600, entry->device);

    CS_FREED char *target = cs_sprintf("%.*s", (int)entry->target.left, (const char *)entry->target.at);

    return symlinkat(target, parent, name);
}

static bool make_link(struct restorer *restorer)
{
    const char *first_name = hard_links_find(&restorer->links, &restorer->file.entry);

    if (!first_name)
        return false;
    if (hard_link_make(restorer->directories->fd, first_name, parent_of(restorer)->fd,
                       restorer->resume.partial_name) == 0)
        return true;
    complain(&restorer->file, "restored as a copy, and not as a hard link", errno);
    return false;
}

static void keep_existing(struct restorer *restorer, const struct stat *status)
{
    struct opened *file = &restorer->file;

    if (!restorer->resume.resumes ||
        !existing_file_may_be(parent_of(restorer)->fd, status, &file->entry, &file->fd))
        complain(file, "cannot be created", EEXIST);
    else if (file->fd < 0)
        count_file(restorer);
}

static void begin_file(struct restorer *restorer)
{
    struct opened *file = &restorer->file;
    const struct opened *parent = parent_of(restorer);
    struct stat status;

    restorer->offset = 0;
    restorer->compares = !restorer->options.overwrite && !parent->is_new &&
                         fstatat(parent->fd, file->entry.name, &status, AT_SYMLINK_NOFOLLOW) == 0;
    if (restorer->compares) {
        keep_existing(restorer, &status);
    } else if (make_link(restorer)) {
        settle_file(restorer);
    } else if (make_node(restorer) < 0) {
        complain(file, "cannot be created", errno);
    } else if (file->fd < 0) {
        set_attributes(restorer, file, parent->hands_acl);
        settle_file(restorer);
    }
}

static void write_file(struct restorer *restorer, const uint8_t *bytes, uint64_t size)
{
    for (uint64_t done = 0; bytes && done < size && restorer->file.fd >= 0;) {
        ssize_t written =
            pwrite(restorer->file.fd, bytes + done, size - done, (off_t)(restorer->offset + done));

        if (written >= 0) {
            done += (uint64_t)written;
        } else if (errno != EINTR) {
            complain(&restorer->file, "cannot be written", errno);
            discard_file(restorer);
        }
    }
}

/* Directories. They get their attributes last, as those may forbid writing. */

static void leave_directory(struct restorer *restorer)
{
    struct opened *directory = parent_of(restorer);

    if (restorer->depth == 1)
        resume_file_remove(&restorer->resume);
    if (directory->fd >= 0 && directory->adopts)
        set_attributes(restorer, directory, !directory->is_new);
    cs_close_descriptor(&directory->fd);
    restorer->depth--;
}

static int make_directory(struct restorer *restorer, const struct opened *parent, struct opened *directory)
{
    const char *name = directory->entry.name;
    const char *path = buffer_text(&directory->path);
    struct stat status;
    bool exists = !parent->is_new && fstatat(parent->fd, name, &status, AT_SYMLINK_NOFOLLOW) == 0;

    directory->is_new = !exists || !S_ISDIR(status.st_mode);
    directory->is_ours = directory->is_new || (restorer->resume.resumes && parent->is_ours) ||
                         resume_file_lists(&restorer->resume, path);
    directory->adopts = directory->is_ours || restorer->options.overwrite;
    if (!directory->is_new) {
        if (directory->adopts)
            fchmodat(parent->fd, name, (status.st_mode & 07777) | 0700, AT_SYMLINK_NOFOLLOW);
        return 0;
    }
    if (exists && restorer->options.overwrite && unlinkat(parent->fd, name, 0) < 0)
        return -1;
    if (!parent->is_ours)
        resume_file_add(&restorer->resume, path);
    if (mkdirat(parent->fd, name, 0700) == 0)
        return 0;
    directory->is_new = directory->is_ours = directory->adopts = false; /* another get may have made it */
    return errno == EEXIST && !exists ? 0 : -1;
}

/* The umask, or an ACL that it has inherited, may have shut a new one. */
static int open_directory(int parent, const struct opened *directory)
{
    int fd = openat(parent, directory->entry.name, DIRECTORY_FLAGS | O_NOFOLLOW);

    if (fd < 0 && errno == EACCES && directory->is_new &&
        fchmodat(parent, directory->entry.name, 0700, AT_SYMLINK_NOFOLLOW) == 0)
        fd = openat(parent, directory->entry.name, DIRECTORY_FLAGS | O_NOFOLLOW);
    return fd;
}

static void enter_directory(struct restorer *restorer, struct cs_reader bytes, const char *path)
{
    const struct opened *parent = parent_of(restorer);
    struct opened *directory = &restorer->directories[restorer->depth++];

    remember(restorer, directory, bytes, path);
    directory->fd = -1;
    if (parent->fd < 0)
        return;
    if (make_directory(restorer, parent, directory) < 0 ||
        (directory->fd = open_directory(parent->fd, directory)) < 0) {
        complain(directory, "cannot be created, so its contents are left out", errno);
        return;
    }
    if (directory->is_new)
        attributes_make_private(directory->fd, parent->hands_acl);
    else if (restorer->resume.resumes)
        remove_partial(restorer);
    directory->hands_acl = !directory->is_new && attributes_are_inherited(directory->fd);
}

static void take_top(struct restorer *restorer, struct cs_reader bytes)
{
    struct opened *top = restorer->directories;
    char text[PATH_MAX];

    remember(restorer, top, bytes, "");
    if (description_get(top->entry.target, DESCRIPTION_NO_TOP, 0, text))
        return;
    top->adopts = top->is_ours || (restorer->options.whole && restorer->options.overwrite);
    if (top->is_ours)
        attributes_make_private(top->fd, true);
    top->hands_acl = attributes_are_inherited(top->fd);
}

/* The sink */

static int outcome_of(const struct restorer *restorer, struct cs_error *error)
{
    if (restorer->failure.code == CS_OK)
        return 0;
    *error = restorer->failure;
    return cs_hint(error, "make room there, and the same command goes on where this one has stopped");
}

static int begin(struct sink *sink, struct cs_reader bytes, const char *path, struct cs_error *error)
{
    struct restorer *restorer = (struct restorer *)sink;
    const struct entry *entry = &restorer->file.entry;

    end_file(restorer);
    remember(restorer, &restorer->file, bytes, path);
    if (entry->depth == 0) {
        take_top(restorer, bytes);
        return 0;
    }
    while (restorer->depth > entry->depth)
        leave_directory(restorer);
    assert(restorer->depth == entry->depth);
    if (S_ISDIR(entry->mode))
        enter_directory(restorer, bytes, path);
    else if (parent_of(restorer)->fd >= 0)
        begin_file(restorer);
    return outcome_of(restorer, error);
}

static int write_contents(struct sink *sink, const uint8_t *bytes, uint64_t size, struct cs_error *error)
{
    struct restorer *restorer = (struct restorer *)sink;
    struct opened *file = &restorer->file;

    if (!restorer->compares) {
        write_file(restorer, bytes, size);
    } else if (file->fd >= 0 && !existing_file_holds(file->fd, bytes, size, restorer->offset)) {
        complain(file, "cannot be created", EEXIST);
        discard_file(restorer);
    }
    restorer->offset += size;
    return outcome_of(restorer, error);
}

static int lose(struct sink *sink, struct cs_error *error)
{
    lose_file((struct restorer *)sink);
    return outcome_of((struct restorer *)sink, error);
}

static int finish(struct sink *sink, struct cs_error *error)
{
    struct restorer *restorer = (struct restorer *)sink;

    end_file(restorer);
    while (restorer->depth > 0 && restorer->failure.code == CS_OK)
        leave_directory(restorer);
    return outcome_of(restorer, error);
}

static void opened_clear(struct opened *opened)
{
    buffer_clear(&opened->bytes);
    buffer_clear(&opened->path);
}

static void free_restorer(struct sink *sink)
{
    struct restorer *restorer = (struct restorer *)sink;

    discard_file(restorer);
    resume_file_clear(&restorer->resume);
    for (unsigned i = 0; i <= DEPTH_MAX; i++) {
        if (i < restorer->depth)
            cs_close_descriptor(&restorer->directories[i].fd);
        opened_clear(&restorer->directories[i]);
    }
    opened_clear(&restorer->file);
    hard_links_clear(&restorer->links);
    free(restorer);
}

static bool holds_nothing_but(int directory, const char *name)
{
    CS_AUTO(walker) walker = {0};
    int fd = openat(directory, ".", DIRECTORY_FLAGS);

    if (fd < 0 || walker_enter(&walker, fd) != 0)
        return false;
    return walker.folders->count == 0 ||
           (walker.folders->count == 1 && strcmp(*walker.folders->sorted, name) == 0);
}

/* It is the caller's to write, whatever the umask. */
static int open_destination(const char *path, struct cs_error *error)
{
    bool is_new = access(path, F_OK) < 0;
    struct stat status;

    if (cs_make_directory(path, 0777, error) < 0)
        return -1;
    if (is_new && stat(path, &status) == 0 && (status.st_mode & S_IRWXU) != S_IRWXU)
        chmod(path, (status.st_mode & 07777) | S_IRWXU);

    int fd = open(path, DIRECTORY_FLAGS);

    return fd >= 0 ? fd : cs_fail_errno(error, errno, "cannot restore into %s", cs_quote(path).text);
}

struct sink *restorer_open(struct sink base, const struct restorer_options *options, struct cs_error *error)
{
    static const struct sink_ops operations = {begin, write_contents, lose, finish, free_restorer};
    int fd = open_destination(options->destination, error);

    if (fd < 0)
        return NULL;

    struct restorer *restorer = cs_alloc(1, sizeof *restorer);
    struct opened *top = restorer->directories;

    restorer->sink = base;
    restorer->sink.ops = &operations;
    restorer->options = *options;
    restorer->depth = 1;
    restorer->file.fd = -1;
    *top = (struct opened){.fd = fd, .hands_acl = attributes_are_inherited(fd)};
    if (resume_file_open(&restorer->resume, fd, &options->request, error) < 0) {
        free_restorer(&restorer->sink);
        return NULL;
    }
    if (restorer->resume.resumes)
        remove_partial(restorer);
    top->is_ours = resume_file_lists(&restorer->resume, "") || holds_nothing_but(fd, restorer->resume.name);
    if (top->is_ours)
        resume_file_add(&restorer->resume, "");
    return &restorer->sink;
}
