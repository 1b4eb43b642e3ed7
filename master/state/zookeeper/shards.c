/* A split copies records to the new shard, raises the number of shards, and then deletes the originals. The
 * number decides which copy counts, so a Master that was stopped at any point leaves a whole set. */
#include "master/state/zookeeper/shards.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/linear_hash.h"
#include "common/base/memory.h"

#define TRANSACTION_BYTES ((size_t)256 * 1024)

static const char *const folders[RECORD_KINDS] = {"/records/hosts", "/records/leases", "/records/disks",
                                                  "/records/groups", "/records/volumes"};

static struct znode_path path_in(enum record_kind kind, unsigned shard, const char *key)
{
    struct znode_path path;

    cs_format(path.text, sizeof path.text, "%s/%s", lh_path(folders[kind], shard).text, key);
    return path;
}

struct znode_path record_path(const struct metadata *metadata, enum record_kind kind, const char *key)
{
    return path_in(kind, lh_shard(key, metadata->shards[kind]), key);
}

int commit_fenced(struct metadata *metadata, enum zk_verb verb, const char *path, const json_t *data,
                  struct cs_error *error)
{
    const struct zk_change changes[] = {{ZK_CHECK, EPOCH_ZNODE, NULL, metadata->fence},
                                        {verb, path, data, ZK_ANY_VERSION}};

    return zk_commit(metadata->zk, changes, CS_COUNT(changes), error);
}

int read_children(struct zk *zk, const char *folder, struct batch *batch, struct cs_error *error)
{
    CS_AUTO(zk_names) names = {0};

    if (zk_list(zk, folder, ZK_ONCE, &names, error) < 0)
        return -1;
    for (size_t i = 0; i < names.count; i++)
        cs_format(CS_APPEND(batch->nodes, batch->count)->path, ZK_PATH_SIZE, "%s/%s", folder, names.items[i]);
    return zk_read(zk, batch->nodes, batch->count, ZK_ONCE, error);
}

void batch_clear(struct batch *batch)
{
    for (size_t i = 0; i < batch->count; i++)
        zk_node_clear(&batch->nodes[i]);
    free(batch->nodes);
    *batch = (struct batch){0};
}

static int make_folder(struct zk *zk, const char *folder, unsigned shard, struct cs_error *error)
{
    struct lh_path path = lh_path(folder, shard);
    struct lh_path above = path;

    *strrchr(above.text, '/') = '\0';
    return zk_ensure(zk, above.text, NULL, error) < 0 ? -1 : zk_ensure(zk, path.text, NULL, error);
}

static int make_shard(struct zk *zk, enum record_kind kind, unsigned shard, struct cs_error *error)
{
    if (kind == RECORD_HOST && make_folder(zk, HOSTS_ZNODE, shard, error) < 0)
        return -1;
    return make_folder(zk, folders[kind], shard, error);
}

static json_t *layout_of(unsigned shards)
{
    return json_pack("{s:i, s:i}", "version", CS_RECORD_VERSION, "buckets", (int)shards);
}

int shards_prepare(struct zk *zk, struct cs_error *error)
{
    json_auto_t *layout = layout_of(1);

    for (enum record_kind kind = 0; kind < RECORD_KINDS; kind++)
        if (zk_ensure(zk, folders[kind], layout, error) < 0 || make_shard(zk, kind, 0, error) < 0)
            return -1;
    return 0;
}

int shards_count(struct zk *zk, enum record_kind kind, unsigned *count, struct cs_error *error)
{
    CS_AUTO(zk_node) node = {0};

    CS_COPY(node.path, folders[kind]);
    if (zk_read(zk, &node, 1, kind == RECORD_HOST ? ZK_WATCH : ZK_ONCE, error) < 0)
        return -1;

    struct cs_fields fields = cs_fields_of(node.data, error);

    cs_field_version(&fields, CS_RECORD_VERSION);
    cs_field_uint(&fields, "buckets", CS_REQUIRED, 1, LH_SHARDS_MAX, count);
    return cs_fields_done(&fields) < 0 ? cs_wrap(error, "znode %s", node.path) : 0;
}

static const char *key_of(const struct zk_node *node)
{
    return strrchr(node->path, '/') + 1;
}

static int list_all(struct zk *zk, enum record_kind kind, unsigned shard, struct batch *batch,
                    struct cs_error *error)
{
    struct lh_path path = lh_path(folders[kind], shard);
    CS_AUTO(zk_names) keys = {0};

    if (zk_list(zk, path.text, ZK_ONCE, &keys, error) < 0)
        return -1;
    for (size_t i = 0; i < keys.count; i++) {
        struct zk_node *node = CS_APPEND(batch->nodes, batch->count);

        if (!cs_format(node->path, sizeof node->path, "%s/%s", path.text, keys.items[i]))
            return cs_fail(error, CS_DAMAGED, "znode %s/%s is not a record", path.text, keys.items[i]);
    }
    return 0;
}

