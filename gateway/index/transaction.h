/* A view of the index, with what many requests in one commit would each change: the next id, a bucket's
 * totals, and the live bytes of packs.
 *
 * The functions of this folder that take one apply S3's rules. They refuse before they change anything. */
#pragma once

#include "common/base/table.h"
#include "gateway/index/entries.h"

/* Sets the refusal and its message, and evaluates to -1. */
#define refuse(error, why, ...) \
    (*(error) = (struct object_error){.refusal = (why)}, cs_fail(&(error)->cause, CS_FAILED, __VA_ARGS__))

struct transaction {
    struct view *view; /* its own */
    int64_t now_ms;
    int64_t day_ms;

    uint64_t last_id; /* 0 until one is taken */
    struct bucket_info bucket;
    bool bucket_changed;
    struct cs_table live_changes; /* an int64_t for each pack */
};

/* A number that nothing has had. They rise. */
uint64_t transaction_take_id(struct transaction *transaction);
/* It stays until another is asked for. Whoever changes it sets `bucket_changed`. */
struct bucket_info *transaction_bucket(struct transaction *transaction, uint64_t id,
                                       struct object_error *error);
/* Adds to the totals of that bucket. */
void transaction_count(struct transaction *transaction, int64_t objects, int64_t bytes);
void transaction_add_live(struct transaction *transaction, uint64_t pack, int64_t bytes);
int64_t transaction_live_change(const struct transaction *transaction, uint64_t pack);

/* Puts the id and the bucket into the view. The live bytes are left to the caller. */
void transaction_flush(struct transaction *transaction);
/* Turns `result` into a failure if the view has failed. */
int transaction_check(const struct transaction *transaction, int result, struct object_error *error);
void transaction_clear(struct transaction *transaction);
