/* The time for which one Master is active: the cluster's state under one epoch, and the only way to change
 * its records.
 *
 * A change is stored in ZooKeeper first and applied in memory second. If it cannot be stored, nobody knows
 * whether it was, so the term is over, and the next one reads the records afresh. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "common/config/settings.h"
#include "common/rpc/client.h"
#include "master/config/config.h"
#include "master/plan/maintenance_step.h"
#include "master/plan/switching.h"
#include "master/plan/upkeep/code_change.h"
#include "master/state/zookeeper/documents.h"

enum {
    REFUSALS_KEPT = 256,
    ORDER_WAIT_MS = 20000, /* a request waits so long for its host, and is then told to come again */
};

/* Why a revision of a volume was undone, for the request that waits for it. */
struct refusal {
    struct cs_id volume;
    uint64_t revision;
    struct cs_error error;
};

struct term {
    const struct master_config *config;
    struct rpc_client *client;
    struct cs_id id; /* random: unlike the epoch, it does not recur when old records are put back */
    int64_t began_ms;
    uint64_t loaded_serial; /* the cluster's, then */
    pthread_t *threads;     /* only for the thread that began the term */
    size_t thread_count;
    atomic_bool over;
    atomic_bool verdict_stored;    /* ZooKeeper has it that the records are outdated */
    atomic_uint spin_allowance_ms; /* the largest that a host has reported; written with `lock` */
    _Atomic int64_t waking_ms;     /* when a disk was last known to be waited for, or 0 */
    _Atomic int64_t lease_ms;      /* until then ZooKeeper cannot have let another Master in */

    pthread_mutex_t dispatch_lock; /* held, before `lock`, by the fabric loop's thread that waits for work */

    /* Held, before `lock`, from deciding a change of records until it is applied. Guards these two. */
    pthread_mutex_t change_lock;
    struct metadata metadata;
    struct audit_tail audit;

    /* Taken last, so that a request is let in without waiting for `lock`. To change `tokens` takes both this
     * and `change_lock`, and to read it either. */
    pthread_mutex_t tokens_lock;
    struct token_table tokens;

    pthread_mutex_t lock;   /* guards the rest, and is never held across I/O */
    pthread_cond_t changed; /* broadcast after every change of the cluster */
    pthread_cond_t work;    /* for the reconciler */
    bool news;              /* `changed` was broadcast since maintenance last looked */
    bool holding;           /* hosts were to be on hold when the reconciler was last told */
    size_t host_cursor;     /* so that hosts take turns with the reconciler */
    int64_t looked_ms;      /* for silent hosts */
    struct cluster cluster;
    struct events events;
    uint64_t writes; /* to ZooKeeper, so far */
    /* See settings/replication.h. The first three are changed with both locks. */
    struct settings settings;
    char *settings_text;
    struct token_digest settings_digest;
    struct settings heard_settings; /* from hosts that know more, and still to be merged */
    json_t *
        documents; /* by name; replaced with both locks, never edited, and never shared with another thread */
    struct zk_names masters;             /* that run */
    struct zk_names present;             /* hosts, recorded or not */
    struct addition *additions;          /* of disks, that are under way */
    struct pin *pins;                    /* see api/authorization.h */
    struct pending_order *bucket_orders; /* see api/gateway_routes.c */
    struct refusal refusals[REFUSALS_KEPT];
    size_t refusal_count; /* ever; the oldest are overwritten */
};

/* Loads the records. */
struct term *term_begin(const struct master_config *config, struct zk *zk, uint64_t epoch, int fence,
                        struct cs_error *error);
/* Ends every wait and every call to a host. */
void term_end(struct term *term);
void term_free(struct term *term);

/* Starts `count` threads whose task returns when the term is over. If it fails, it ends the term. */
int term_start_threads(struct term *term, size_t count, void *(*task)(void *), void *context,
                       struct cs_error *error);
void term_join_threads(struct term *term);

/* With `lock`, after a change of the cluster. */
void term_announce(struct term *term);

/* Fails with CS_UNAVAILABLE if the term is over, or may be. */
int term_check(struct term *term, struct cs_error *error);