int shards_read_ahead(struct zk *zk, struct shard_cursor *cursor, struct cs_error *error)
{
    CS_AUTO(batch) batch = {0};
    unsigned count = 0;

    if ((shards_count(zk, cursor->kind, &count, error) < 0 ||
         list_all(zk, cursor->kind, cursor->shard, &batch, error) < 0 ||
         zk_keep(zk, batch.nodes, batch.count, error) < 0) &&
        error->code == CS_UNAVAILABLE)
        return -1;
    if (++cursor->shard < count)
        return 0;
    cursor->shard = 0;
    cursor->kind = (cursor->kind + 1) % RECORD_KINDS;
    cursor->rounds += cursor->kind == 0;
    return 0;
}

/* In as few transactions as their sizes allow. */
static int commit_all(struct metadata *metadata, enum zk_verb verb, const struct batch *batch,
                      struct cs_error *error)
{
    CS_FREED struct zk_change *changes = cs_alloc(batch->count + 1, sizeof *changes);

    changes[0] = (struct zk_change){ZK_CHECK, EPOCH_ZNODE, NULL, metadata->fence};
    for (size_t done = 0; done < batch->count;) {
        size_t count = 1;

        for (size_t bytes = 0; done < batch->count && bytes < TRANSACTION_BYTES; done++) {
            const struct zk_node *node = &batch->nodes[done];

            bytes +=
                (size_t)2 * ZK_PATH_SIZE + (node->data ? json_dumpb(node->data, NULL, 0, JSON_COMPACT) : 0);
            changes[count++] = (struct zk_change){verb, node->path, node->data, ZK_ANY_VERSION};
        }
        if (zk_commit(metadata->zk, changes, count, error) < 0)
            return -1;
    }
    return 0;
}

/* Parts the records of a shard that belong in `last`, as the last shard, from the others. */
static int part(struct zk *zk, enum record_kind kind, unsigned shard, unsigned last, struct batch *staying,
                struct batch *leaving, struct cs_error *error)
{
    CS_AUTO(batch) all = {0};

    if (list_all(zk, kind, shard, &all, error) < 0)
        return -1;
    for (size_t i = 0; i < all.count; i++) {
        struct batch *side =
            shard != last && lh_shard(key_of(&all.nodes[i]), last + 1) == last ? leaving : staying;

        *CS_APPEND(side->nodes, side->count) = all.nodes[i];
    }
    return 0;
}

int shards_list(struct metadata *metadata, enum record_kind kind, unsigned shard, struct batch *batch,
                struct cs_error *error)
{
    unsigned last = metadata->shards[kind] - 1;
    CS_AUTO(batch) moved = {0};

    if (last == 0 || shard != lh_parent(last))
        return list_all(metadata->zk, kind, shard, batch, error);
    return part(metadata->zk, kind, shard, last, batch, &moved, error) < 0
               ? -1
               : commit_all(metadata, ZK_DELETE, &moved, error);
}

static int fill_shard(struct metadata *metadata, enum record_kind kind, unsigned fresh,
                      struct cs_error *error)
{
    CS_AUTO(batch) outdated = {0};
    CS_AUTO(batch) staying = {0};
    CS_AUTO(batch) leaving = {0};

    if (make_shard(metadata->zk, kind, fresh, error) < 0 ||
        list_all(metadata->zk, kind, fresh, &outdated, error) < 0 ||
        commit_all(metadata, ZK_DELETE, &outdated, error) < 0 ||
        part(metadata->zk, kind, lh_parent(fresh), fresh, &staying, &leaving, error) < 0 ||
        zk_read(metadata->zk, leaving.nodes, leaving.count, ZK_ONCE, error) < 0)
        return -1;
    for (size_t i = 0; i < leaving.count; i++) {
        struct znode_path path = path_in(kind, fresh, key_of(&leaving.nodes[i]));

        CS_COPY(leaving.nodes[i].path, path.text);
    }
    return commit_all(metadata, ZK_CREATE, &leaving, error);
}

int shards_grow(struct metadata *metadata, enum record_kind kind, struct cs_error *error)
{
    unsigned fresh = metadata->shards[kind];
    CS_AUTO(batch) staying = {0};

    if (metadata->counts[kind] <= (size_t)fresh * SHARD_RECORDS || fresh == LH_SHARDS_MAX)
        return 0;

    json_auto_t *layout = layout_of(fresh + 1);

    if (fill_shard(metadata, kind, fresh, error) < 0 ||
        commit_fenced(metadata, ZK_SET, folders[kind], layout, error) < 0)
        return -1;
    metadata->shards[kind]++;
    return shards_list(metadata, kind, lh_parent(fresh), &staying, error);
}
