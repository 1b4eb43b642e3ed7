/* Long lists come in pages: GET /v1/KIND?limit=N&after=KEY. A reply has its items under KIND and, if more
 * follow, the key to go on after under "next". A Master of version 0.1 replies with the whole list. */
#pragma once

#include <jansson.h>

#include "common/base/error.h"
#include "common/base/name.h"

enum {
    PAGE_ITEMS_MAX = 1000
};

struct page_request {
    char after[CS_NAME_SIZE]; /* a name or an id; empty for the start */
    size_t limit;             /* 0 for all */
};

/* From the parameters of a request, each of which is a string. */
int page_request_read(const json_t *query, struct page_request *page, struct cs_error *error);

typedef json_t *page_getter(void *context, const char *path, struct cs_error *error);

/* Asks for as many pages as it takes, and returns them as one reply. */
json_t *pages_collect(page_getter *get, void *context, const char *kind, struct page_request wanted,
                      struct cs_error *error);
