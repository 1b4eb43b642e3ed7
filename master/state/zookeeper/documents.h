/* What the Master keeps in ZooKeeper beside the records: small documents by
 * name, and the audit log. */
#pragma once

#include "master/state/zookeeper/metadata.h"

enum {
    AUDIT_PAGE_ENTRIES = 32,
    AUDIT_PAGES = 512,
};

/* An object of all of them. It refuses one that is newer, and leaves out one that makes no sense. */
json_t *documents_load(struct metadata *metadata, struct cs_error *error);
/* Stores each member of `changed`, all or none, and gives it its version. `present` has those that exist. */
int documents_write(struct metadata *metadata, const json_t *present, json_t *changed,
                    struct cs_error *error);

/* The entries lie in a ring of pages. This is the page that the next one goes to. It starts zeroed. */
struct audit_tail {
    json_t *entries; /* NULL until it has been read */
    uint64_t page;   /* counts on when the ring wraps */
};

/* Takes `entry`, and leaves it out if it is `repeatable` and differs from the last only in its time. */
int audit_append(struct metadata *metadata, struct audit_tail *tail, json_t *entry, bool repeatable,
                 struct cs_error *error);
/* An array, the oldest first. Any thread may call this. */
json_t *audit_read(struct zk *zk, struct cs_error *error);
