/* Serves the exported volumes to the client library, without tgtd and FUSE. Any thread may call these.
 *
 * A request shows the CHAP secret of each of its volumes, and is checked when its headers come, and again
 * when its body has come. Whatever changes a volume also names the volume's latest session, so a client that
 * has had no answer can void its request by opening another. */
#pragma once

#include "common/rpc/append_wire.h"
#include "endpoint/export/exports.h"

/* All requests and replies that a host holds for clients come to this at most, leaving out those of
 * APPEND_SMALL_BYTES or less. */
#define APPEND_MEMORY_MAX (512 * CS_MIB)
#define APPEND_SMALL_BYTES (4 * CS_KIB)

struct append_server;
/* A request that has been admitted. */
struct append_pass;

/* The secret must outlive it. */
struct append_server *append_server_new(const struct cs_secret *secret, uint64_t memory);
/* No pass may be left. */
void append_server_free(struct append_server *server);

/* One thread at a time may call these two. This one withdraws every volume that is not among these, or whose
 * secret or allow-list has changed. When it returns, no I/O that came in for such a volume is left. */
void append_server_keep_only(struct append_server *server, const struct export *wanted, size_t count);
void append_server_offer(struct append_server *server, const struct export *wanted, size_t count);

/* For a request of `size` bytes from a numeric address. Fails with CS_DENIED, or with CS_UNAVAILABLE if no
 * memory comes free for it within a second or two. */
struct append_pass *append_server_admit(struct append_server *server, const char *keys, const char *address,
                                        size_t size, struct cs_error *error);
/* Returns the reply, for the caller to free. It does not hold I/O that cannot reach a disk or a host. */
uint8_t *append_pass_serve(struct append_pass *pass, uint8_t *body, size_t size, size_t *reply_size,
                           struct cs_error *error);
/* Once the body and the reply are freed. */
void append_pass_end(struct append_pass *pass);
