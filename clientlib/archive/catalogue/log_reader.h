/* Reads the frames of a log, each from any copy that has it whole. */
#pragma once

#include "clientlib/archive/state/archive.h"

struct log_reader {
    /* The caller sets these. */
    struct coldstore_archive *archive;
    struct volume *copies[COPIES_MAX]; /* each may be NULL */
    uint64_t start;                    /* of the log, in its volumes */
    uint64_t length;

    bool broken; /* some copy lacks a frame */
    bool unread; /* for the last frame that was asked for, some copy gave an error */

    /* Some bytes of one copy. */
    struct volume *volume;
    uint64_t window_start;
    struct buffer window;
};

/* Replaces `records` with those of the frame at `position`, and moves that past it. Returns false at the end
 * of the log, and if no copy has the frame. */
bool log_read_frame(struct log_reader *reader, struct log_position *position, struct buffer *records);
void log_reader_clear(struct log_reader *reader);

/* A volume that fails is marked as not sound, and unless it is only damaged as not readable. */
int log_read_bytes(struct coldstore_archive *archive, struct volume *volume, void *bytes, size_t size,
                   uint64_t offset, struct cs_error *error);
