/* How a request comes to the store's owner. succession.c has the store's own functions: a thread takes the
 * lease whenever it is free, and gives it up when it cannot go on. */
#pragma once

#include "gateway/storage/ownership.h"

/* Waits until this gateway is sure that it is the owner, so that what the request then sees is not stale. The
 * caller drops it. */
struct ownership *store_enter(struct object_store *store, struct object_error *error);

typedef int transaction_fn(struct transaction *transaction, void *context, struct object_error *error);

/* The whole of a request that only reads the index, or only changes it. */
int store_read(struct object_store *store, transaction_fn *read, void *context, struct object_error *error);
int store_change(struct object_store *store, enum claim claim, transaction_fn *decide, void *context,
                 struct object_error *error);
