/* What a writer needs of a reader, beside the functions of store.h. */
#pragma once

#include "gateway/storage/ownership.h"

/* Gives the slices of a range, for the bucket that has this key. They are safe until the reader is closed. */
int reader_share(struct object_reader *reader, const struct ownership *ownership, struct cs_range range,
                 const struct secret *bucket_key, struct slice_list *slices, struct object_error *error);
