/* Restoring any lists of files, one after another into the same directory, and as tar streams and checksums.
 * Nothing beside the destination may be touched, and no tar stream may lead its reader out of a directory.
 *
 * Even a faulty restore stays within the harness's scratch directory: it gets no name that leads upwards,
 * only links that point to the decoys, and only devices that have no driver. */
#include <fcntl.h>
#include <sys/inotify.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "clientlib/archive/format/acl.h"
#include "clientlib/archive/get/checksum_sink.h"
#include "clientlib/archive/get/restorer.h"
#include "clientlib/archive/get/stream_sink.h"
#include "clientlib/archive/tree/directory_walker.h"
#include "clientlib/archive/tree/tree.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/tar_check.h"
#include "tests/unit/scratch.h"

#define DESTINATION "destination"

/* A part is an entry, unless its tag has RESTORE. That restores the entries since the last such part. */
enum {
    RESTORE = 1,
    OVERWRITE = 2,
    WHOLE = 4,
    UNFINISHED = 8,
    OTHER_REQUEST = 16,
};

enum {
    CHUNK_BYTES = 100,
    CHUNKS = 9,                 /* those with higher numbers are lost */
    STREAM_HOLE_MAX = 64 << 10, /* a longer one is lost too, since it would take long */
};

/* Made once. */
struct scratch {
    void *path;
    int fd;
    int watcher;
    int top_watch;
    char *decoys[3];
};

static void leave_scratch(void);

static bool decoys_are_touched(const struct scratch *scratch)
{
    _Alignas(struct inotify_event) char events[4096];
    bool touched = false;

    for (ssize_t size; (size = read(scratch->watcher, events, sizeof events)) > 0;)
        for (const struct inotify_event *event = (void *)events; (char *)event < events + size;
             event = (void *)(event->name + event->len))
            touched |=
                event->wd != scratch->top_watch || !event->len || strcmp(event->name, DESTINATION) != 0;
    return touched;
}

static struct scratch *scratch(void)
{
    const uint32_t changes = IN_ATTRIB | IN_CREATE | IN_DELETE | IN_MODIFY | IN_MOVE;
    static struct scratch scratch;

    if (scratch.path)
        return &scratch;

    CS_FREED char *here = getcwd(NULL, 0);

    scratch_prefer_memory();
    must(scratch_enter(&scratch.path) == 0 && atexit(leave_scratch) == 0 && mkdir("outside", 0700) == 0);
    scratch_write("outside/file", "decoy");
    scratch.fd = open(".", O_PATH | O_CLOEXEC);
    scratch.watcher = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
    scratch.top_watch = inotify_add_watch(scratch.watcher, ".", changes);
    must(inotify_add_watch(scratch.watcher, "outside", IN_ALL_EVENTS) >= 0 &&
         inotify_add_watch(scratch.watcher, "outside/file", IN_ALL_EVENTS) >= 0 && scratch.top_watch >= 0);
    must(chmod("outside/file", 0640) == 0 && decoys_are_touched(&scratch) && chdir(here) == 0);
    for (size_t i = 0; i < CS_COUNT(scratch.decoys); i++)
        scratch.decoys[i] =
            cs_sprintf("%s/outside/%s", (char *)scratch.path, (const char *[]){"", "file", "absent"}[i]);
    return &scratch;
}

/* Whatever its modes are, and however deep it is. */
static void remove_all(int directory, const char *name) /* NOLINT(misc-no-recursion): to DEPTH_MAX */
{
    if (unlinkat(directory, name, 0) == 0 || unlinkat(directory, name, AT_REMOVEDIR) == 0)
        return;

    CS_AUTO(walker) walker = {0};
    int inner;

    must(fchmodat(directory, name, 0700, 0) == 0);
    must(walker_enter(&walker, openat(directory, name, O_RDONLY | O_NOFOLLOW | O_CLOEXEC)) == 0);
    for (const char *child; (child = walker_next(&walker, &inner, &(unsigned char){0}));)
        remove_all(inner, child);
    must(unlinkat(directory, name, AT_REMOVEDIR) == 0);
}

static void leave_scratch(void)
{
    remove_all(AT_FDCWD, scratch()->path);
}

/* Giving entries to a sink, as a get does */

static struct cs_reader text_reader(const char *text)
{
    return (struct cs_reader){.at = (const uint8_t *)text, .left = strlen(text)};
}

static void confine(struct entry entry, struct buffer *out)
{
    must(!strchr(entry.name, '/') && strcmp(entry.name, "..") != 0);
    if (entry.depth > 0)
        entry.target = text_reader(scratch()->decoys[entry.target.left % CS_COUNT(scratch()->decoys)]);
    entry.device = 0;
    entry_encode(&entry, out);
    buffer_add(out, entry.runs.at, entry.runs.left);
}

static int give_contents(struct sink *sink, struct cs_reader runs, uint64_t hole_max, struct cs_error *error)
{
    uint8_t chunk[CHUNK_BYTES];
    int result = 0;

    for (struct run run; result == 0 && take_run(&runs, &run);) {
        if (run.first == 0 && run.count <= hole_max)
            result = sink->ops->write(sink, NULL, run.count, error);
        else if (run.first == 0 || run.first + run.count > CHUNKS)
            result = sink->ops->lose(sink, error);
        else
            for (uint64_t number = run.first; result == 0 && number < run.first + run.count; number++)
                result =
                    sink->ops->write(sink, memset(chunk, (int)number, sizeof chunk), sizeof chunk, error);
    }
    return result;
}

