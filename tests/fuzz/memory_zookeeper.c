#include "tests/fuzz/memory_zookeeper.h"

#include "common/base/name.h"
#include "tests/fuzz/fuzz.h"

__typeof__(zk_read) __wrap_zk_read;
__typeof__(zk_list) __wrap_zk_list;
__typeof__(zk_commit) __wrap_zk_commit;
__typeof__(zk_ensure) __wrap_zk_ensure;

void zk_clear(struct zk *zk)
{
    json_decref(zk->znodes);
}

int __wrap_zk_read(struct zk *zk, struct zk_node *nodes, size_t count, enum zk_watching watching,
                   struct cs_error *error)
{
    (void)watching, (void)error;
    for (size_t i = 0; i < count; i++) {
        const json_t *data = json_object_get(zk->znodes, nodes[i].path);

        nodes[i].exists = data != NULL;
        nodes[i].data = json_is_object(data) || json_is_array(data) ? json_deep_copy(data) : NULL;
    }
    return 0;
}

int __wrap_zk_list(struct zk *zk, const char *path, enum zk_watching watching, struct zk_names *names,
                   struct cs_error *error)
{
    size_t length = strlen(path);

    (void)watching;
    *names = (struct zk_names){0};
    if (!json_object_get(zk->znodes, path))
        return cs_fail(error, CS_NOT_FOUND, "there is no znode %s", path);
    for (void *at = json_object_iter(zk->znodes); at; at = json_object_iter_next(zk->znodes, at)) {
        const char *key = json_object_iter_key(at);

        if (strncmp(key, path, length) == 0 && key[length] == '/' && key[length + 1] &&
            !strchr(key + length + 1, '/'))
            *CS_APPEND(names->items, names->count) = cs_strdup(key + length + 1);
    }
    if (names->count > 0)
        qsort(names->items, names->count, sizeof *names->items, cs_compare_strings);
    return 0;
}

static json_t *stored_form(const json_t *data)
{
    return data ? json_deep_copy(data) : json_null();
}

int __wrap_zk_commit(struct zk *zk, const struct zk_change *changes, size_t count, struct cs_error *error)
{
    CS_AUTO(zk) next = {json_copy(zk->znodes)};

    foreach (const struct zk_change *change, IN_ARRAY(changes, count)) {
        bool creates = change->verb == ZK_CREATE || change->verb == ZK_CREATE_EPHEMERAL;

        if (creates == (json_object_get(next.znodes, change->path) != NULL))
            return cs_fail(error, creates ? CS_EXISTS : CS_NOT_FOUND, "cannot change znode %s", change->path);
        if (change->verb == ZK_DELETE)
            json_object_del(next.znodes, change->path);
        else if (change->verb != ZK_CHECK)
            must(json_object_set_new(next.znodes, change->path, stored_form(change->data)) == 0);
    }
    json_decref(zk->znodes);
    zk->znodes = json_incref(next.znodes);
    return 0;
}

int __wrap_zk_ensure(struct zk *zk, const char *path, const json_t *data, struct cs_error *error)
{
    (void)error;
    return json_object_get(zk->znodes, path) ? 0 : json_object_set_new(zk->znodes, path, stored_form(data));
}
