#include "clientlib/archive/put/source.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "clientlib/archive/packs/damage.h"
#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/quote.h"

enum {
    TICK_MS = 20,          /* two changes within this may get the same time */
    COARSE_TICK_MS = 2020, /* the same where times have whole seconds */
};

static struct item *add_item(struct batch *batch, struct item item)
{
    struct item *added = CS_APPEND(batch->items, batch->count);

    *added = item;
    return added;
}

static void add_remark(struct batch *batch, enum item_kind kind, const char *path, const char *message)
{
    add_item(batch, (struct item){.kind = kind, .at = batch->notes.size});
    buffer_add(&batch->notes, path, strlen(path) + 1);
    buffer_add(&batch->notes, message, strlen(message) + 1);
}

static const char *current_path(struct source *source)
{
    return source->walker.depth > 0 ? buffer_text(&source->walker.path) : source->input.entry.name;
}

/* `number` is an errno value, or 0. */
static void complain(struct source *source, struct batch *batch, const char *what, int number)
{
    struct cs_error error;

    cs_error_set(&error, CS_FAILED, number, "%s", what);
    add_remark(batch, ITEM_PROBLEM, current_path(source), error.message);
}

/* Entries */

static void describe(struct entry *entry, unsigned depth, const char *name, const struct stat *status)
{
    bool linked = status->st_nlink > 1 && !S_ISDIR(status->st_mode);

    *entry =
        (struct entry){.depth = depth,
                       .mode = status->st_mode,
                       .owner = status->st_uid,
                       .group = status->st_gid,
                       .modified = status->st_mtim,
                       .device = S_ISCHR(status->st_mode) || S_ISBLK(status->st_mode) ? status->st_rdev : 0,
                       .inode = linked ? status->st_ino : 0,
                       .filesystem = linked ? status->st_dev : 0};
    CS_COPY(entry->name, name);
}

static void gather_xattrs(struct source *source, struct batch *batch, int fd, const char *path)
{
    source->xattrs.size = 0;

    int number = read_xattrs(fd, path, &source->xattrs);

    if (number)
        complain(source, batch, "stored without all of its extended attributes", number);
}

static struct item *add_entry(struct source *source, struct batch *batch, struct entry *entry,
                              struct span stamp, struct span runs)
{
    CS_AUTO(buffer) fields = {0};
    size_t at = batch->notes.size;

    entry->xattrs = buffer_reader(&source->xattrs);
    if (entry->depth == 0)
        entry->target = buffer_reader(&source->description);
    else if (source->on_entry)
        source->on_entry(source->context, entry, current_path(source));
    entry_encode(entry, &fields);
    buffer_add_sized(&batch->notes, fields.bytes, fields.size);
    buffer_add_sized(&batch->notes, stamp.bytes, stamp.size);
    buffer_add(&batch->notes, runs.bytes, runs.size);
    return add_item(batch, (struct item){.kind = ITEM_ENTRY,
                                         .at = at,
                                         .size = batch->notes.size - at,
                                         .file_size = entry->size,
                                         .directory = S_ISDIR(entry->mode)});
}

/* Unchanged files. A stamp is what cannot stay the same when a file is written. */

static void stamp_of(const struct stat *status, struct buffer *stamp)
{
    const uint64_t fields[] = {status->st_dev,
                               status->st_ino,
                               (uint64_t)status->st_size,
                               (uint64_t)status->st_mtim.tv_sec,
                               (uint64_t)status->st_mtim.tv_nsec,
                               (uint64_t)status->st_ctim.tv_sec,
                               (uint64_t)status->st_ctim.tv_nsec};

    for (size_t i = 0; i < CS_COUNT(fields); i++)
        buffer_add_number(stamp, fields[i]);
}

static uint64_t stamp_key(const struct stat *status)
{
    return ((status->st_ino + (uint64_t)status->st_dev * 0x9e3779b97f4a7c15) & (UINT64_MAX >> 2)) + 1;
}

