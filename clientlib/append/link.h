/* A way to move bytes in bulk to and from some volumes, its *columns*. Calls on a link may be concurrent. */
#pragma once

#include "common/base/ranges.h"
#include "common/rpc/append_wire.h"

/* A *message* is bytes with this much room before them, which the link may use. */
enum {
    LINK_HEADROOM = APPEND_HEADER_BYTES
};

struct link;

struct link_ops {
    /* A segment at most, of a link with one column. Returns a message for the caller to free. It may fail
     * where a more patient reader would not. */
    uint8_t *(*read)(struct link *link, struct cs_range range, struct cs_error *error);
    /* The message has `range.length` bytes for each column, a segment at most. With `tag` the range is a
     * whole segment, and unless `*tag` is 0 the row has yet to be committed. Otherwise the bytes are durable.
     */
    int (*write)(struct link *link, uint8_t *message, struct cs_range range, uint64_t *tag,
                 struct cs_error *error);
    /* The tickets rise. Returns 1 if their rows have to be written again. */
    int (*commit)(struct link *link, const struct append_ticket *tickets, size_t count,
                  struct cs_error *error);
    /* Returns once parity has all that was written to the columns by any means. */
    int (*settle)(struct link *link, struct cs_error *error);
    void (*close)(struct link *link);
};

struct link {
    const struct link_ops *ops;
};

/* Makes links, and says how they are best used. */
struct linker {
    /* It asks nobody: a volume that is not there fails the link's first use. */
    struct link *(*open)(struct linker *linker, const char *const *names, size_t count);
    uint64_t segment_bytes;
    unsigned segment_ms;         /* a stream that takes longer for a segment is slower than any disk */
    unsigned outrun_segments;    /* so many wait to be written when a stream has outrun its disk */
    bool concurrent;             /* its links may be used by other threads */
    uint64_t early_commit_bytes; /* rows of so many bytes are worth a commit that is quick; or 0 */
};
