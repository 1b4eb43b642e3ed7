#include "master/state/zookeeper/metadata.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/linear_hash.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/name.h"
#include "common/json/message.h"
#include "master/state/zookeeper/shards.h"

enum {
    RECORDS_AT_ONCE = 2048
};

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
    static const char *const folders[] = {MASTERS_ZNODE, HOSTS_ZNODE,    EVENTS_ZNODE,  TOKENS_ZNODE,
                                          "/records",    GATEWAYS_ZNODE, S3_KEYS_ZNODE, DOCUMENTS_ZNODE,
                                          AUDIT_ZNODE,   ARCHIVES_ZNODE, MIRRORS_ZNODE};
    json_auto_t *root = json_pack("{s:i, s:o}", "version", CS_RECORD_VERSION, "cluster", cs_json_id(cluster));
    json_auto_t *epoch = json_pack("{s:i, s:i}", "version", CS_RECORD_VERSION, "epoch", 0);

    if (zk_ensure(zk, "", root, error) < 0 || check_root(zk, cluster, error) < 0)
        return -1;
    for (size_t i = 0; i < CS_COUNT(folders); i++)
        if (zk_ensure(zk, folders[i], NULL, error) < 0)
            return -1;
    return shards_prepare(zk, error) < 0 ? -1 : zk_ensure(zk, EPOCH_ZNODE, epoch, error);
}

/* Each gives the key of the record that it has loaded. */

static int load_host(const json_t *json, struct cluster *cluster, char *key, struct cs_error *error)
{
    struct host_record host;

    if (host_record_from_json(json, &host, error) < 0)
        return -1;
    cs_format(key, CS_NAME_SIZE, "%s", host.name);
    cluster_put_host(cluster, &host);
    return 0;
}

static int load_lease(const json_t *json, struct cluster *cluster, char *key, struct cs_error *error)
{
    struct lease_record lease;

    if (lease_record_from_json(json, &lease, error) < 0)
        return -1;
    cs_format(key, CS_NAME_SIZE, "%s", lease.service);
    cluster_put_lease(cluster, &lease, cs_now_ms());
    return 0;
}

static int load_disk(const json_t *json, struct cluster *cluster, char *key, struct cs_error *error)
{
    struct disk_record disk;
    struct disk_annotations annotations;

    if (annotated_disk_from_json(json, &disk, &annotations, error) < 0)
        return -1;
    cs_format(key, CS_NAME_SIZE, "%s", cs_id_text(&disk.id).text);
    return cluster_load_disk(cluster, &disk, &annotations, error);
}

static int load_group(const json_t *json, struct cluster *cluster, char *key, struct cs_error *error)
{
    struct group_record group;
    struct group_annotations annotations;

    if (annotated_group_from_json(json, &group, &annotations, error) < 0)
        return -1;
    cs_format(key, CS_NAME_SIZE, "%s", cs_id_text(&group.id).text);
    return cluster_put_group(cluster, &group, &annotations, error);
}

static int load_volume(const json_t *json, struct cluster *cluster, char *key, struct cs_error *error)
{
    CS_AUTO(volume_record) volume = {0};

    if (volume_record_from_json(json, &volume, error) < 0)
        return -1;
    cs_format(key, CS_NAME_SIZE, "%s", cs_id_text(&volume.id).text);
    return cluster_put_volume(cluster, &volume, error);
}

/* A record at the wrong path could be neither changed nor deleted. */
static int check_path(const struct zk_node *node, struct znode_path path, struct cs_error *error)
{
    return strcmp(node->path, path.text) == 0 ? 0 : cs_fail(error, CS_DAMAGED, "it belongs at %s", path.text);
}

static int load_record(const struct metadata *metadata, const struct zk_node *node, enum record_kind kind,
                       struct cluster *cluster, struct cs_error *error)
{
    static int (*const loaders[RECORD_KINDS])(const json_t *, struct cluster *, char *, struct cs_error *) = {
        load_host, load_lease, load_disk, load_group, load_volume};
    char key[CS_NAME_SIZE];