static bool has_settled(const struct stat *status)
{
    struct timespec now;

    clock_gettime(CLOCK_REALTIME, &now);
    return (double)(now.tv_sec - status->st_ctim.tv_sec) * 1e3 +
               (double)(now.tv_nsec - status->st_ctim.tv_nsec) / 1e6 >
           (status->st_ctim.tv_nsec ? TICK_MS : COARSE_TICK_MS);
}

static bool add_if_unchanged(struct source *source, struct batch *batch)
{
    struct input_file *input = &source->input;
    CS_AUTO(buffer) stamp = {0};

    input->is_new = !cache_get(source->cache, TABLE_FILES, stamp_key(&input->status), &source->known);
    if (input->is_new)
        return false;

    struct cs_reader runs = buffer_reader(&source->known);
    struct cs_reader known = take_sized(&runs, SIZE_MAX);

    stamp_of(&input->status, &stamp);
    if (known.left != stamp.size || memcmp(known.at, stamp.bytes, stamp.size) != 0 ||
        !damage_leaves_copies(source->cache, source->volumes, runs, source->least_copies))
        return false;
    input->entry.size = (uint64_t)input->status.st_size;
    add_entry(source, batch, &input->entry, (struct span){0}, (struct span){runs.at, runs.left})->unchanged =
        true;
    return true;
}

/* Contents */

static void close_input(struct input_file *input)
{
    cs_close_descriptor(&input->fd);
    input->fd = -1;
    input->rest.size = 0;
}

static void prepare_input(struct input_file *input, int fd, unsigned depth, const char *name)
{
    const struct stat *status = &input->status;

    describe(&input->entry, depth, name, status);
    input->fd = fd;
    input->offset = 0;
    input->settled = has_settled(status);
    input->sparse = !input->stream && (uint64_t)status->st_blocks * 512 < (uint64_t)status->st_size;
    input->data_end = input->stream ? UINT64_MAX : input->sparse ? 0 : (uint64_t)status->st_size;
}

static void begin_file(struct source *source, struct batch *batch)
{
    struct input_file *input = &source->input;

    gather_xattrs(source, batch, input->fd, NULL);
    if (add_if_unchanged(source, batch)) {
        close_input(input);
    } else if (source->on_entry) {
        input->entry.size = (uint64_t)input->status.st_size;
        add_entry(source, batch, &input->entry, (struct span){0}, (struct span){0});
        close_input(input);
    }
}

static void end_file(struct source *source, struct batch *batch)
{
    struct input_file *input = &source->input;
    CS_AUTO(buffer) before = {0};
    CS_AUTO(buffer) after = {0};
    struct stat status = {0};

    stamp_of(&input->status, &before);
    fstat(input->fd, &status);
    stamp_of(&status, &after);

    bool same = input->offset == (uint64_t)input->status.st_size && before.size == after.size &&
                memcmp(before.bytes, after.bytes, after.size) == 0;

    if (!same && !input->stream)
        complain(source, batch, "changed while it was read, so what is stored may be a mix of old and new",
                 0);
    if (source->walker.depth == 0 && input->offset == 0)
        add_remark(batch, ITEM_WARNING, input->entry.name,
                   "it is empty, so whatever writes it may have failed");
    input->entry.size = input->offset;
    add_entry(source, batch, &input->entry, (struct span){before.bytes, before.size}, (struct span){0})
        ->number =
        same && input->settled && !input->stream && input->offset > 0 ? stamp_key(&input->status) : 0;
    close_input(input);
}

static void give_up_file(struct source *source, struct batch *batch, int number)
{
    if (source->walker.depth == 0)
        cs_error_set(&source->failure, CS_FAILED, number, "cannot read %s",
                     cs_quote(source->input.entry.name).text);
    add_item(batch, (struct item){.kind = ITEM_RETRACT});
    complain(source, batch, "left out", number);
    close_input(&source->input);
}

/* Goes past a hole, and returns whether there is data behind it. Where the filesystem cannot say, all is
 * data. */
