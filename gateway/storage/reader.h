/* What a writer needs of a reader, beside the functions of store.h. */
#pragma once

#include "gateway/storage/ownership.h"

/* Adds the slices of a range, which are safe until the reader is closed. */
int reader_slices(struct object_reader *reader, const struct ownership *ownership, struct cs_range range,
                  struct slice_list *slices, struct object_error *error);
