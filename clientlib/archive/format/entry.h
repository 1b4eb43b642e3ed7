/* One file, directory or link of a snapshot, as bytes. Pure. */
#pragma once

#include <limits.h>
#include <time.h>

#include "clientlib/archive/base/buffer.h"

enum {
    DEPTH_MAX = 400, /* each level of directories holds a descriptor open */
    ENTRY_BYTES_MAX = 1 << 30,
};

/* A decoded entry borrows from its bytes. */
struct entry {
    unsigned depth; /* 0 for the top directory, which has no name */
    char name[NAME_MAX + 1];
    uint32_t mode; /* with the type */
    uint32_t owner;
    uint32_t group;
    struct timespec modified;
    uint64_t size;           /* of a regular file */
    uint64_t device;         /* that a device node stands for */
    uint64_t inode;          /* 0 unless it has several links */
    uint64_t filesystem;     /* of that inode */
    struct cs_reader target; /* of a symbolic link; in the top entry, the snapshot's description */
    struct cs_reader xattrs; /* sized names and values in turn */
    struct cs_reader runs;
};

/* Everything but the runs, which follow to the end of the entry. */
void entry_encode(const struct entry *entry, struct buffer *out);
/* Returns whether it is well formed. Its name then is one component, and neither "." nor "..". */
bool entry_decode(struct cs_reader bytes, struct entry *entry);

/* A part of a file's contents: `count` chunks numbered from `first`, or if that is 0 a hole of `count` bytes.
 */
struct run {
    uint64_t first;
    uint64_t count;
};

/* Joins runs that continue each other. Zeroed, it is empty. */
struct runs {
    struct buffer bytes;
    struct run open;
};

void runs_add(struct runs *runs, struct run run);
/* Makes `bytes` complete. */
void runs_finish(struct runs *runs);
void runs_clear(struct runs *runs);

/* Returns false at the end. */
bool take_run(struct cs_reader *runs, struct run *run);
bool take_xattr(struct cs_reader *xattrs, char name[XATTR_NAME_MAX + 1], struct cs_reader *value);
