/* Writes commits and anchors to log packs, and returns once they are durable with their parity. */
#pragma once

#include "gateway/storage/log/format.h"

struct log_writer {
    struct linker *linker;

    pthread_mutex_t lock; /* guards the rest, and is held during a write: a pack has one session at a time */
    struct link *link;    /* or NULL */
    uint64_t pack;
};

/* A commit on its way, cut where its pack's segments end. */
struct commit_image {
    uint64_t segment_bytes;
    struct commit_header header;
    struct commit_part {
        struct cs_range range;
        uint8_t *message;
    } * parts;
    size_t count;
    uint64_t filled;
};

void log_writer_init(struct log_writer *writer, struct linker *linker);
/* Closes the link, so that the next write finds its way afresh. */
void log_writer_rest(struct log_writer *writer);

/* The header lacks only its checksums. Its data and then its changes are added. */
void commit_image_begin(struct commit_image *image, const struct commit_header *header,
                        uint64_t segment_bytes);
void commit_image_add_data(struct commit_image *image, const uint8_t *bytes, size_t size);
void commit_image_end(struct commit_image *image, const struct buffer *changes);
void commit_image_clear(struct commit_image *image);

int log_writer_append(struct log_writer *writer, const struct commit_image *image, struct cs_error *error);
/* Replaces a page with these bytes and zeros. */
int log_writer_put_page(struct log_writer *writer, uint64_t pack, uint64_t offset, const uint8_t *bytes,
                        size_t size, struct cs_error *error);
/* Waits until parity has all that the pack has. */
int log_writer_settle(struct log_writer *writer, uint64_t pack, struct cs_error *error);
