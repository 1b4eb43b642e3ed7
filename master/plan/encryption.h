/* Which of the cluster's keys seals the keys of volumes. Pure, but for the randomness of a new key. */
#pragma once

#include "master/state/cluster.h"

/* The key that new volumes get. It is empty in a cluster that is not encrypted. */
struct key_id encryption_current(const struct cluster *cluster);

/* Whether the Master has that key, or needs none. */
int encryption_check_key(const struct cluster *cluster, struct cs_error *error);
/* The same, and every machine can read an encrypted volume. */
int encryption_check_creation(const struct cluster *cluster, struct cs_error *error);
/* For a new volume that has passed that check. It is not set in a cluster that is not encrypted. */
struct sealed_key encryption_new_key(const struct cluster *cluster, const struct cs_id *volume);

/* Whether the cluster is encrypted, and so is every volume of the service. */
bool encryption_covers(const struct cluster *cluster, const char *service);
/* The key that a gateway is given for one of its volumes, to seal the keys of buckets. A volume that is still
 * being made could yet be given up, so that fails with CS_UNAVAILABLE. */
int encryption_store_key(const struct cluster *cluster, const char *volume, uint8_t key[WRAPPING_KEY_BYTES],
                         struct cs_error *error);

/* Whether the volume's key can be sealed anew now, by a newer key that the operator has chosen. If so, `next`
 * gets the record. */
bool volume_plan_reseal(const struct cluster *cluster, const struct volume *volume,
                        struct volume_record *next);

/* How many volumes each key seals. */
struct key_use {
    struct key_id id;
    size_t volumes;
};

struct key_census {
    struct key_use *items; /* those in the key file first, in its order */
    size_t count;
    size_t plain_volumes;
};

struct key_census key_census_of(const struct cluster *cluster);
void key_census_clear(struct key_census *census);

/* The ids of the keys in the operator's copy of the key file, in its order. */
struct key_copy {
    struct key_id ids[KEY_RING_MAX];
    size_t count;
};

bool key_copy_has(const struct key_copy *copy, const struct key_id *id);

/* Whether the copy would open every volume, now and from now on. */
int encryption_check_copy(const struct cluster *cluster, const struct key_copy *copy, struct cs_error *error);
/* Whether the newest key of the copy can become the cluster's. */
int encryption_check_change(const struct cluster *cluster, const struct key_copy *copy,
                            struct cs_error *error);
