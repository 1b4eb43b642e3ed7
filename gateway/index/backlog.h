/* The backlog of a mirrored bucket: the keys whose current object the other server may lack, or should no
 * longer have. A key enters it in the commit that changes its object. The objects that were there before the
 * mirror are entered later, which is called *filling*.
 *
 * Each function is about the bucket that transaction_bucket() gave last. */
#pragma once

#include "gateway/index/transaction.h"

enum {
    REMOTE_UPLOAD_ID_SIZE = 1024
};

struct backlog_entry {
    char key[OBJECT_KEY_MAX + 1];
    uint64_t stamp;   /* new with each change; or 0 for an object that filling has yet to reach */
    int64_t since_ms; /* of the oldest change that has not been sent */
    uint64_t size;
    bool is_deleted;
    char upload_id[REMOTE_UPLOAD_ID_SIZE]; /* of an upload that was begun at the other server; or empty */
    uint64_t upload_stamp;                 /* for which that was */
};

/* `current` is NULL if the key has no object now. It does nothing unless the bucket is mirrored. */
void backlog_note_change(struct transaction *transaction, const char *key, const struct version *current);
bool backlog_get(struct transaction *transaction, const char *key, struct backlog_entry *entry);
void backlog_put(struct transaction *transaction, const struct backlog_entry *entry);
/* The change `stamp` was sent as the object was at `read_ms`, or later. A newer change stays. */
void backlog_settle(struct transaction *transaction, const char *key, uint64_t stamp, int64_t read_ms);

typedef void backlog_visitor(void *context, const struct backlog_entry *entry);

void backlog_visit(struct transaction *transaction, backlog_visitor *visit, void *context);
/* The objects that filling will enter. */
void backlog_visit_unfilled(struct transaction *transaction, backlog_visitor *visit, void *context);

void backlog_begin_filling(struct transaction *transaction);
bool backlog_is_filling(struct transaction *transaction);
/* Each of these does as much as suits one commit. The second returns whether the backlog is gone. */
void backlog_fill(struct transaction *transaction);
bool backlog_discard(struct transaction *transaction);
