/* Buckets and their settings. */
#pragma once

#include "gateway/index/transaction.h"

int buckets_find(struct transaction *transaction, const char *name, struct bucket_info *bucket,
                 struct object_error *error);
void buckets_list(struct transaction *transaction, struct bucket_info **buckets, size_t *count);
/* `bucket` has the name, the owner and `locking`. It is completed, or replaced with its namesake. */
int buckets_add(struct transaction *transaction, struct bucket_info *bucket, struct object_error *error);

/* The rest is about the bucket that transaction_bucket() gave last. */

int buckets_remove(struct transaction *transaction, struct object_error *error);
int buckets_set_versioning(struct transaction *transaction, enum versioning versioning,
                           struct object_error *error);
int buckets_set_locking(struct transaction *transaction, struct default_retention retention,
                        struct object_error *error);
int buckets_set_document(struct transaction *transaction, enum bucket_document kind, struct text document,
                         struct object_error *error);
struct text buckets_get_document(struct transaction *transaction, enum bucket_document kind);
