/* The mirrors of all buckets. While this gateway owns the store each has a sender, and the Master is told how
 * far it lags. */
#pragma once

#include "gateway/cluster/config.h"
#include "gateway/storage/store.h"

struct mirrors *mirrors_start(const struct gateway_config *config, struct object_store *store,
                              struct cs_error *error);
/* After object_store_interrupt(). NULL is allowed. */
void mirrors_stop(struct mirrors *mirrors);

/* Carries out an order about mirrors, which may be repeated. Returns an array: of all mirrors, of the one
 * that was added, or an empty one. Fails with CS_STALE if this gateway is not the owner. */
json_t *mirrors_obey(struct mirrors *mirrors, const struct bucket_order *order, struct cs_error *error);
