/* The gateway's side of its dealings with the Master: it reports, learns the S3 keys and which gateway is the
 * owner, and carries out `coldstore s3 bucket`. While no Master answers, what was last heard stays in force.
 * All of it is safe to use from many threads. */
#pragma once

#include "common/records/s3_key.h"
#include "gateway/cluster/config.h"

/* The link calls these from its own threads. */
struct gateway_hooks {
    void *context;
    /* Fills in a zeroed report, twice a second. It must not wait for a disk. */
    void (*describe)(void *context, struct gateway_report *report);
    /* These two are called only after a report of GATEWAY_OWNER, and fail with CS_STALE if that is no
     * longer so. The first gives every bucket, in any order, for the link to free. */
    int (*list_buckets)(void *context, struct bucket_report **buckets, size_t *count, struct cs_error *error);
    int (*set_quota)(void *context, const char *bucket, uint64_t bytes, struct cs_error *error);
    /* The same for an order about mirrors. It returns the answer's array. */
    json_t *(*handle_mirrors)(void *context, const struct bucket_order *order, struct cs_error *error);
};

/* `config` outlives the link. The first report makes `coldstore up` return, so listen before this. */
struct gateway_link *gateway_link_start(const struct gateway_config *config,
                                        const struct gateway_hooks *hooks, struct cs_error *error);
void gateway_link_stop(struct gateway_link *link);

/* Looks in memory: the Master confirms a new or a revoked key only once the gateways have heard of it. Fails
 * with CS_NOT_FOUND, or with CS_UNAVAILABLE if no Master has answered since the start, after a brief wait. */
int gateway_link_find_key(struct gateway_link *link, const char *access_key, struct s3_key *key,
                          struct cs_error *error);

/* Whether another gateway is the owner. That is known up to half a second late, and a dead one
 * is named for some seconds more. */
bool gateway_link_find_owner(struct gateway_link *link, struct gateway_address *owner);

/* Whether every volume that holds objects is encrypted, and every future one will be. */
bool gateway_link_is_encrypted(struct gateway_link *link);
/* Whether the Master has given a key for what the gateway keeps of objects on its flash. */
bool gateway_link_flash_key(struct gateway_link *link, uint8_t *key, size_t size);