/* Frees the sink, and returns whether it has come to the end. */
static bool give_list(struct sink *sink, const struct buffer *list, bool makes_files, bool finishes)
{
    CS_AUTO(tree_reader) tree = {.is_untrusted = true};
    struct cs_error error = {0};
    int more;

    buffer_add(&tree.stream, list->bytes, list->size);
    while ((more = tree_next_on_page(&tree, &error)) > 0) {
        CS_AUTO(buffer) confined = {0};

        confine(tree.entry, &confined);
        more = sink->ops->begin(sink, makes_files ? buffer_reader(&confined) : tree.bytes,
                                buffer_text(&tree.path), &error);
        if (more < 0 || (more = give_contents(sink, tree.entry.runs,
                                              makes_files ? UINT64_MAX : STREAM_HOLE_MAX, &error)) < 0)
            break;
    }
    if (more == 0 && finishes)
        more = sink->ops->finish(sink, &error);
    sink->ops->free(sink);
    must(more == 0 || (error.code != CS_OK && *error.message));
    return more == 0;
}

/* The three kinds of get */

static bool restore_into_directory(struct sink base, const struct buffer *list, uint8_t flags)
{
    CS_FREED char *destination = cs_sprintf("%s/" DESTINATION, (char *)scratch()->path);
    struct restorer_options options = {
        destination, flags & OVERWRITE, flags & WHOLE, {{flags & OTHER_REQUEST}}};
    struct sink *sink = restorer_open(base, &options, CS_IGNORED);
    bool ended = sink && give_list(sink, list, true, !(flags & UNFINISHED));

    must(!decoys_are_touched(scratch()));
    return ended;
}

static bool restore_as_tar(struct sink base, const struct buffer *list)
{
    CS_CLOSED int fd = memfd_create("tar", MFD_CLOEXEC);
    bool ended = give_list(stream_sink_open(base, fd, true), list, false, true);
    size_t size = (size_t)lseek(fd, 0, SEEK_END);
    CS_FREED uint8_t *stream = cs_alloc(size, 1);

    must(pread(fd, stream, size, 0) == (ssize_t)size);
    must(tar_check(stream, size) == ended);
    return ended;
}

static void check_checksum(void *context, const struct coldstore_file_info *file)
{
    (void)context;
    must(S_ISREG(file->mode) && strlen(file->sha256) == 64);
}

static bool restore(const struct buffer *list, uint8_t flags)
{
    struct coldstore_archive archive = {0};
    struct sink base = {.archive = &archive, .snapshot = "s"};
    bool ended = restore_into_directory(base, list, flags);

    ended &= restore_as_tar(base, list);
    ended &= give_list(checksum_sink_open(base, check_checksum, NULL), list, false, true);
    return ended && archive.report.lost_files == 0;
}

bool fuzz_one(const uint8_t *bytes, size_t size)
{
    struct cs_reader reader = {bytes, size, false};
    CS_AUTO(buffer) list = {0};
    CS_AUTO(part) part = {0};
    bool taken = true;

    must(mkdirat(scratch()->fd, DESTINATION, 0700) == 0);
    while (part_next(&reader, &part)) {
        if (part.tag & RESTORE) {
            taken &= restore(&list, part.tag);
            list.size = 0;
        } else {
            buffer_add_sized(&list, part.bytes, part.size);
        }
    }
    remove_all(scratch()->fd, DESTINATION);
    return taken && list.size == 0;
}

/* Seeds */

static void add_entry(struct input *seed, struct entry entry)
{
    static const uint8_t chunks_and_hole[] = {1, 2, 0, 100};
    CS_AUTO(buffer) bytes = {0};

    entry.owner = geteuid();
    entry.group = getegid();
    entry.size = S_ISREG(entry.mode) ? 2 * CHUNK_BYTES + 100 : 0;
    entry_encode(&entry, &bytes);
    buffer_add(&bytes, chunks_and_hole, S_ISREG(entry.mode) ? sizeof chunks_and_hole : 0);
    input_add_part(seed, 0, bytes.bytes, bytes.size);
}

/* "a" is a directory and "b" a file; or they are links to a directory and to a file. */
static void add_tree(struct input *seed, bool of_links, uint8_t flags)
{
    static const uint8_t acl[] = {2, 0, 0, 0, 1, 0, 7,  0, 0, 0, 0, 0, 4, 0,
                                  5, 0, 0, 0, 0, 0, 32, 0, 0, 0, 0, 0, 0, 0};
    CS_AUTO(buffer) xattrs = {0};
    struct entry file = {2, "file", S_IFREG | 0640, .modified = {-1, 5}, .inode = 7};

    buffer_add_sized(&xattrs, DEFAULT_ACL, strlen(DEFAULT_ACL));
    buffer_add_sized(&xattrs, acl, sizeof acl);
    add_entry(seed, (struct entry){.mode = S_IFDIR | 0755});
    if (of_links) {
        add_entry(seed, (struct entry){1, "a", S_IFLNK | 0777, .target = text_reader("dir")});
        add_entry(seed, (struct entry){1, "b", S_IFLNK | 0777, .target = text_reader("file")});
    } else {
        add_entry(seed, (struct entry){1, "a", S_IFDIR | 0750, .xattrs = buffer_reader(&xattrs)});
        add_entry(seed, file);
        file.depth = 1;
        CS_COPY(file.name, "b");
        add_entry(seed, file);
    }
    add_entry(seed, (struct entry){1, "c", .mode = S_IFIFO | 0600});
    input_add_part(seed, RESTORE | flags, "", 0);
}

void fuzz_seeds(struct corpus *corpus)
{
    for (int links_first = 0; links_first < 2; links_first++) {
        struct input *seed = corpus_add(corpus);

        add_tree(seed, links_first, 0);
        add_tree(seed, !links_first, OVERWRITE | WHOLE);
        seed = corpus_add(corpus);
        add_tree(seed, links_first, UNFINISHED);
        add_tree(seed, links_first, 0);
    }
}
