/* What `coldstore-rescue serve` and the program that has started it say to each other, over a socket pair.
 *
 * The server begins with the inventory, or with a failure. It then answers each read with the bytes, or with
 * a failure, until the socket is closed. */
#pragma once

#include "common/base/error.h"
#include "common/base/id.h"
#include "common/base/ranges.h"

enum {
    RESCUE_WIRE_VERSION = 1, /* in the inventory */
    RESCUE_DESCRIPTOR = 3,   /* the server's end */
    RESCUE_READ_MAX = 8 << 20,
    RESCUE_ANSWER_MAX = 256 << 20,
};

/* The offset of a read that asks for the key that an S3 gateway is given for the volume, and not for bytes.
 */
#define RESCUE_STORE_KEY UINT64_MAX

struct rescue_read {
    struct cs_id volume;
    struct cs_range range;
};

int rescue_send_read(int socket, const struct rescue_read *read, struct cs_error *error);
/* Returns false once the socket is closed. */
bool rescue_receive_read(int socket, struct rescue_read *read);

/* These two return whether the other end is still there. */
bool rescue_send_answer(int socket, const void *bytes, size_t size);
bool rescue_send_failure(int socket, const struct cs_error *failure);
/* Returns the bytes, for the caller to free; or NULL, with the server's failure. */
uint8_t *rescue_receive_answer(int socket, size_t *size, struct cs_error *error);