    if (!node->exists)
        return cs_fail(error, CS_STALE, "znode %s was deleted by someone else", node->path);
    if (loaders[kind](node->data, cluster, key, error) == 0 &&
        check_path(node, record_path(metadata, kind, key), error) == 0)
        return 0;
    if (error->code != CS_UNSUPPORTED)
        cs_error_advise(error,
                        "correct the znode, or restore ZooKeeper's data; volumes are served meanwhile");
    return cs_wrap(error, "the record in znode %s", node->path);
}

static int load_batch(struct metadata *metadata, struct batch *batch, enum record_kind kind,
                      struct cluster *cluster, struct cs_error *error)
{
    if (zk_read(metadata->zk, batch->nodes, batch->count, ZK_ONCE, error) < 0)
        return -1;
    for (size_t i = 0; i < batch->count; i++)
        if (load_record(metadata, &batch->nodes[i], kind, cluster, error) < 0)
            return -1;
    metadata->counts[kind] += batch->count;
    batch_clear(batch);
    return 0;
}

static int load_kind(struct metadata *metadata, enum record_kind kind, struct cluster *cluster,
                     struct cs_error *error)
{
    CS_AUTO(batch) batch = {0};

    for (unsigned shard = 0; shard < metadata->shards[kind]; shard++) {
        if (shards_list(metadata, kind, shard, &batch, error) < 0)
            return -1;
        if (batch.count >= RECORDS_AT_ONCE && load_batch(metadata, &batch, kind, cluster, error) < 0)
            return -1;
    }
    if (load_batch(metadata, &batch, kind, cluster, error) < 0)
        return -1;
    return kind == RECORD_DISK ? cluster_sort_disks(cluster, error) : 0;
}

static int wipe_kind(struct metadata *metadata, enum record_kind kind, struct cs_error *error)
{
    CS_AUTO(batch) batch = {0};

    for (unsigned shard = 0; shard < metadata->shards[kind]; shard++)
        if (shards_list(metadata, kind, shard, &batch, error) < 0)
            return -1;
    for (size_t i = 0; i < batch.count; i++)
        if (commit_fenced(metadata, ZK_DELETE, batch.nodes[i].path, NULL, error) < 0)
            return -1;
    return 0;
}

static int wipe_records(struct metadata *metadata, struct cs_error *error)
{
    for (enum record_kind kind = RECORD_DISK; kind < RECORD_KINDS; kind++) {
        if (wipe_kind(metadata, kind, error) < 0)
            return -1;
        metadata->counts[kind] = 0;
    }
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
    return wipe_records(metadata, error) < 0 ? -1
                                             : commit_fenced(metadata, ZK_DELETE, REFILL_ZNODE, NULL, error);
}

/* Each kind refers only to those before it. */
int metadata_load(struct metadata *metadata, struct cluster *cluster, struct cs_error *error)
{
    for (enum record_kind kind = 0; kind < RECORD_KINDS; kind++)
        if (shards_count(metadata->zk, kind, &metadata->shards[kind], error) < 0)
            return -1;
    if (undo_interrupted_refill(metadata, error) < 0)
        return -1;
    for (enum record_kind kind = 0; kind < RECORD_KINDS; kind++)
        if (load_kind(metadata, kind, cluster, error) < 0)
            return -1;
    return 0;
}

json_t *metadata_lineage(const struct cluster *cluster, const struct lineage *lineage)
{
    json_t *json = lineage_to_json(lineage);

    json_object_set_new(json, "complete_until", cs_json_u64(cluster->complete_until));
    if (cluster->outdated_for_sure)
        json_object_set_new(json, "outdated", cs_json_text(cluster->outdated));
    return json;
}

int metadata_write_lineage(struct metadata *metadata, const json_t *lineage, struct cs_error *error)
{
    return commit_fenced(metadata, ZK_SET, LINEAGE_ZNODE, lineage, error);
}

