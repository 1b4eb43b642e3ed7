/* Lets the Master read and write volumes, by their endpoints' route for appending. With no lock. */
#pragma once

#include "common/rpc/append_wire.h"
#include "master/control/term.h"

/* Starts as `{.term = term, .client = client, .volume = id}`. The client must show no certificate of its own.
 */
struct volume_io {
    struct term *term;
    struct rpc_client *client;
    struct cs_id volume;
    uint64_t session; /* or 0 */
};

/* A segment at most. */
int volume_io_read(struct volume_io *io, uint8_t *bytes, struct cs_range range, struct cs_error *error);
/* The bytes follow APPEND_HEADER_BYTES of room in `message`, and are durable when it returns. */
int volume_io_write(struct volume_io *io, uint8_t *message, struct cs_range range, struct cs_error *error);
