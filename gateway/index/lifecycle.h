/* Lifecycle rules: storing them, and what they make of a key's versions and uploads. Each function is about
 * the bucket that transaction_bucket() gave last. */
#pragma once

#include "gateway/index/transaction.h"

/* The rules that are enabled. */
struct lifecycle {
    struct lifecycle_rule *rules;
    size_t count;
};

int lifecycle_store(struct transaction *transaction, const struct lifecycle_rule *rules, size_t count,
                    struct text document, struct object_error *error);
void lifecycle_load(struct transaction *transaction, struct lifecycle *lifecycle);
void lifecycle_clear(struct lifecycle *lifecycle);

/* The first start of a day at which so many have passed. */
int64_t days_after(const struct transaction *transaction, int64_t time_ms, uint32_t days);
/* Sets the expiry of a current version. */
void lifecycle_describe(struct transaction *transaction, const char *key, const struct version *version,
                        struct object_info *info);

/* Replaces `key`, which is empty at first, with the next that has versions or uploads. */
bool lifecycle_next_key(struct transaction *transaction, char key[OBJECT_KEY_MAX + 1]);
/* Returns how many of the key's versions, markers and uploads are due, and with `removes` removes them. It
 * leaves a locked version alone. What this makes due in turn is left to the next call. */
size_t lifecycle_expire(struct transaction *transaction, const struct lifecycle *lifecycle, const char *key,
                        bool removes);
