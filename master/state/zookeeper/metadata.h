/* The records in ZooKeeper, one znode each. docs/internals/master.md has the layout. */
#pragma once

#include "common/zookeeper/client.h"
#include "master/state/cluster.h"
#include "master/state/events.h"
#include "master/state/token_table.h"

#define EPOCH_ZNODE "/epoch"
#define LEADER_ZNODE "/leader"
#define MASTERS_ZNODE "/masters"
#define HOSTS_ZNODE "/hosts"
#define REFILL_ZNODE "/refill"
#define LINEAGE_ZNODE "/history"
#define EVENTS_ZNODE "/events"
#define ARCHIVES_ZNODE "/archives"
#define MIRRORS_ZNODE "/mirrors"
#define TOKENS_ZNODE "/tokens"
#define DOCUMENTS_ZNODE "/documents"
#define AUDIT_ZNODE "/audit"
#define GATEWAYS_ZNODE "/gateways"
#define S3_KEYS_ZNODE "/s3-keys"

enum record_kind {
    RECORD_HOST,
    RECORD_LEASE,
    RECORD_DISK,
    RECORD_GROUP,
    RECORD_VOLUME,
    RECORD_KINDS,
};

enum {
    SHARD_RECORDS = 256 /* on average, before one is split */
};

/* One Master's way to the records, for one epoch and one thread at a time. */
struct metadata {
    struct zk *zk;
    int fence; /* the version that EPOCH_ZNODE got when this epoch began */
    unsigned shards[RECORD_KINDS];
    size_t counts[RECORD_KINDS];
};

/* Makes what is missing of the tree. It refuses a root that is another cluster's, or newer, or not ours. */
int metadata_prepare(struct zk *zk, const struct cs_id *cluster, struct cs_error *error);

/* Fills an empty cluster. It fails rather than leave out a record that is newer or makes no sense. What
 * an interrupted refill has stored is deleted instead. */
int metadata_load(struct metadata *metadata, struct cluster *cluster, struct cs_error *error);

/* Creates, sets or deletes the record of a host's or a service's name, or of anything else's id. It fails
 * with CS_STALE, and changes nothing, once a later epoch has begun. `lineage`, unless it is NULL, is stored
 * in the same step. */
int metadata_write(struct metadata *metadata, enum zk_verb verb, enum record_kind kind, const char *key,
                   const json_t *record, const json_t *lineage, struct cs_error *error);

/* Creates or sets several, all or none. `records` is an object of them by their keys. */
int metadata_write_all(struct metadata *metadata, enum zk_verb verb, enum record_kind kind, json_t *records,
                       const json_t *lineage, struct cs_error *error);

/* For a cluster whose records are loaded. Where there is no lineage yet, it begins one, and `latest_time` is
 * the last at which the records are known to have been in use. */
int metadata_load_lineage(struct metadata *metadata, struct cluster *cluster, uint64_t latest_time,
                          struct cs_error *error);
/* What LINEAGE_ZNODE holds when the cluster has this lineage. */
json_t *metadata_lineage(const struct cluster *cluster, const struct lineage *lineage);
int metadata_write_lineage(struct metadata *metadata, const json_t *lineage, struct cs_error *error);

/* Replaces the disks, groups, volumes and lineage with those of `records`. If it is interrupted, none are
 * left. */
int metadata_refill(struct metadata *metadata, const struct cluster *records, struct cs_error *error);

/* Events lie in a ring of EVENTS_KEPT znodes. */
int metadata_load_events(struct metadata *metadata, struct events *events, struct cs_error *error);
int metadata_write_event(struct metadata *metadata, const struct event *event, struct cs_error *error);

/* Tokens lie under their names. A NULL `record` deletes one. */
int metadata_load_tokens(struct metadata *metadata, struct token_table *tokens, struct cs_error *error);
int metadata_write_token(struct metadata *metadata, enum zk_verb verb, const char *name,
                         const struct token_record *record, struct cs_error *error);

/* So do gateways and S3 keys. `record` gets its version, and is NULL for a deletion. */
int metadata_load_s3(struct metadata *metadata, struct gateway_table *table, struct cs_error *error);
int metadata_write_named(struct metadata *metadata, enum zk_verb verb, const char *folder, const char *name,
                         json_t *record, struct cs_error *error);

/* The records of archives, and of mirrors. */
int metadata_load_archives(struct metadata *metadata, struct cluster *cluster, struct cs_error *error);

/* The names of the hosts that have an ephemeral znode, sorted. It watches them. */
int metadata_list_present(struct zk *zk, struct zk_names *names, struct cs_error *error);

/* Makes the next epoch follow this one. The present term must then end. */
int metadata_raise_epoch(struct metadata *metadata, uint64_t epoch, struct cs_error *error);
