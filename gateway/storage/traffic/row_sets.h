/* Finds or makes the row set for a stream. */
#pragma once

#include "gateway/storage/traffic/packs.h"

struct row_set {
    uint64_t packs[APPEND_COLUMNS_MAX];
    size_t width;
    struct link *link;
    uint64_t next_offset; /* of the first row that has not been sent */
    uint64_t end;
    size_t rows; /* that are being filled, sent or committed */
    bool failed;
};

/* Its packs are marked as streaming. Returns NULL if none can be had, or its disks could not spin together
 * with those of the log. */
struct row_set *row_set_take(struct packs *packs);
/* Takes the next row's place. */
void row_set_advance(struct packs *packs, struct row_set *set);
/* Closes its packs if it has failed or is used up, and frees it. */
void row_set_give_back(struct packs *packs, struct row_set *set);
