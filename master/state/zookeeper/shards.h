/* Where the records of one kind lie in ZooKeeper: in shards that split as they fill. See
 * docs/internals/master.md. */
#pragma once

#include "master/state/zookeeper/metadata.h"

struct znode_path {
    char text[ZK_PATH_SIZE];
};

struct znode_path record_path(const struct metadata *metadata, enum record_kind kind, const char *key);

/* Makes the first shard of each kind. */
int shards_prepare(struct zk *zk, struct cs_error *error);
/* Watches the number. */
int shards_count(struct zk *zk, enum record_kind kind, unsigned *count, struct cs_error *error);
/* Splits one if the kind has outgrown its shards. */
int shards_grow(struct metadata *metadata, enum record_kind kind, struct cs_error *error);

/* Records that are read together. */
struct batch {
    struct zk_node *nodes;
    size_t count;
};

void batch_clear(struct batch *batch);
/* Adds all children of a znode, and reads them. */
int read_children(struct zk *zk, const char *folder, struct batch *batch, struct cs_error *error);
/* Adds the paths of a shard's records. Copies that an interrupted split has left are deleted instead. */
int shards_list(struct metadata *metadata, enum record_kind kind, unsigned shard, struct batch *batch,
                struct cs_error *error);

/* Where a standby has got to in reading ahead. It starts zeroed. */
struct shard_cursor {
    enum record_kind kind;
    unsigned shard;
    unsigned rounds; /* through all records */
};

/* Has the session keep the records of the next shard, so that a takeover reads only those that have changed.
 * It fails only if the session is over: what is wrong with the records shows when they are loaded. */
int shards_read_ahead(struct zk *zk, struct shard_cursor *cursor, struct cs_error *error);

/* One change that lands only in this Master's epoch. */
int commit_fenced(struct metadata *metadata, enum zk_verb verb, const char *path, const json_t *data,
                  struct cs_error *error);
