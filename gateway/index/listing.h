/* A page of a bucket's objects, versions or uploads. It costs one seek, and one more for each common prefix.
 */
#pragma once

#include "gateway/index/transaction.h"

int listing_fill(struct transaction *transaction, uint64_t bucket, const struct listing_request *request,
                 struct listing *listing, struct object_error *error);
