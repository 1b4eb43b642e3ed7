#include "master/metadata.h"

#include <stdlib.h>
#include <string.h>

#include "common/log.h"
#include "common/memory.h"
#include "common/message.h"

enum {
    RECORDS_AT_ONCE = 2048
};

static const char *const kind_paths[RECORD_KINDS] = {"/records/hosts", "/records/disks", "/records/groups",
                                                     "/records/volumes"};

/* FNV-1a, since neither names nor the ids that clients choose need be spread evenly. */
static unsigned bucket_of(const char *key)
{
    uint32_t hash = 2166136261U;

    for (; *key; key++)
        hash = (hash ^ (unsigned char)*key) * 16777619U;
    return hash % BUCKETS;
}

struct znode_path {
    char text[ZK_PATH_SIZE];
};

static struct znode_path bucket_path(enum record_kind kind, unsigned bucket)
{
    struct znode_path path;

    cs_format(path.text, sizeof path.text, "%s/%02x", kind_paths[kind], bucket);
    return path;
}

static struct znode_path record_path(enum record_kind kind, const char *key)
{
    struct znode_path path;

    cs_format(path.text, sizeof path.text, "%s/%s", bucket_path(kind, bucket_of(key)).text, key);
    return path;
}

static int check_root(struct zk *zk, const struct cs_id *cluster, struct cs_error *error)
{
    CS_AUTO(zk_node) root = {0};
    struct cs_id owner;

    if (zk_read(zk, &root, 1, ZK_ONCE, error) < 0)
        return -1;
    if (!json_object_get(root.data, "version")) {
        cs_error_set(error, CS_INVALID, 0, "the root znode was not made by coldstore");
        return cs_hint(error, "set zookeeper.root to a path that does not exist yet");
    }

    struct cs_fields fields = cs_fields_of(root.data, error);

    cs_field_version(&fields, CS_RECORD_VERSION);
    cs_field_id(&fields, "cluster", CS_REQUIRED, &owner);
    if (cs_fields_done(&fields) < 0)
        return cs_wrap(error, "the root znode");
    if (!cs_id_equal(&owner, cluster)) {
        cs_error_set(error, CS_INVALID, 0, "the root znode belongs to another cluster, %s",
                     cs_id_text(&owner).text);
        return cs_hint(error, "check \"cluster\", or give this cluster a zookeeper.root of its own");
    }
    return 0;
}

int metadata_prepare(struct zk *zk, const struct cs_id *cluster, struct cs_error *error)
{
    static const char *const folders[] = {MASTERS_ZNODE, HOSTS_ZNODE, "/records"};
    json_auto_t *root = json_pack("{s:i, s:o}", "version", CS_RECORD_VERSION, "cluster", cs_json_id(cluster));
    json_auto_t *epoch = json_pack("{s:i, s:i}", "version", CS_RECORD_VERSION, "epoch", 0);

    if (zk_ensure(zk, "", root, error) < 0 || check_root(zk, cluster, error) < 0)
        return -1;
    for (size_t i = 0; i < CS_COUNT(folders); i++)
        if (zk_ensure(zk, folders[i], NULL, error) < 0)
            return -1;
    for (size_t kind = 0; kind < RECORD_KINDS; kind++)
        if (zk_ensure(zk, kind_paths[kind], NULL, error) < 0)
            return -1;
    return zk_ensure(zk, EPOCH_ZNODE, epoch, error);
}

/* A record in the wrong place could be neither changed nor deleted. */
static int check_place(const struct zk_node *node, enum record_kind kind, const char *key,
                       struct cs_error *error)
{
    struct znode_path path = record_path(kind, key);

    return strcmp(node->path, path.text) == 0 ? 0 : cs_fail(error, CS_DAMAGED, "it belongs at %s", path.text);
}

static int load_host(const struct zk_node *node, struct cluster *cluster, struct cs_error *error)
{
    struct host_record host;

    if (host_record_from_json(node->data, &host, error) < 0 ||
        check_place(node, RECORD_HOST, host.name, error) < 0)
        return -1;
    cluster_put_host(cluster, &host);
    return 0;
}

static int load_disk(const struct zk_node *node, struct cluster *cluster, struct cs_error *error)
{
    struct disk_record disk;
    struct disk_notes notes;

    if (noted_disk_from_json(node->data, &disk, &notes, error) < 0 ||
        check_place(node, RECORD_DISK, cs_id_text(&disk.id).text, error) < 0)
        return -1;
    return cluster_put_disk(cluster, &disk, &notes, error);
}

static int load_group(const struct zk_node *node, struct cluster *cluster, struct cs_error *error)
{
    struct group_record group;
    struct group_notes notes;

    if (noted_group_from_json(node->data, &group, &notes, error) < 0 ||
        check_place(node, RECORD_GROUP, cs_id_text(&group.id).text, error) < 0)
        return -1;
    return cluster_put_group(cluster, &group, &notes, error);
}