static int parse_lineage(const json_t *json, struct cluster *cluster, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(json, error);

    if (lineage_from_json(json, &cluster->lineage, error) < 0)
        return -1;
    cs_field_u64(&fields, "complete_until", CS_REQUIRED, &cluster->complete_until);
    cs_field_text(&fields, "outdated", CS_OPTIONAL, cluster->outdated, sizeof cluster->outdated);
    cluster->outdated_for_sure = *cluster->outdated;
    return cs_fields_done(&fields);
}

/* Records that hold no disk have no past, whatever an interrupted refill has left. */
int metadata_load_lineage(struct metadata *metadata, struct cluster *cluster, uint64_t latest_time,
                          struct cs_error *error)
{
    CS_AUTO(zk_node) node = {.path = LINEAGE_ZNODE};

    if (zk_read(metadata->zk, &node, 1, ZK_ONCE, error) < 0)
        return -1;
    if (node.exists && cluster->disks.count > 0)
        return parse_lineage(node.data, cluster, error) < 0 ? cs_wrap(error, "znode %s", node.path) : 0;
    cluster->complete_until = cluster->disks.count > 0 ? latest_time : 0;

    json_auto_t *lineage = metadata_lineage(cluster, &cluster->lineage);

    return commit_fenced(metadata, node.exists ? ZK_SET : ZK_CREATE, LINEAGE_ZNODE, lineage, error);
}

int metadata_write(struct metadata *metadata, enum zk_verb verb, enum record_kind kind, const char *key,
                   const json_t *record, const json_t *lineage, struct cs_error *error)
{
    struct znode_path path = record_path(metadata, kind, key);
    const struct zk_change changes[] = {{ZK_CHECK, EPOCH_ZNODE, NULL, metadata->fence},
                                        {verb, path.text, record, ZK_ANY_VERSION},
                                        {ZK_SET, LINEAGE_ZNODE, lineage, ZK_ANY_VERSION}};

    if (zk_commit(metadata->zk, changes, CS_COUNT(changes) - !lineage, error) < 0)
        return -1;
    metadata->counts[kind] += (size_t)((verb == ZK_CREATE) - (verb == ZK_DELETE));
    return verb == ZK_CREATE ? shards_grow(metadata, kind, error) : 0;
}

int metadata_write_all(struct metadata *metadata, enum zk_verb verb, enum record_kind kind, json_t *records,
                       const json_t *lineage, struct cs_error *error)
{
    CS_FREED struct znode_path *paths = cs_alloc(json_object_size(records) + 2, sizeof *paths);
    CS_FREED struct zk_change *changes = cs_alloc(json_object_size(records) + 2, sizeof *changes);
    size_t count = 0;

    changes[count++] = (struct zk_change){ZK_CHECK, EPOCH_ZNODE, NULL, metadata->fence};
    changes[count++] = (struct zk_change){ZK_SET, LINEAGE_ZNODE, lineage, ZK_ANY_VERSION};
    for (void *at = json_object_iter(records); at; at = json_object_iter_next(records, at), count++) {
        paths[count] = record_path(metadata, kind, json_object_iter_key(at));
        changes[count] =
            (struct zk_change){verb, paths[count].text, json_object_iter_value(at), ZK_ANY_VERSION};
    }
    if (zk_commit(metadata->zk, changes, count, error) < 0)
        return -1;
    if (verb != ZK_CREATE)
        return 0;
    metadata->counts[kind] += json_object_size(records);
    return shards_grow(metadata, kind, error);
}

/* Takes `record`. */
static int create(struct metadata *metadata, enum record_kind kind, const struct cs_id *id, json_t *record,
                  struct cs_error *error)
{
    json_auto_t *held = record;

    return metadata_write(metadata, ZK_CREATE, kind, cs_id_text(id).text, held, NULL, error);
}

