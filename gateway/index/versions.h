/* The versions of a key: finding, adding, changing and deleting them, by the rules of versioning, conditional
 * writes, quotas and Object Lock. Each function is about the bucket that transaction_bucket() gave last. */
#pragma once

#include "gateway/index/contents.h"

int key_length_check(const char *key, struct object_error *error);
int attributes_check(const struct bucket_info *bucket, const struct object_attributes *attributes,
                     struct object_error *error);
int quota_check(const struct bucket_info *bucket, uint64_t freed, uint64_t added, struct object_error *error);
bool version_is_locked(const struct version *version, int64_t now_ms, bool bypass);
bool version_is_cold(const struct version *version);

/* A version, and where the index has it. */
struct found_version {
    struct version version;
    bool is_current;
};

void found_version_clear(struct found_version *found);

/* Looks up the bucket too. It refuses a delete marker. */
int version_find(struct transaction *transaction, struct object_name name, struct found_version *found,
                 struct object_error *error);
/* The id of the latest version or delete marker, or 0. */
uint64_t version_latest_id(struct transaction *transaction, const char *key);
/* Leaves restores and expiry to the caller. */
void version_describe(const struct version *version, bool is_latest, struct object_info *info);
/* Stores what the caller has changed in it. */
void version_update(struct transaction *transaction, const char *key, struct found_version *found);
int version_set_retention(struct transaction *transaction, struct found_version *found,
                          struct retention retention, bool bypass, struct object_error *error);

/* Whether `wanted` may be added. An empty ETag stands for one that is not known yet, and `counted` bytes of
 * it are in the bucket's totals already. Returns 1 if it is the same as the current version and is to change
 * nothing. */
int version_admit(struct transaction *transaction, const char *key, const struct version *wanted,
                  const struct write_conditions *conditions, uint64_t counted, struct object_error *error);
/* Completes one that was admitted, or a delete marker, and makes it the latest. */
void version_add(struct transaction *transaction, const char *key, struct version *version);

void version_delete(struct transaction *transaction, struct deletion *deletion, bool bypass);
