/* Brings one key at the other server up to date. It looks there first and sends only what differs, so it can
 * be repeated, and unless an MD5 has to be
 * computed it reads no disk until the server has accepted the headers of a put. */
#pragma once

#include "gateway/mirror/target.h"

struct transfer {
    struct object_store *store;
    uint64_t bucket;
    struct target *target;
    const char *key;

    bool was_answered; /* by the server */
    bool has_read;     /* from a disk */
};

/* The codes of its errors are those of target_send(). */
int transfer_run(struct transfer *transfer, struct cs_error *error);
