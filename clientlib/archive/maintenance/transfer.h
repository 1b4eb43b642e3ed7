/* Moves chunks from one archive to another that has the same keys, as the blobs that they are.
 *
 * The receiver first lists the chunks that it is to get, with no copy yet. Each blob is then sent in the
 * order of the sender's disks. So a transfer that is interrupted leaves a list of what is still to come, and
 * mending a damaged archive is the second step alone. */
#pragma once

#include "clientlib/archive/catalogue/transaction.h"
#include "clientlib/archive/tree/chunk_set.h"

/* Starts as `{.from = reader, .to = writer}`, perhaps with a rate. */
struct transfer {
    struct transaction *from;
    struct transaction *to;
    uint64_t rate;   /* bytes a second, or 0 */
    bool only_mends; /* then it may take the room that is kept for gc */

    uint64_t *numbers; /* the receiver's number for each of the sender's that was wanted, or 0 */
    uint64_t total_bytes;
    uint64_t done_bytes;
    int64_t paced_ms; /* when the bytes that `paced_bytes` counts may have gone */
    uint64_t paced_bytes;
    int64_t commit_ms; /* when the next commit is due */
};

/* Has the receiver list those of the sender's `wanted` that it lacks, with their bases. It adds to `wanted`.
 */
int transfer_declare(struct transfer *transfer, struct chunk_set *wanted, struct cs_error *error);
/* Sends each chunk of which the receiver has no copy, as far as the sender can read it. */
int transfer_send(struct transfer *transfer, struct cs_error *error);
/* Commits what the receiver has got, unless that would leave a gc no room. */
int transfer_commit(struct transfer *transfer, struct cs_error *error);
/* Waits until the rate allows all that the receiver has written. */
void transfer_pace(struct transfer *transfer);
uint64_t transfer_sent_bytes(const struct transfer *transfer);
void transfer_clear(struct transfer *transfer);