static bool skip_hole(struct input_file *input, struct batch *batch)
{
    uint64_t size = (uint64_t)input->status.st_size;

    if (!input->sparse || input->offset >= size)
        return false;

    off_t data = lseek(input->fd, (off_t)input->offset, SEEK_DATA);
    uint64_t start = data >= 0 ? cs_min((uint64_t)data, size) : errno == ENXIO ? size : input->offset;
    off_t hole = data >= 0 ? lseek(input->fd, data, SEEK_HOLE) : -1;

    if (start > input->offset)
        add_item(batch, (struct item){.kind = ITEM_HOLE, .size = start - input->offset});
    input->offset = start;
    input->data_end = hole > data ? cs_min((uint64_t)hole, size) : size;
    return start < size;
}

/* Reads until the batch is full or the data ends. Returns 0, or an errno value. */
static int read_data(struct input_file *input, struct batch *batch)
{
    while (batch->data_size < BATCH_BYTES && input->offset < input->data_end) {
        size_t size = cs_min(BATCH_BYTES - batch->data_size, input->data_end - input->offset);
        uint8_t *room = batch->data + batch->data_size;
        ssize_t got =
            input->stream ? read(input->fd, room, size) : pread(input->fd, room, size, (off_t)input->offset);

        if (got < 0 && errno == EAGAIN && input->stream) {
            poll(&(struct pollfd){.fd = input->fd, .events = POLLIN}, 1, -1);
        } else if (got < 0 && errno != EINTR) {
            return errno;
        } else if (got == 0) {
            input->data_end = input->offset;
            input->sparse = false;
        } else if (got > 0) {
            batch->data_size += (size_t)got;
            input->offset += (uint64_t)got;
        }
    }
    return 0;
}

static void continue_file(struct source *source, struct batch *batch)
{
    struct input_file *input = &source->input;
    size_t at = batch->data_size;

    if (input->rest.size > 0)
        memcpy(batch->data + at, input->rest.bytes, input->rest.size);
    batch->data_size += input->rest.size;
    input->rest.size = 0;

    int number = read_data(input, batch);
    bool at_end = input->offset == input->data_end;

    if (number) {
        give_up_file(source, batch, number);
        return;
    }
    while (batch->data_size - at >= (at_end ? 1 : CHUNK_BYTES_MAX)) {
        size_t size = cut_chunk(source->gear, batch->data + at, batch->data_size - at);

        add_item(batch, (struct item){.kind = ITEM_CHUNK, .at = at, .size = size});
        at += size;
    }
    buffer_add(&input->rest, batch->data + at, batch->data_size - at);
    if (at_end && !skip_hole(input, batch))
        end_file(source, batch);
}

/* Directories */

static int open_quietly(int directory, const char *name, int flags)
{
    int all = flags | O_RDONLY | O_CLOEXEC | O_NOCTTY;
    int fd = openat(directory, name, all | O_NOATIME);

    return fd < 0 && errno == EPERM ? openat(directory, name, all) : fd;
}

static void visit_file(struct source *source, struct batch *batch, int directory, const char *name, int flags)
{
    struct input_file *input = &source->input;
    int fd = open_quietly(directory, name, flags | O_NONBLOCK);

    if (fd < 0 || fstat(fd, &input->status) < 0) {
        complain(source, batch, "left out", errno);
    } else if (!S_ISREG(input->status.st_mode)) {
        complain(source, batch, "left out, since it was replaced during the run", 0);
    } else {
        prepare_input(input, fd, source->walker.depth, name);
        begin_file(source, batch);
        return;
    }
    cs_close_descriptor(&fd);
}

/* One that is only passed through need not be readable. */
static int open_directory(int directory, const char *name, int flags, enum verdict verdict)
{
    int fd = open_quietly(directory, name, flags | O_DIRECTORY);

    return fd < 0 && verdict == VERDICT_PASSAGE ? openat(directory, name, O_PATH | O_DIRECTORY | O_CLOEXEC)
                                                : fd;
}