int metadata_refill(struct metadata *metadata, const struct cluster *records, struct cs_error *error)
{
    json_auto_t *lineage = metadata_lineage(records, &records->lineage);
    int result = commit_fenced(metadata, ZK_CREATE, REFILL_ZNODE, NULL, error);

    if (result == 0)
        result = wipe_records(metadata, error);
    if (result == 0)
        result = metadata_write_lineage(metadata, lineage, error);
    for (size_t i = 0; i < records->disks.count && result == 0; i++) {
        const struct disk *disk = records->disks.items[i];

        result = create(metadata, RECORD_DISK, &disk->record.id,
                        annotated_disk_to_json(&disk->record, &disk->annotations), error);
    }
    for (size_t i = 0; i < records->groups.count && result == 0; i++) {
        const struct group *group = records->groups.items[i];

        result = create(metadata, RECORD_GROUP, &group->record.id,
                        annotated_group_to_json(&group->record, &group->annotations), error);
    }
    for (size_t i = 0; i < records->volumes_by_id.count && result == 0; i++) {
        const struct volume *volume = records->volumes_by_id.items[i];

        result = create(metadata, RECORD_VOLUME, &volume->record.id, volume_record_to_json(&volume->record),
                        error);
    }
    return result < 0 ? -1 : commit_fenced(metadata, ZK_DELETE, REFILL_ZNODE, NULL, error);
}

static void name_event(uint64_t number, char *path)
{
    cs_format(path, ZK_PATH_SIZE, "%s/%u", EVENTS_ZNODE, (unsigned)(number % EVENTS_KEPT));
}

/* One that makes no sense is only left out. */
int metadata_load_events(struct metadata *metadata, struct events *events, struct cs_error *error)
{
    CS_AUTO(batch) batch = {0};

    if (read_children(metadata->zk, EVENTS_ZNODE, &batch, error) < 0)
        return -1;
    for (size_t i = 0; i < batch.count; i++)
        events_restore(events, batch.nodes[i].data);
    return 0;
}

int metadata_write_event(struct metadata *metadata, const struct event *event, struct cs_error *error)
{
    json_auto_t *json = event_to_json(event);
    char path[ZK_PATH_SIZE];

    name_event(event->number, path);
    json_object_set_new(json, "version", json_integer(CS_RECORD_VERSION));
    if (commit_fenced(metadata, event->number > EVENTS_KEPT ? ZK_SET : ZK_CREATE, path, json, error) == 0)
        return 0;
    return error->code == CS_EXISTS || error->code == CS_NOT_FOUND
               ? commit_fenced(metadata, error->code == CS_EXISTS ? ZK_SET : ZK_CREATE, path, json, error)
               : -1;
}

static struct znode_path named_path(const char *folder, const char *name)
{
    struct znode_path path;

    cs_format(path.text, sizeof path.text, "%s/%s", folder, name);
    return path;
}

int metadata_load_tokens(struct metadata *metadata, struct token_table *tokens, struct cs_error *error)
{
    CS_AUTO(batch) batch = {0};

    if (read_children(metadata->zk, TOKENS_ZNODE, &batch, error) < 0)
        return -1;
    for (size_t i = 0; i < batch.count; i++) {
        struct token_record record;

        if (token_record_from_json(batch.nodes[i].data, &record, error) < 0 ||
            check_path(&batch.nodes[i], named_path(TOKENS_ZNODE, record.caller.name), error) < 0)
            return cs_wrap(error, "the token in znode %s", batch.nodes[i].path);
        token_table_put(tokens, &record);
    }
    return 0;
}

int metadata_write_token(struct metadata *metadata, enum zk_verb verb, const char *name,
                         const struct token_record *record, struct cs_error *error)
{
    json_auto_t *json = record ? token_record_to_json(record) : NULL;

    return commit_fenced(metadata, verb, named_path(TOKENS_ZNODE, name).text, json, error);
}

/* `name` is where `parse` leaves the record's name. */
static int parse_named(const struct zk_node *node, const char *folder, cs_item_parser *parse, void *record,
                       const char *name, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(node->data, error);

    cs_field_version(&fields, CS_RECORD_VERSION);
    if (cs_fields_done(&fields) < 0 || parse(node->data, record, error) < 0 ||
        check_path(node, named_path(folder, name), error) < 0)
        return cs_wrap(error, "the record in znode %s", node->path);
    return 0;
}