static int load_volume(const struct zk_node *node, struct cluster *cluster, struct cs_error *error)
{
    CS_AUTO(volume_record) volume = {0};

    if (volume_record_from_json(node->data, &volume, error) < 0 ||
        check_place(node, RECORD_VOLUME, cs_id_text(&volume.id).text, error) < 0)
        return -1;
    return cluster_put_volume(cluster, &volume, error);
}

static int load_record(const struct zk_node *node, enum record_kind kind, struct cluster *cluster,
                       struct cs_error *error)
{
    static int (*const loaders[RECORD_KINDS])(const struct zk_node *, struct cluster *, struct cs_error *) = {
        load_host, load_disk, load_group, load_volume};

    if (!node->exists)
        return cs_fail(error, CS_STALE, "znode %s was deleted by someone else", node->path);
    if (loaders[kind](node, cluster, error) == 0)
        return 0;
    if (error->code != CS_UNSUPPORTED)
        cs_error_advise(error,
                        "correct the znode, or restore ZooKeeper's data; volumes are served meanwhile");
    return cs_wrap(error, "the record in znode %s", node->path);
}

/* Records that are read together. */
struct batch {
    struct zk_node *nodes;
    size_t count;
};

static void batch_clear(struct batch *batch)
{
    for (size_t i = 0; i < batch->count; i++)
        zk_node_clear(&batch->nodes[i]);
    free(batch->nodes);
    *batch = (struct batch){0};
}

static int load_batch(struct zk *zk, struct batch *batch, enum record_kind kind, struct cluster *cluster,
                      struct cs_error *error)
{
    if (zk_read(zk, batch->nodes, batch->count, ZK_ONCE, error) < 0)
        return -1;
    for (size_t i = 0; i < batch->count; i++)
        if (load_record(&batch->nodes[i], kind, cluster, error) < 0)
            return -1;
    batch_clear(batch);
    return 0;
}

static int list_bucket(struct metadata *metadata, enum record_kind kind, const char *name,
                       struct batch *batch, struct cs_error *error)
{
    CS_FREED char *path = cs_sprintf("%s/%s", kind_paths[kind], name);
    CS_AUTO(zk_names) keys = {0};
    unsigned bucket = strtoul(name, NULL, 16) % BUCKETS;

    if (strcmp(path, bucket_path(kind, bucket).text) != 0)
        return cs_fail(error, CS_DAMAGED, "znode %s is not a bucket of records", path);
    metadata->bucket_exists[kind][bucket] = true;
    if (zk_list(metadata->zk, path, ZK_ONCE, &keys, error) < 0)
        return -1;
    for (size_t i = 0; i < keys.count; i++) {
        struct zk_node *node = CS_APPEND(batch->nodes, batch->count);

        if (!cs_format(node->path, sizeof node->path, "%s/%s", path, keys.items[i]))
            return cs_fail(error, CS_DAMAGED, "znode %s/%s is not a record", path, keys.items[i]);
    }
    return 0;
}

static int load_kind(struct metadata *metadata, enum record_kind kind, struct cluster *cluster,
                     struct cs_error *error)
{
    CS_AUTO(zk_names) buckets = {0};
    CS_AUTO(batch) batch = {0};

    if (zk_list(metadata->zk, kind_paths[kind], ZK_ONCE, &buckets, error) < 0)
        return -1;
    for (size_t i = 0; i < buckets.count; i++) {
        if (list_bucket(metadata, kind, buckets.items[i], &batch, error) < 0)
            return -1;
        if (batch.count >= RECORDS_AT_ONCE && load_batch(metadata->zk, &batch, kind, cluster, error) < 0)
            return -1;
    }
    return load_batch(metadata->zk, &batch, kind, cluster, error);
}

static int commit_fenced(struct metadata *metadata, enum zk_verb verb, const char *path,
                         struct cs_error *error)
{
    const struct zk_change changes[] = {{ZK_CHECK, EPOCH_ZNODE, NULL, metadata->fence},
                                        {verb, path, NULL, ZK_ANY_VERSION}};

    return zk_commit(metadata->zk, changes, CS_COUNT(changes), error);
}

static int wipe_kind(struct metadata *metadata, enum record_kind kind, struct cs_error *error)
{
    CS_AUTO(zk_names) buckets = {0};
    CS_AUTO(batch) batch = {0};

    if (zk_list(metadata->zk, kind_paths[kind], ZK_ONCE, &buckets, error) < 0)
        return -1;
    for (size_t i = 0; i < buckets.count; i++)
        if (list_bucket(metadata, kind, buckets.items[i], &batch, error) < 0)
            return -1;
    for (size_t i = 0; i < batch.count; i++)
        if (commit_fenced(metadata, ZK_DELETE, batch.nodes[i].path, error) < 0)
            return -1;
    return 0;
}

