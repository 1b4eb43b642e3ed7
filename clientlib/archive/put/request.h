/* What a put is asked for, and the name and the description that follow from it. */
#pragma once

#include "clientlib/archive/state/archive.h"

struct put_request {
    const char *snapshot; /* or NULL for an automatic name */
    const char *path;     /* or NULL */
    struct coldstore_put_options options;
};

int put_request_check(const struct put_request *request, struct cs_error *error);
/* Fails with CS_EXISTS if the name that was asked for is taken. */
int put_request_name(const struct put_request *request, struct cache *cache, const char *archive,
                     struct snapshot *snapshot, struct cs_error *error);
/* `has_top` says whether a directory is stored. */
void put_request_describe(const struct put_request *request, bool has_top, struct buffer *description);
