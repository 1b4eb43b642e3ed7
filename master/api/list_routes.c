#include "master/api/list_routes.h"

#include <string.h>

#include "common/base/memory.h"
#include "common/rpc/paging.h"
#include "master/api/authorization.h"
#include "master/api/views/cluster_views.h"
#include "master/control/leadership.h"

struct list_kind {
    const char *name;
    const char *key;     /* the field by which it is sorted: "name" or "id" */
    size_t index_offset; /* in struct cluster */
    json_t *(*view)(const struct term *term, const void *item);
    /* Whether a service may see the item of this name. NULL if only others get the list. */
    bool (*is_callers)(const struct cluster *cluster, const struct caller *caller, const char *name);
};

static int find_start(const struct list_kind *kind, const struct index *index, const char *after,
                      size_t *start, struct cs_error *error)
{
    bool by_id = strcmp(kind->key, "id") == 0;
    struct cs_id id;
    const void *key = by_id ? (const void *)&id : after;

    if (*after && by_id && !cs_id_parse(after, &id))
        return cs_fail(error, CS_INVALID, "\"after\" must be the whole id of one of the %s", kind->name);
    *start = *after ? index_position(index, key) + (index_find(index, key) != NULL) : 0;
    return 0;
}

/* What a service may not see is left out first, so that "next" names nothing of another's. */
static json_t *view_page(const struct term *term, const struct list_kind *kind, const struct caller *caller,
                         const struct page_request *page, struct cs_error *error)
{
    const struct index *index = (const void *)((const char *)&term->cluster + kind->index_offset);
    json_t *next = NULL;
    size_t at;

    if (find_start(kind, index, page->after, &at, error) < 0)
        return NULL;

    json_t *items = json_array();

    for (; at < index->count && !next; at++) {
        const char *item = index->items[at];

        if (caller->role == ROLE_SERVICE &&
            !(kind->is_callers && kind->is_callers(&term->cluster, caller, item + index->key_offset)))
            continue;
        if (page->limit > 0 && json_array_size(items) == page->limit)
            next = json_object_get(json_array_get(items, page->limit - 1), kind->key);
        else
            json_array_append_new(items, kind->view(term, item));
    }
    return json_pack("{s:o, s:O*}", kind->name, items, "next", next);
}

static json_t *get_list(struct leadership *lead, const struct list_kind *kind,
                        const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct page_request page;

    if (page_request_read(request->query, &page, error) < 0 || !term_acquire_informed(&ref, lead, error))
        return NULL;

    CS_LOCKED(&ref.term->lock);

    return view_page(ref.term, kind, request->caller, &page, error);
}

static json_t *volume_item(const struct term *term, const void *volume)
{
    return view_volume(&term->cluster, volume, term->config->unit);
}

json_t *get_volumes(void *context, const struct rpc_request *request, struct cs_error *error)
{
    static const struct list_kind volumes = {"volumes", "name", offsetof(struct cluster, volumes),
                                             volume_item, caller_has_volume};

    return get_list(context, &volumes, request, error);
}

static json_t *disk_item(const struct term *term, const void *disk)
{
    (void)term;
    return view_disk(disk);
}

json_t *get_disks(void *context, const struct rpc_request *request, struct cs_error *error)
{
    static const struct list_kind disks = {"disks", "name", offsetof(struct cluster, disks), disk_item,
                                           caller_has_disk};

    return get_list(context, &disks, request, error);
}

static json_t *group_item(const struct term *term, const void *group)
{
    return view_group(&term->cluster, group);
}

json_t *get_groups(void *context, const struct rpc_request *request, struct cs_error *error)
{
    static const struct list_kind groups = {"groups", "id", offsetof(struct cluster, groups), group_item,
                                            NULL};

    return get_list(context, &groups, request, error);
}