/* Acting on half of the records would delete the groups whose volumes were still to come. */
static int undo_interrupted_refill(struct metadata *metadata, struct cs_error *error)
{
    CS_AUTO(zk_node) mark = {.path = REFILL_ZNODE};

    if (zk_read(metadata->zk, &mark, 1, ZK_ONCE, error) < 0)
        return -1;
    if (!mark.exists)
        return 0;
    cs_log("taking back a refill that was interrupted; run coldstore rescue metadata again");
    for (enum record_kind kind = RECORD_DISK; kind < RECORD_KINDS; kind++)
        if (wipe_kind(metadata, kind, error) < 0)
            return -1;
    return commit_fenced(metadata, ZK_DELETE, REFILL_ZNODE, error);
}

/* Each kind refers only to those before it. */
int metadata_load(struct metadata *metadata, struct cluster *cluster, struct cs_error *error)
{
    if (undo_interrupted_refill(metadata, error) < 0)
        return -1;
    for (enum record_kind kind = 0; kind < RECORD_KINDS; kind++)
        if (load_kind(metadata, kind, cluster, error) < 0)
            return -1;
    return 0;
}

int metadata_write(struct metadata *metadata, enum zk_verb verb, enum record_kind kind, const char *key,
                   const json_t *record, struct cs_error *error)
{
    bool *bucket_exists = &metadata->bucket_exists[kind][bucket_of(key)];
    struct znode_path bucket = bucket_path(kind, bucket_of(key));
    struct znode_path path = record_path(kind, key);
    struct zk_change changes[3] = {{ZK_CHECK, EPOCH_ZNODE, NULL, metadata->fence}};
    size_t count = 1;

    if (!*bucket_exists)
        changes[count++] = (struct zk_change){ZK_CREATE, bucket.text, NULL, 0};
    changes[count++] = (struct zk_change){verb, path.text, record, ZK_ANY_VERSION};
    if (zk_commit(metadata->zk, changes, count, error) < 0)
        return -1;
    *bucket_exists = true;
    return 0;
}

int metadata_set_all(struct metadata *metadata, enum record_kind kind, json_t *records,
                     struct cs_error *error)
{
    CS_FREED struct znode_path *paths = cs_alloc(json_object_size(records) + 1, sizeof *paths);
    CS_FREED struct zk_change *changes = cs_alloc(json_object_size(records) + 1, sizeof *changes);
    size_t count = 0;

    changes[count++] = (struct zk_change){ZK_CHECK, EPOCH_ZNODE, NULL, metadata->fence};
    for (void *at = json_object_iter(records); at; at = json_object_iter_next(records, at), count++) {
        paths[count] = record_path(kind, json_object_iter_key(at));
        changes[count] =
            (struct zk_change){ZK_SET, paths[count].text, json_object_iter_value(at), ZK_ANY_VERSION};
    }
    return zk_commit(metadata->zk, changes, count, error);
}

/* Takes `record`. */
static int create(struct metadata *metadata, enum record_kind kind, const struct cs_id *id, json_t *record,
                  struct cs_error *error)
{
    json_auto_t *held = record;

    return metadata_write(metadata, ZK_CREATE, kind, cs_id_text(id).text, held, error);
}

int metadata_refill(struct metadata *metadata, const struct cluster *records, struct cs_error *error)
{
    int result = commit_fenced(metadata, ZK_CREATE, REFILL_ZNODE, error);

    for (size_t i = 0; i < records->disks.count && result == 0; i++) {
        const struct disk *disk = records->disks.items[i];

        result = create(metadata, RECORD_DISK, &disk->record.id,
                        noted_disk_to_json(&disk->record, &disk->notes), error);
    }
    for (size_t i = 0; i < records->groups.count && result == 0; i++) {
        const struct group *group = records->groups.items[i];

        result = create(metadata, RECORD_GROUP, &group->record.id,
                        noted_group_to_json(&group->record, &group->notes), error);
    }
    for (size_t i = 0; i < records->volumes_by_id.count && result == 0; i++) {
        const struct volume *volume = records->volumes_by_id.items[i];

        result = create(metadata, RECORD_VOLUME, &volume->record.id, volume_record_to_json(&volume->record),
                        error);
    }
    return result < 0 ? -1 : commit_fenced(metadata, ZK_DELETE, REFILL_ZNODE, error);
}

int metadata_raise_epoch(struct metadata *metadata, uint64_t epoch, struct cs_error *error)
{
    json_auto_t *data = json_pack("{s:i, s:o}", "version", CS_RECORD_VERSION, "epoch", cs_json_u64(epoch));

    return zk_commit(metadata->zk, &(struct zk_change){ZK_SET, EPOCH_ZNODE, data, metadata->fence}, 1, error);
}