int metadata_load_s3(struct metadata *metadata, struct gateway_table *table, struct cs_error *error)
{
    CS_AUTO(batch) gateways = {0};
    CS_AUTO(batch) keys = {0};
    struct gateway_address address;
    struct s3_key key;

    if (read_children(metadata->zk, GATEWAYS_ZNODE, &gateways, error) < 0 ||
        read_children(metadata->zk, S3_KEYS_ZNODE, &keys, error) < 0)
        return -1;
    foreach (const struct zk_node *node, IN_ARRAY(gateways.nodes, gateways.count)) {
        if (parse_named(node, GATEWAYS_ZNODE, gateway_address_from_json, &address, address.name, error) < 0)
            return -1;
        gateway_table_put(table, address.name, &address, cs_now_ms());
    }
    foreach (const struct zk_node *node, IN_ARRAY(keys.nodes, keys.count)) {
        if (parse_named(node, S3_KEYS_ZNODE, s3_key_from_json, &key, key.name, error) < 0)
            return -1;
        gateway_table_put_key(table, key.name, &key);
    }
    return 0;
}

int metadata_load_archives(struct metadata *metadata, struct cluster *cluster, struct cs_error *error)
{
    CS_AUTO(batch) archives = {0};
    CS_AUTO(batch) mirrors = {0};
    struct mirror mirror;

    if (read_children(metadata->zk, ARCHIVES_ZNODE, &archives, error) < 0 ||
        read_children(metadata->zk, MIRRORS_ZNODE, &mirrors, error) < 0)
        return -1;
    foreach (const struct zk_node *node, IN_ARRAY(archives.nodes, archives.count)) {
        CS_AUTO(archive_record) record = {0};

        if (parse_named(node, ARCHIVES_ZNODE, archive_record_from_json, &record, record.service, error) < 0)
            return -1;
        cluster_put_archive(cluster, record.service, &record);
    }
    foreach (const struct zk_node *node, IN_ARRAY(mirrors.nodes, mirrors.count)) {
        if (parse_named(node, MIRRORS_ZNODE, mirror_from_json, &mirror, mirror.key, error) < 0)
            return -1;
        cluster_put_mirror(cluster, mirror.key, &mirror);
    }
    return 0;
}

int metadata_write_named(struct metadata *metadata, enum zk_verb verb, const char *folder, const char *name,
                         json_t *record, struct cs_error *error)
{
    json_object_set_new(record, "version", json_integer(CS_RECORD_VERSION));
    return commit_fenced(metadata, verb, named_path(folder, name).text, record, error);
}

/* A host that has not yet heard of a split is found all the same. */
int metadata_list_present(struct zk *zk, struct zk_names *names, struct cs_error *error)
{
    unsigned shards = 0;

    if (shards_count(zk, RECORD_HOST, &shards, error) < 0)
        return -1;
    for (unsigned shard = 0; shard < shards; shard++) {
        CS_AUTO(zk_names) some = {0};

        if (zk_list(zk, lh_path(HOSTS_ZNODE, shard).text, ZK_WATCH, &some, error) < 0)
            return -1;
        for (size_t i = 0; i < some.count; i++)
            *CS_APPEND(names->items, names->count) = cs_strdup(some.items[i]);
    }
    if (names->count > 0)
        qsort(names->items, names->count, sizeof *names->items, cs_compare_strings);
    return 0;
}

int metadata_raise_epoch(struct metadata *metadata, uint64_t epoch, struct cs_error *error)
{
    json_auto_t *data = json_pack("{s:i, s:o}", "version", CS_RECORD_VERSION, "epoch", cs_json_u64(epoch));

    return zk_commit(metadata->zk, &(struct zk_change){ZK_SET, EPOCH_ZNODE, data, metadata->fence}, 1, error);
}
