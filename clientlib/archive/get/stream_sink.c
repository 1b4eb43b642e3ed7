#include "clientlib/archive/get/stream_sink.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "clientlib/archive/base/path_set.h"
#include "clientlib/archive/format/tar.h"
#include "clientlib/archive/get/hard_links.h"
#include "common/base/memory.h"
#include "common/base/quote.h"

enum {
    GATHERED_BYTES = 32 << 10, /* of small pieces, for one write */
};

struct stream_sink {
    struct sink sink;
    int fd;
    bool tar;
    struct hard_links links;
    struct buffer gathered;
    struct buffer path; /* of the last entry that was written */
    bool is_directory;
    bool passes_over; /* the contents that come, since the entry is a hard link or is left out */
    uint64_t size;
    uint64_t offset;
};

static int write_all(int fd, const uint8_t *bytes, size_t size, struct cs_error *error)
{
    for (size_t done = 0; done < size;) {
        ssize_t written = write(fd, bytes + done, size - done);

        if (written >= 0)
            done += (size_t)written;
        else if (errno == EAGAIN)
            poll(&(struct pollfd){.fd = fd, .events = POLLOUT}, 1, -1);
        else if (errno != EINTR)
            return cs_fail_errno(error, errno, "cannot write the file out");
    }
    return 0;
}

static int flush(struct stream_sink *self, struct cs_error *error)
{
    size_t size = self->gathered.size;

    self->gathered.size = 0;
    return write_all(self->fd, self->gathered.bytes, size, error);
}

static int add_zeros(struct stream_sink *self, uint64_t size, struct cs_error *error)
{
    for (size_t part; size > 0; size -= part) {
        part = cs_min(size, GATHERED_BYTES);
        memset(buffer_grow(&self->gathered, part), 0, part);
        if (self->gathered.size >= GATHERED_BYTES && flush(self, error) < 0)
            return -1;
    }
    return 0;
}

static int lose(struct sink *sink, struct cs_error *error)
{
    struct stream_sink *self = (struct stream_sink *)sink;

    if (self->passes_over)
        return 0;
    flush(self, error);
    cs_error_set(error, CS_DAMAGED, 0, "%s is cut short, since no copy of a part of it can be read",
                 cs_quote(buffer_text(&self->path)).text);
    return cs_hint(error, "see coldstore status, and coldstore archive check %s%s", sink->archive->name,
                   self->tar ? "; a get into a directory restores the other files" : "");
}

static int write_contents(struct sink *sink, const uint8_t *bytes, uint64_t size, struct cs_error *error)
{
    struct stream_sink *self = (struct stream_sink *)sink;

    if (self->passes_over)
        return 0;
    if (size > self->size - self->offset)
        return lose(sink, error);
    self->offset += size;
    if (!bytes)
        return add_zeros(self, size, error);
    if (self->gathered.size + size > GATHERED_BYTES)
        return flush(self, error) < 0 ? -1 : write_all(self->fd, bytes, size, error);
    buffer_add(&self->gathered, bytes, size);
    return 0;
}

static int end_entry(struct stream_sink *self, struct cs_error *error)
{
    if (self->offset != self->size)
        return lose(&self->sink, error);
    if (self->tar && add_zeros(self, cs_round_up(self->size, TAR_BLOCK_BYTES) - self->size, error) < 0)
        return -1;
    self->size = self->offset = 0;
    return self->gathered.size >= GATHERED_BYTES ? flush(self, error) : 0;
}

/* A forged list can give a link and a directory the same name, and some programs would unpack through the
 * link. In the order of a true list no path comes twice, and what lies beneath one follows it at once. */
static bool is_in_order(struct stream_sink *self, const char *path)
{
    const char *last = buffer_text(&self->path);

    return !*last || (path_compare(path, last) > 0 && (self->is_directory || !path_is_within(path, last)));
}

static int begin(struct sink *sink, struct cs_reader bytes, const char *path, struct cs_error *error)
{
    struct stream_sink *self = (struct stream_sink *)sink;
    struct entry entry;

    if (end_entry(self, error) < 0)
        return -1;
    entry_decode(bytes, &entry);
    if (entry.depth == 0)
        return 0;
    if (S_ISSOCK(entry.mode)) {
        archive_warn(sink->archive, sink->snapshot, path, "left out, since tar has no sockets");
        return 0;
    }
    if (!is_in_order(self, path)) {
        archive_report_problem(sink->archive, CS_DAMAGED, sink->snapshot, path,
                               "left out, since the list of files has its name twice or out of order");
        self->passes_over = true;
        return 0;
    }

    const char *first_name = hard_links_find(&self->links, &entry);

    self->passes_over = first_name;
    self->size = first_name || !S_ISREG(entry.mode) ? 0 : entry.size;
    self->is_directory = S_ISDIR(entry.mode);
    self->path.size = 0;
    buffer_add(&self->path, path, strlen(path));
    if (self->tar)
        tar_encode_header(&entry, path, first_name, &self->gathered);
    hard_links_add(&self->links, &entry, path);
    sink->archive->report.files += !S_ISDIR(entry.mode);
    sink->archive->report.bytes += entry.size;
    return 0;
}

static int finish(struct sink *sink, struct cs_error *error)
{
    struct stream_sink *self = (struct stream_sink *)sink;

    if (end_entry(self, error) < 0 || add_zeros(self, self->tar ? 2 * TAR_BLOCK_BYTES : 0, error) < 0)
        return -1;
    return flush(self, error);
}

static void free_sink(struct sink *sink)
{
    struct stream_sink *self = (struct stream_sink *)sink;

    hard_links_clear(&self->links);
    buffer_clear(&self->gathered);
    buffer_clear(&self->path);
    free(self);
}

struct sink *stream_sink_open(struct sink base, int fd, bool tar)
{
    static const struct sink_ops operations = {begin, write_contents, lose, finish, free_sink};

    base.ops = &operations;
    return cs_duplicate(&(struct stream_sink){.sink = base, .fd = fd, .tar = tar}, 1,
                        sizeof(struct stream_sink));
}
