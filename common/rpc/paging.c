#include "common/rpc/paging.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"

int page_request_read(const json_t *query, struct page_request *page, struct cs_error *error)
{
    const char *after = json_string_value(json_object_get(query, "after"));
    const char *limit = json_string_value(json_object_get(query, "limit"));

    *page = (struct page_request){0};
    if (after && *after && cs_name_check("", after, error) < 0)
        return cs_wrap(error, "\"after\"");
    CS_COPY(page->after, after ? after : "");
    if (!limit)
        return 0;
    page->limit = limit[strspn(limit, "0123456789")] ? 0 : strtoul(limit, NULL, 10);
    if (page->limit < 1 || page->limit > PAGE_ITEMS_MAX)
        return cs_fail(error, CS_INVALID, "\"limit\" must be a number from 1 to %d", PAGE_ITEMS_MAX);
    return 0;
}

json_t *pages_collect(page_getter *get, void *context, const char *kind, struct page_request wanted,
                      struct cs_error *error)
{
    json_auto_t *items = json_array();
    size_t left = wanted.limit ? wanted.limit : SIZE_MAX;
    bool more = true;

    while (more && left > 0) {
        CS_FREED char *path = cs_sprintf("/v1/%s?limit=%zu%s%s", kind, (size_t)cs_min(left, PAGE_ITEMS_MAX),
                                         *wanted.after ? "&after=" : "", wanted.after);
        json_auto_t *reply = get(context, path, error);
        json_t *page = json_object_get(reply, kind);
        const char *next = json_string_value(json_object_get(reply, "next"));

        if (!reply)
            return NULL;
        more = next != NULL;
        if (!json_is_array(page) || (more && (json_array_size(page) == 0 || strcmp(next, wanted.after) == 0)))
            return cs_fail_null(error, CS_FAILED, "the Master's list of %s is malformed", kind);
        json_array_extend(items, page);
        left -= cs_min(left, json_array_size(page));
        CS_COPY(wanted.after, more ? next : "");
    }
    return json_pack("{s:O, s:s*}", kind, items, "next", more ? wanted.after : NULL);
}