/* With `lock`. Waits for a change. Fails with CS_UNAVAILABLE at the deadline, naming what was `awaited`,
 * or when the term is over; and at once if the records are outdated. */
int term_wait(struct term *term, int64_t deadline_ms, const char *awaited, struct cs_error *error);
/* The same for what may also come with time alone: it returns after a moment even without a change. */
int term_wait_briefly(struct term *term, int64_t deadline_ms, const char *awaited, struct cs_error *error);

/* With both locks. These let go of `lock` while they store, so status may change meanwhile. Disks,
 * groups and volumes are refused unless records_check_changeable() passes. */
int term_put_host(struct term *term, const struct host_record *record, struct cs_error *error);
int term_put_disk(struct term *term, const struct disk_record *record,
                  const struct disk_annotations *annotations, struct cs_error *error);
/* Changes the records of several disks, all or none. */
int term_put_disks(struct term *term, const struct disk_changes *changes, struct cs_error *error);
/* Nothing may depend on them. */
int term_remove_disk(struct term *term, struct disk *disk, struct cs_error *error);
int term_remove_host(struct term *term, struct host *host, struct cs_error *error);
/* From now on it comes before the configured code, and volumes leave the groups that have another. */
int term_put_code(struct term *term, struct code code, struct cs_error *error);
int term_put_group(struct term *term, const struct group_record *record,
                   const struct group_annotations *annotations, struct cs_error *error);
int term_put_volume(struct term *term, const struct volume_record *record, struct cs_error *error);
/* New ones, which share no id, name or space: all or none. */
int term_add_volumes(struct term *term, const struct volume_record *records, size_t count,
                     struct cs_error *error);
/* Ones that exist, and that keep their space or give it up. Up to 64 are stored together. */
int term_put_volumes(struct term *term, const struct volume_record *records, size_t count,
                     struct cs_error *error);
int term_remove_volume(struct term *term, struct volume *volume, struct cs_error *error);
int term_put_lease(struct term *term, const struct lease_record *record, struct cs_error *error);
/* A NULL `record` removes the token. */
int term_put_token(struct term *term, const char *name, const struct token_record *record,
                   struct cs_error *error);
/* Likewise. */
int term_put_s3_key(struct term *term, const char *name, const struct s3_key *key, struct cs_error *error);
int term_put_gateway(struct term *term, const char *name, const struct gateway_address *address,
                     struct cs_error *error);
/* For these two NULL removes the record. */
int term_put_archive(struct term *term, const char *service, const struct archive_record *record,
                     struct cs_error *error);
int term_put_mirror(struct term *term, const char *key, const struct mirror *mirror, struct cs_error *error);
/* Takes an object of documents by name, and stores all or none. */
int term_put_documents(struct term *term, json_t *documents, struct cs_error *error);
/* Takes the document. */
int term_put_document(struct term *term, const char *name, json_t *document, struct cs_error *error);
/* As audit_append(). */
int term_put_audit(struct term *term, json_t *entry, bool repeatable, struct cs_error *error);
/* Logs and stores a decision. */
int term_put_event(struct term *term, const char *kind, const char *text, struct cs_error *error);
/* Stores the change and its event. */
int term_put_step(struct term *term, const struct maintenance_step *step, struct cs_error *error);
/* Replaces the disks, groups, volumes and lineage. The cluster must have every host that `records` names.
 * Unless it had no disk, the term is then over, and the next one reads them. */
int term_refill(struct term *term, const struct cluster *records, struct cs_error *error);

/* With no lock. Once the records are known to be outdated, stores that for the Master's successors. */
void term_store_verdict(struct term *term);

/* With no lock. Ends the term, so that the next one's epoch is well above one that a host has seen. That
 * gives an old copy of the records no say: hosts judge those by their lineage. */
void term_outbid(struct term *term, uint64_t epoch);

/* With `lock`. A field of a document, or NULL. */
const json_t *term_document(const struct term *term, const char *name, const char *field);

/* With `lock`. */
void term_note_refusal(struct term *term, const struct refusal *refusal);
const struct refusal *term_find_refusal(const struct term *term, const struct cs_id *volume,
                                        uint64_t revision);