/* Takes `fd` over. If that is negative, `number` says why. */
static void add_directory(struct source *source, struct batch *batch, int fd, int number, struct entry *entry,
                          enum verdict verdict)
{
    struct walker *walker = &source->walker;

    source->xattrs.size = 0;
    if (fd >= 0)
        gather_xattrs(source, batch, verdict == VERDICT_WHOLE ? fd : -1, path_at(fd, ".").text);
    add_entry(source, batch, entry, (struct span){0}, (struct span){0});
    if (verdict == VERDICT_HOLLOW)
        return;
    if (fd >= 0 && walker->depth == DEPTH_MAX) {
        complain(source, batch, "its contents are left out, since they are nested more than 400 deep", 0);
        close(fd);
    } else if (fd < 0 || (number = selection_enter(&source->selection, walker, fd, verdict))) {
        complain(source, batch, "its contents are left out", number);
    } else if (walker->folders[walker->depth - 1].count == 0 &&
               selection_standing(&source->selection, current_path(source)) == STANDING_GIVEN) {
        add_remark(batch, ITEM_WARNING, current_path(source),
                   "the directory is empty; if it is a mount point, nothing is mounted there");
    }
}

static void visit_other(struct source *source, struct batch *batch, int directory, const char *name,
                        struct entry *entry)
{
    char target[PATH_MAX];
    ssize_t size = S_ISLNK(entry->mode) ? readlinkat(directory, name, target, sizeof target - 1) : 0;

    if (size < 0) {
        complain(source, batch, "left out", errno);
        return;
    }
    entry->target = (struct cs_reader){.at = (const uint8_t *)target, .left = (size_t)size};
    gather_xattrs(source, batch, -1, path_at(directory, name).text);
    add_entry(source, batch, entry, (struct span){0}, (struct span){0});
    entry->target = (struct cs_reader){0};
}

/* A link is followed only if the user has named it, or a path through it. */
static void visit(struct source *source, struct batch *batch, int directory, const char *name,
                  unsigned char type)
{
    struct stat status = {.st_mode = S_IFREG};
    bool follows = selection_standing(&source->selection, current_path(source)) != STANDING_FOUND &&
                   fstatat(directory, name, &status, 0) == 0;
    int number = strlen(name) > NAME_MAX ? ENAMETOOLONG : 0;
    struct entry entry;

    if (!number && !follows && type != DT_REG && fstatat(directory, name, &status, AT_SYMLINK_NOFOLLOW) < 0) {
        number = errno;
        status = (struct stat){.st_mode = DTTOIF(type)};
    }

    enum verdict verdict = selection_judge(&source->selection, &source->walker, directory, name, &status);
    int flags = follows ? 0 : O_NOFOLLOW;

    if (verdict == VERDICT_LEFT_OUT)
        return;
    if (number) {
        complain(source, batch, "left out", number);
        return;
    }
    if (S_ISREG(status.st_mode)) {
        visit_file(source, batch, directory, name, flags);
        return;
    }
    describe(&entry, source->walker.depth, name, &status);
    if (S_ISDIR(status.st_mode)) {
        int fd = verdict == VERDICT_HOLLOW ? -1 : open_directory(directory, name, flags, verdict);

        add_directory(source, batch, fd, errno, &entry, verdict);
    } else {
        visit_other(source, batch, directory, name, &entry);
    }
}

static enum verdict verdict_on_top(const struct source *source)
{
    return selection_standing(&source->selection, "") == STANDING_GIVEN ? VERDICT_WHOLE : VERDICT_PASSAGE;
}

/* A single file gets a top entry too, for the description. Only release 0.1.0 heeds its attributes. */
static void begin(struct source *source, struct batch *batch)
{
    struct input_file *input = &source->input;

    source->begun = true;
    if (source->top >= 0) {
        describe(&input->entry, 0, "", &input->status);
        add_directory(source, batch, source->top, 0, &input->entry, verdict_on_top(source));
        source->top = -1;
        return;
    }
    add_entry(source, batch,
              &(struct entry){.mode = S_IFDIR | 0755,
                              .owner = input->entry.owner,
                              .group = input->entry.group,
                              .modified = input->entry.modified},
              (struct span){0}, (struct span){0});
    if (!input->stream || source->on_entry)
        begin_file(source, batch);
}

