#include "master/state/zookeeper/documents.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/json/message.h"
#include "master/state/zookeeper/shards.h"

/* Returns 1 if it can be used. */
static int check_version(const struct zk_node *node, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(node->data, error);

    cs_field_version(&fields, CS_RECORD_VERSION);
    if (cs_fields_done(&fields) == 0)
        return 1;
    return error->code == CS_UNSUPPORTED ? cs_wrap(error, "znode %s", node->path) : 0;
}

json_t *documents_load(struct metadata *metadata, struct cs_error *error)
{
    CS_AUTO(batch) batch = {0};
    json_auto_t *documents = json_object();

    if (read_children(metadata->zk, DOCUMENTS_ZNODE, &batch, error) < 0)
        return NULL;
    foreach (const struct zk_node *node, IN_ARRAY(batch.nodes, batch.count)) {
        int usable = check_version(node, error);

        if (usable < 0)
            return NULL;
        json_object_set_new(documents, strrchr(node->path, '/') + 1,
                            usable ? json_incref(node->data) : json_object());
    }
    return json_incref(documents);
}

int documents_write(struct metadata *metadata, const json_t *present, json_t *changed, struct cs_error *error)
{
    CS_FREED struct znode_path *paths = cs_alloc(json_object_size(changed) + 1, sizeof *paths);
    CS_FREED struct zk_change *changes = cs_alloc(json_object_size(changed) + 1, sizeof *changes);
    size_t count = 0;

    changes[count++] = (struct zk_change){ZK_CHECK, EPOCH_ZNODE, NULL, metadata->fence};
    for (void *at = json_object_iter(changed); at; at = json_object_iter_next(changed, at), count++) {
        const char *name = json_object_iter_key(at);

        json_object_set_new(json_object_iter_value(at), "version", json_integer(CS_RECORD_VERSION));
        cs_format(paths[count].text, sizeof paths[count].text, "%s/%s", DOCUMENTS_ZNODE, name);
        changes[count] = (struct zk_change){json_object_get(present, name) ? ZK_SET : ZK_CREATE,
                                            paths[count].text, json_object_iter_value(at), ZK_ANY_VERSION};
    }
    return zk_commit(metadata->zk, changes, count, error);
}

/* The audit log */

static uint64_t page_number(const struct zk_node *node)
{
    return (uint64_t)json_integer_value(json_object_get(node->data, "page"));
}

static void name_page(uint64_t page, char *path)
{
    cs_format(path, ZK_PATH_SIZE, "%s/%u", AUDIT_ZNODE, (unsigned)(page % AUDIT_PAGES));
}

static int read_tail(struct zk *zk, struct audit_tail *tail, struct cs_error *error)
{
    CS_AUTO(zk_node) head = {.path = AUDIT_ZNODE};
    CS_AUTO(zk_node) page = {0};

    if (zk_read(zk, &head, 1, ZK_ONCE, error) < 0)
        return -1;
    tail->page = page_number(&head);
    name_page(tail->page, page.path);
    if (zk_read(zk, &page, 1, ZK_ONCE, error) < 0)
        return -1;

    json_t *entries = json_object_get(page.data, "entries");

    tail->entries = json_is_array(entries) ? json_incref(entries) : json_array();
    return 0;
}

static bool repeats_the_last(const json_t *entries, json_t *entry)
{
    json_auto_t *last = json_copy(json_array_get(entries, json_array_size(entries) - 1));

    json_object_set(last, "time", json_object_get(entry, "time"));
    return json_equal(last, entry);
}

static int write_tail(struct metadata *metadata, const struct audit_tail *tail, enum zk_verb verb,
                      struct cs_error *error)
{
    json_auto_t *head =
        json_pack("{s:i, s:o}", "version", CS_RECORD_VERSION, "page", cs_json_u64(tail->page));
    json_auto_t *page = json_copy(head);
    char path[ZK_PATH_SIZE];
    const struct zk_change changes[] = {{ZK_CHECK, EPOCH_ZNODE, NULL, metadata->fence},
                                        {ZK_SET, AUDIT_ZNODE, head, ZK_ANY_VERSION},
                                        {verb, path, page, ZK_ANY_VERSION}};

    name_page(tail->page, path);
    json_object_set(page, "entries", tail->entries);
    return zk_commit(metadata->zk, changes, CS_COUNT(changes), error);
}

int audit_append(struct metadata *metadata, struct audit_tail *tail, json_t *entry, bool repeatable,
                 struct cs_error *error)
{
    json_auto_t *held = entry;

    if (!tail->entries && read_tail(metadata->zk, tail, error) < 0)
        return -1;
    if (repeatable && repeats_the_last(tail->entries, held))
        return 0;
    if (json_array_size(tail->entries) >= AUDIT_PAGE_ENTRIES) {
        json_array_clear(tail->entries);
        tail->page++;
    }
    json_array_append(tail->entries, held);
    if (write_tail(metadata, tail, ZK_SET, error) == 0)
        return 0;
    return error->code == CS_NOT_FOUND ? write_tail(metadata, tail, ZK_CREATE, error) : -1;
}

static int compare_pages(const void *a, const void *b)
{
    return (page_number(a) > page_number(b)) - (page_number(a) < page_number(b));
}

json_t *audit_read(struct zk *zk, struct cs_error *error)
{
    CS_AUTO(batch) batch = {0};
    json_auto_t *entries = json_array();

    if (read_children(zk, AUDIT_ZNODE, &batch, error) < 0)
        return NULL;
    if (batch.count > 0)
        qsort(batch.nodes, batch.count, sizeof *batch.nodes, compare_pages);
    foreach (const struct zk_node *node, IN_ARRAY(batch.nodes, batch.count)) {
        if (check_version(node, error) < 0)
            return NULL;
        json_array_extend(entries, json_object_get(node->data, "entries"));
    }
    return json_incref(entries);
}
