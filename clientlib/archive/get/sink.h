/* What a get gives its entries and their contents to, in order. */
#pragma once

#include "clientlib/archive/format/entry.h"
#include "clientlib/archive/state/archive.h"

struct sink;

/* A failure ends the get. What only spoils one file is reported as a problem instead. */
struct sink_ops {
    /* Ends the last entry. `bytes` are the new one's, and last only for the call. */
    int (*begin)(struct sink *sink, struct cs_reader bytes, const char *path, struct cs_error *error);
    /* NULL `bytes` are a hole. */
    int (*write)(struct sink *sink, const uint8_t *bytes, uint64_t size, struct cs_error *error);
    /* Part of the file cannot be had. */
    int (*lose)(struct sink *sink, struct cs_error *error);
    int (*finish)(struct sink *sink, struct cs_error *error);
    void (*free)(struct sink *sink);
};

struct sink {
    const struct sink_ops *ops;
    struct coldstore_archive *archive;
    const char *snapshot;
};