static uint64_t new_bytes_ahead(const struct input_file *input)
{
    return input->fd >= 0 && input->is_new && !input->stream ? input->data_end - input->offset : 0;
}

void source_fill(struct source *source, struct batch *batch)
{
    int64_t began_ms = cs_now_ms();

    free(batch->items);
    batch->items = NULL;
    batch->count = batch->data_size = batch->notes.size = 0;
    if (!batch->data)
        batch->data = cs_resize(NULL, BATCH_BYTES, 1);
    if (!source->begun)
        begin(source, batch);
    while (!source->ended && batch->data_size < BATCH_BYTES && batch->notes.size < BATCH_BYTES &&
           batch->count < BATCH_ITEMS) {
        const char *name;
        unsigned char type;
        int directory;

        if (source->input.fd >= 0)
            continue_file(source, batch);
        else if ((name = walker_next(&source->walker, &directory, &type)))
            visit(source, batch, directory, name, type);
        else
            source->ended = true;
    }
    batch->read_ms = cs_now_ms() - began_ms;
    batch->new_bytes_ahead = new_bytes_ahead(&source->input);
}

/* /dev/zero, full, random and urandom. */
static bool is_endless(const struct stat *status)
{
    unsigned device = minor(status->st_rdev);

    return S_ISCHR(status->st_mode) && major(status->st_rdev) == 1 &&
           (device == 5 || (device >= 7 && device <= 9));
}

int source_open(struct source *source, const char *path, int fd, const char *name, struct cs_error *error)
{
    struct input_file *input = &source->input;
    const char *slash = path ? strrchr(path, '/') : NULL;

    source->top = -1;
    if (source->selection.given.count == 0) {
        path_set_add(&source->selection.given, "");
        path_set_sort(&source->selection.given);
    }
    input->fd = verdict_on_top(source) == VERDICT_PASSAGE && path
                    ? open_directory(AT_FDCWD, path, 0, VERDICT_PASSAGE)
                : path ? open_quietly(AT_FDCWD, path, 0)
                       : fcntl(fd, F_DUPFD_CLOEXEC, 0);
    if (input->fd < 0 || fstat(input->fd, &input->status) < 0)
        return cs_fail_errno(error, errno, "cannot read %s", path ? cs_quote(path).text : "the stream");
    if (path && S_ISDIR(input->status.st_mode)) {
        source->top = input->fd;
        input->fd = -1;
        return 0;
    }
    name = name ? name : slash ? slash + 1 : path ? path : "stdin";
    if (!*name || strlen(name) > NAME_MAX || strchr(name, '/') || strcmp(name, ".") == 0 ||
        strcmp(name, "..") == 0)
        return cs_fail(error, CS_INVALID, "%s cannot be the name of a file", cs_quote(name).text);
    input->stream = !path || !S_ISREG(input->status.st_mode);
    if (input->stream && is_endless(&input->status))
        return cs_fail(error, CS_INVALID, "%s is a device that never ends", cs_quote(name).text);
    if (input->stream) {
        input->status = (struct stat){.st_mode = S_IFREG | 0600, .st_uid = geteuid(), .st_gid = getegid()};
        clock_gettime(CLOCK_REALTIME, &input->status.st_mtim);
    }
    prepare_input(input, input->fd, 1, name);
    return 0;
}

void source_clear(struct source *source)
{
    cs_close_descriptor(&source->top);
    close_input(&source->input);
    walker_clear(&source->walker);
    buffer_clear(&source->input.rest);
    buffer_clear(&source->xattrs);
    buffer_clear(&source->known);
    buffer_clear(&source->description);
    selection_clear(&source->selection);
}

void batch_clear(struct batch *batch)
{
    free(batch->data);
    free(batch->items);
    buffer_clear(&batch->notes);
}
