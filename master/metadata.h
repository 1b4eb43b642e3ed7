/* The records in ZooKeeper, one znode each. docs/master.md has the layout. */
#pragma once

#include "common/zookeeper.h"
#include "master/cluster.h"

#define EPOCH_ZNODE "/epoch"
#define LEADER_ZNODE "/leader"
#define MASTERS_ZNODE "/masters"
#define HOSTS_ZNODE "/hosts"

enum record_kind {
    RECORD_HOST,
    RECORD_DISK,
    RECORD_VOLUME,
    RECORD_KINDS,
};

enum {
    BUCKETS = 256
};

/* One Master's way to the records, for one epoch and one thread at a time. */
struct metadata {
    struct zk *zk;
    int fence; /* the version that EPOCH_ZNODE got when this epoch began */
    bool bucket_exists[RECORD_KINDS][BUCKETS];
};

/* Makes what is missing of the tree. It refuses a root that is another cluster's, or newer, or not ours. */
int metadata_prepare(struct zk *zk, const struct cs_id *cluster, struct cs_error *error);

/* Fills an empty cluster. It fails rather than leave out a record that is newer or makes no sense. */
int metadata_load(struct metadata *metadata, struct cluster *cluster, struct cs_error *error);

/* Creates, sets or deletes the record of a host's name, or of a disk's or a volume's id. It fails with
 * CS_STALE, and changes nothing, once a later epoch has begun. */
int metadata_write(struct metadata *metadata, enum zk_verb verb, enum record_kind kind, const char *key,
                   const json_t *record, struct cs_error *error);
