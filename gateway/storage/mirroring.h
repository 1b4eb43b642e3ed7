/* What the store does for the mirror of a bucket: it keeps the settings as DOCUMENT_MIRROR, and the backlog.
 * The rules of store.h apply. */
#pragma once

#include "gateway/index/backlog.h"
#include "gateway/storage/store.h"

/* Also for a bucket that is mirrored already. Every object will be entered into the backlog. */
int mirroring_begin(struct object_store *store, uint64_t bucket, struct text settings,
                    struct object_error *error);
int mirroring_end(struct object_store *store, uint64_t bucket, struct object_error *error);
/* Enters some of those objects. Returns 1 if it has, and 0 if none was left. */
int mirroring_fill(struct object_store *store, uint64_t bucket, struct object_error *error);

/* Visits the backlog, and the objects that have yet to be entered. */
int mirroring_visit(struct object_store *store, uint64_t bucket, backlog_visitor *visit, void *context,
                    struct object_error *error);

struct pending_key {
    char *key;
    uint64_t stamp;
    int64_t chosen_ms;
    /* Where its object begins. All are 0 if there are no bytes. */
    bool is_asleep;
    uint64_t disk;
    uint64_t pack;
    uint64_t offset;
};

struct pending_keys {
    struct pending_key *items;
    size_t count;
};

void pending_keys_clear(struct pending_keys *keys);

typedef bool backlog_filter(void *context, const struct backlog_entry *entry);

/* The first `most` of the keys that are `wanted`, in the order in which to send them: those that need no
 * disk, those on disks that spin, and then one sleeping disk after another. */
int mirroring_choose(struct object_store *store, uint64_t bucket, backlog_filter *wanted, void *context,
                     size_t most, struct pending_keys *chosen, struct object_error *error);

/* A key that is not in the backlog has a stamp of 0. */
int mirroring_find(struct object_store *store, uint64_t bucket, const char *key, struct backlog_entry *entry,
                   struct object_error *error);
/* Keeps the entry's `upload_id` and `upload_stamp`. */
int mirroring_keep_upload(struct object_store *store, uint64_t bucket, const struct backlog_entry *entry,
                          struct object_error *error);
/* Takes keys that have been sent out of the backlog, unless they have changed since. */
int mirroring_settle(struct object_store *store, uint64_t bucket, const struct pending_keys *sent,
                     struct object_error *error);
/* Whether a change would wake no disk. */
bool mirroring_log_is_awake(struct object_store *store);
