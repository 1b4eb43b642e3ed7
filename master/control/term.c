#include "master/control/term.h"

#include <assert.h>
#include <inttypes.h>
#include <stdlib.h>
#include <time.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "master/plan/outdated_records.h"

enum {
    GLANCE_MS = 200,
    VOLUMES_AT_ONCE = 64,
    EPOCH_MARGIN = 1000, /* a host may have heard of later epochs than the one that it reports */
};

static uint64_t latest_time(const struct term *term)
{
    return cs_max(records_latest_time(&term->cluster),
                  term->events.ring[term->events.last % EVENTS_KEPT].time);
}

static void adopt_code(struct term *term)
{
    const char *text = json_string_value(term_document(term, CODE_DOCUMENT, "code"));
    struct code code;

    if (text && group_code_parse(text, &code.data, &code.parity, CS_IGNORED) == 0)
        term->cluster.policy = policy_with_code(&term->config->policy, code);
    foreach (const struct host *host, IN_INDEX(&term->cluster.hosts))
        host_mark_dirty(host);
}

struct term *term_begin(const struct master_config *config, struct zk *zk, uint64_t epoch, int fence,
                        struct cs_error *error)
{
    struct term *term = cs_alloc(1, sizeof *term);

    term->config = config;
    term->id = cs_id_random();
    term->client = rpc_client_new(&config->credentials);
    term->metadata = (struct metadata){.zk = zk, .fence = fence};
    term->cluster = cluster_of(epoch);
    term->tokens = token_table_empty();
    term->cluster.policy = config->policy;
    pthread_mutex_init(&term->change_lock, NULL);
    pthread_mutex_init(&term->dispatch_lock, NULL);
    pthread_mutex_init(&term->tokens_lock, NULL);
    pthread_mutex_init(&term->lock, NULL);
    pthread_cond_init(&term->changed, NULL);
    pthread_cond_init(&term->work, NULL);
    if (metadata_load(&term->metadata, &term->cluster, error) < 0 ||
        metadata_load_tokens(&term->metadata, &term->tokens, error) < 0 ||
        metadata_load_s3(&term->metadata, &term->cluster.s3, error) < 0 ||
        metadata_load_archives(&term->metadata, &term->cluster, error) < 0 ||
        metadata_load_events(&term->metadata, &term->events, error) < 0 ||
        !(term->documents = documents_load(&term->metadata, error)) ||
        metadata_load_lineage(&term->metadata, &term->cluster, latest_time(term), error) < 0) {
        term_free(term);
        return NULL;
    }
    term->loaded_serial = term->cluster.serial;
    adopt_code(term);
    term->cluster.schedule = schedule_from_json(term_document(term, SCHEDULE_DOCUMENT, "kinds"));
    term->cluster.suspended = schedule_suspends(&term->cluster.schedule, (uint64_t)time(NULL));
    term->began_ms = term->looked_ms = term->cluster.arrival_ms = cs_now_ms();
    term->cluster.lineage.term = term->id;
    term->holding = term->cluster.unconfirmed = term->cluster.disks.count > 0;
    term->verdict_stored = term->cluster.outdated_for_sure;
    return term;
}

/* With `lock`. */
static void declare_over(struct term *term)
{
    term->over = true;
    pthread_cond_broadcast(&term->changed);
    pthread_cond_broadcast(&term->work);
}

void term_end(struct term *term)
{
    CS_LOCKED(&term->lock);

    declare_over(term);
}

void term_free(struct term *term)
{
    cluster_clear(&term->cluster);
    token_table_clear(&term->tokens);
    json_decref(term->documents);
    settings_clear(&term->settings);
    settings_clear(&term->heard_settings);
    free(term->settings_text);
    json_decref(term->audit.entries);
    zk_names_clear(&term->masters);
    zk_names_clear(&term->present);
    pthread_cond_destroy(&term->work);
    pthread_cond_destroy(&term->changed);
    pthread_mutex_destroy(&term->lock);
    pthread_mutex_destroy(&term->tokens_lock);
    pthread_mutex_destroy(&term->change_lock);
    pthread_mutex_destroy(&term->dispatch_lock);
    rpc_client_free(term->client);
    free(term->threads);
    free(term);
}

int term_start_threads(struct term *term, size_t count, void *(*task)(void *), void *context,
                       struct cs_error *error)
{
    for (size_t i = 0; i < count; i++) {
        pthread_t thread;
        int number = pthread_create(&thread, NULL, task, context);

        if (number != 0) {
            term_end(term);
            return cs_fail_errno(error, number, "cannot start a thread");
        }
        *CS_APPEND(term->threads, term->thread_count) = thread;
    }
    return 0;
}

void term_join_threads(struct term *term)
{
    for (size_t i = 0; i < term->thread_count; i++)
        pthread_join(term->threads[i], NULL);
}

void term_announce(struct term *term)
{
    term->news = true;
    pthread_cond_broadcast(&term->changed);
}

int term_check(struct term *term, struct cs_error *error)
{
    if (!term->over && cs_now_ms() < term->lease_ms)
        return 0;
    cs_error_set(error, CS_UNAVAILABLE, 0, "Master %s is no longer sure to be the active one",
                 term->config->name);
    return cs_hint(error, "try again; if it stays so, check ZooKeeper");
}

int term_wait(struct term *term, int64_t deadline_ms, const char *awaited, struct cs_error *error)
{
    if (records_check_current(&term->cluster, error) < 0)
        return -1;
    if (!term->over && !cs_wait_until(&term->changed, &term->lock, deadline_ms)) {
        cs_error_set(error, CS_UNAVAILABLE, 0, "still waiting for %s", awaited);
        return cs_hint(error, "the work goes on by itself; coldstore status says what holds it up");
    }
    return term->over ? term_check(term, error) : 0;
}

int term_wait_briefly(struct term *term, int64_t deadline_ms, const char *awaited, struct cs_error *error)
{
    if (cs_now_ms() >= deadline_ms || term->over)
        return term_wait(term, 0, awaited, error);
    cs_wait_until(&term->changed, &term->lock, cs_now_ms() + GLANCE_MS);
    return 0;
}

/* Takes `lock` back after a write to ZooKeeper. */
static int conclude(struct term *term, int result, struct cs_error *error)
{
    pthread_mutex_lock(&term->lock);
    if (result < 0) {
        cs_log("cannot store a record: %s", error->message);
        error->code = CS_UNAVAILABLE;
        declare_over(term);
        return -1;
    }
    term->writes++;
    /* They wake when the caller lets go of the lock, with the change applied. */
    term_announce(term);
    pthread_cond_signal(&term->work);
    return 0;
}

/* Takes `record`. */
static int store(struct term *term, enum zk_verb verb, enum record_kind kind, const char *key, json_t *record,
                 struct cs_error *error)
{
    json_auto_t *held = record;

    if (term_check(term, error) < 0)
        return -1;
    pthread_mutex_unlock(&term->lock);
    return conclude(term, metadata_write(&term->metadata, verb, kind, key, held, NULL, error), error);
}

/* Gives the lineage as it will be after a change that `counts`. */
static int begin_change(struct term *term, bool counts, struct lineage *next, struct cs_error *error)
{
    *next = term->cluster.lineage;
    if (counts)
        lineage_advance(next);
    return term_check(term, error) < 0 ? -1 : records_check_changeable(&term->cluster, cs_now_ms(), error);
}

/* The same as store() for a disk, a group or a volume. */
static int store_change(struct term *term, enum zk_verb verb, enum record_kind kind, const struct cs_id *id,
                        json_t *record, bool counts, struct cs_error *error)
{
    json_auto_t *held = record;
    struct lineage next;

    if (begin_change(term, counts, &next, error) < 0)
        return -1;

    json_auto_t *lineage = counts ? metadata_lineage(&term->cluster, &next) : NULL;

    pthread_mutex_unlock(&term->lock);
    if (conclude(term, metadata_write(&term->metadata, verb, kind, cs_id_text(id).text, held, lineage, error),
                 error) < 0)
        return -1;
    term->cluster.lineage = next;
    return 0;
}

/* The same for several, all or none. */
static int store_changes(struct term *term, enum zk_verb verb, enum record_kind kind, json_t *records,
                         struct cs_error *error)
{
    struct lineage next;

    if (begin_change(term, true, &next, error) < 0)
        return -1;

    json_auto_t *lineage = metadata_lineage(&term->cluster, &next);

    pthread_mutex_unlock(&term->lock);
    if (conclude(term, metadata_write_all(&term->metadata, verb, kind, records, lineage, error), error) < 0)
        return -1;
    term->cluster.lineage = next;
    return 0;
}

int term_put_host(struct term *term, const struct host_record *record, struct cs_error *error)
{
    enum zk_verb verb = index_find(&term->cluster.hosts, record->name) ? ZK_SET : ZK_CREATE;

    if (store(term, verb, RECORD_HOST, record->name, host_record_to_json(record), error) < 0)
        return -1;
    cluster_put_host(&term->cluster, record);
    return 0;
}

int term_put_disk(struct term *term, const struct disk_record *record,
                  const struct disk_annotations *annotations, struct cs_error *error)
{
    enum zk_verb verb = index_find(&term->cluster.disks_by_id, &record->id) ? ZK_SET : ZK_CREATE;

    if (cluster_check_disk(&term->cluster, record, error) < 0 ||
        store_change(term, verb, RECORD_DISK, &record->id, annotated_disk_to_json(record, annotations),
                     disk_change_counts(&term->cluster, record), error) < 0)
        return -1;
    return cluster_put_disk(&term->cluster, record, annotations, error);
}

int term_put_disks(struct term *term, const struct disk_changes *changes, struct cs_error *error)
{
    json_auto_t *records = json_object();
    int result = 0;

    foreach (const struct disk_change *change, IN_ARRAY(changes->items, changes->count)) {
        result |= cluster_check_disk(&term->cluster, &change->record, error);
        json_object_set_new(records, cs_id_text(&change->record.id).text,
                            annotated_disk_to_json(&change->record, &change->annotations));
    }
    if (result < 0 || changes->count == 0)
        return result;
    if (store_changes(term, ZK_SET, RECORD_DISK, records, error) < 0)
        return -1;
    for (size_t i = 0; i < changes->count; i++)
        result |= cluster_put_disk(&term->cluster, &changes->items[i].record, &changes->items[i].annotations,
                                   error);
    return result;
}

int term_remove_disk(struct term *term, struct disk *disk, struct cs_error *error)
{
    if (store_change(term, ZK_DELETE, RECORD_DISK, &disk->record.id, NULL, true, error) < 0)
        return -1;
    cluster_remove_disk(&term->cluster, disk);
    return 0;
}

/* If it has reported meanwhile, its next report records it again. */
int term_remove_host(struct term *term, struct host *host, struct cs_error *error)
{
    CS_FREED char *name = cs_strdup(host->record.name);

    if (store(term, ZK_DELETE, RECORD_HOST, name, NULL, error) < 0)
        return -1;
    host->up = false;
    cluster_remove_host(&term->cluster, host);
    return 0;
}

int term_put_code(struct term *term, struct code code, struct cs_error *error)
{
    if (term_put_document(term, CODE_DOCUMENT,
                          json_pack("{s:o}", "code", json_sprintf("%u+%u", code.data, code.parity)),
                          error) < 0)
        return -1;
    adopt_code(term);
    return 0;
}

int term_put_group(struct term *term, const struct group_record *record,
                   const struct group_annotations *annotations, struct cs_error *error)
{
    enum zk_verb verb = index_find(&term->cluster.groups, &record->id) ? ZK_SET : ZK_CREATE;

    if (cluster_check_group(&term->cluster, record, error) < 0 ||
        store_change(term, verb, RECORD_GROUP, &record->id, annotated_group_to_json(record, annotations),
                     group_change_counts(&term->cluster, record), error) < 0)
        return -1;
    return cluster_put_group(&term->cluster, record, annotations, error);
}

static int term_remove_group(struct term *term, struct group *group, struct cs_error *error)
{
    if (store_change(term, ZK_DELETE, RECORD_GROUP, &group->record.id, NULL, true, error) < 0)
        return -1;
    cluster_remove_group(&term->cluster, group);
    return 0;
}

/* A host is sent only the volumes whose revisions differ from those that it has. */
static bool has_new_revision(const struct cluster *cluster, const struct volume_record *record)
{
    const struct volume *former = index_find(&cluster->volumes_by_id, &record->id);

    return !former || record->revision > former->record.revision;
}

int term_put_volume(struct term *term, const struct volume_record *record, struct cs_error *error)
{
    enum zk_verb verb = index_find(&term->cluster.volumes_by_id, &record->id) ? ZK_SET : ZK_CREATE;

    assert(has_new_revision(&term->cluster, record));
    if (cluster_check_volume(&term->cluster, record, error) < 0 ||
        store_change(term, verb, RECORD_VOLUME, &record->id, volume_record_to_json(record), true, error) < 0)
        return -1;
    return cluster_put_volume(&term->cluster, record, error);
}

int term_add_volumes(struct term *term, const struct volume_record *records, size_t count,
                     struct cs_error *error)
{
    json_auto_t *by_id = json_object();
    int result = 0;

    for (size_t i = 0; i < count; i++) {
        result |= cluster_check_volume(&term->cluster, &records[i], error);
        json_object_set_new(by_id, cs_id_text(&records[i].id).text, volume_record_to_json(&records[i]));
    }
    if (result < 0 || store_changes(term, ZK_CREATE, RECORD_VOLUME, by_id, error) < 0)
        return -1;
    for (size_t i = 0; i < count; i++)
        result |= cluster_put_volume(&term->cluster, &records[i], error);
    return result;
}

int term_put_volumes(struct term *term, const struct volume_record *records, size_t count,
                     struct cs_error *error)
{
    for (size_t first = 0; first < count; first += VOLUMES_AT_ONCE) {
        size_t end = cs_min(first + VOLUMES_AT_ONCE, count);
        json_auto_t *by_id = json_object();

        for (size_t i = first; i < end; i++) {
            assert(has_new_revision(&term->cluster, &records[i]));
            json_object_set_new(by_id, cs_id_text(&records[i].id).text, volume_record_to_json(&records[i]));
        }
        if (store_changes(term, ZK_SET, RECORD_VOLUME, by_id, error) < 0)
            return -1;
        for (size_t i = first; i < end; i++)
            if (cluster_put_volume(&term->cluster, &records[i], error) < 0)
                return -1;
    }
    return 0;
}

int term_remove_volume(struct term *term, struct volume *volume, struct cs_error *error)
{
    if (store_change(term, ZK_DELETE, RECORD_VOLUME, &volume->record.id, NULL, true, error) < 0)
        return -1;
    cluster_remove_volume(&term->cluster, volume);
    return 0;
}

int term_put_lease(struct term *term, const struct lease_record *record, struct cs_error *error)
{
    enum zk_verb verb = index_find(&term->cluster.leases, record->service) ? ZK_SET : ZK_CREATE;

    if (store(term, verb, RECORD_LEASE, record->service, lease_record_to_json(record), error) < 0)
        return -1;
    cluster_put_lease(&term->cluster, record, cs_now_ms());
    return 0;
}

int term_put_token(struct term *term, const char *name, const struct token_record *record,
                   struct cs_error *error)
{
    enum zk_verb verb = !record ? ZK_DELETE : index_find(&term->tokens.by_name, name) ? ZK_SET : ZK_CREATE;

    if (term_check(term, error) < 0)
        return -1;
    pthread_mutex_unlock(&term->lock);
    if (conclude(term, metadata_write_token(&term->metadata, verb, name, record, error), error) < 0)
        return -1;

    CS_LOCKED(&term->tokens_lock);

    if (record)
        token_table_put(&term->tokens, record);
    else
        token_table_remove(&term->tokens, name);
    return 0;
}

/* Takes `record`, which is NULL to remove one. `present` has those that the folder holds. */
static int store_named(struct term *term, const char *folder, const struct index *present, const char *name,
                       json_t *record, struct cs_error *error)
{
    json_auto_t *held = record;
    enum zk_verb verb = !held ? ZK_DELETE : index_find(present, name) ? ZK_SET : ZK_CREATE;

    if (term_check(term, error) < 0)
        return -1;
    pthread_mutex_unlock(&term->lock);
    return conclude(term, metadata_write_named(&term->metadata, verb, folder, name, held, error), error);
}

int term_put_s3_key(struct term *term, const char *name, const struct s3_key *key, struct cs_error *error)
{
    struct gateway_table *table = &term->cluster.s3;

    if (store_named(term, S3_KEYS_ZNODE, &table->keys, name, key ? s3_key_to_json(key) : NULL, error) < 0)
        return -1;
    gateway_table_put_key(table, name, key);
    return 0;
}

int term_put_gateway(struct term *term, const char *name, const struct gateway_address *address,
                     struct cs_error *error)
{
    struct gateway_table *table = &term->cluster.s3;

    if (store_named(term, GATEWAYS_ZNODE, &table->gateways, name,
                    address ? gateway_address_to_json(address) : NULL, error) < 0)
        return -1;
    gateway_table_put(table, name, address, cs_now_ms());
    return 0;
}

int term_put_archive(struct term *term, const char *service, const struct archive_record *record,
                     struct cs_error *error)
{
    if (store_named(term, ARCHIVES_ZNODE, &term->cluster.archives, service,
                    record ? archive_record_to_json(record) : NULL, error) < 0)
        return -1;
    cluster_put_archive(&term->cluster, service, record);
    return 0;
}

int term_put_mirror(struct term *term, const char *key, const struct mirror *mirror, struct cs_error *error)
{
    if (store_named(term, MIRRORS_ZNODE, &term->cluster.mirrors, key, mirror ? mirror_to_json(mirror) : NULL,
                    error) < 0)
        return -1;
    cluster_put_mirror(&term->cluster, key, mirror);
    return 0;
}

const json_t *term_document(const struct term *term, const char *name, const char *field)
{
    return json_object_get(json_object_get(term->documents, name), field);
}

int term_put_documents(struct term *term, json_t *documents, struct cs_error *error)
{
    json_auto_t *held = documents;

    if (term_check(term, error) < 0)
        return -1;
    pthread_mutex_unlock(&term->lock);
    if (conclude(term, documents_write(&term->metadata, term->documents, held, error), error) < 0)
        return -1;
    json_object_update(term->documents, held);
    return 0;
}

int term_put_document(struct term *term, const char *name, json_t *document, struct cs_error *error)
{
    return term_put_documents(term, json_pack("{s:o}", name, document), error);
}

int term_put_audit(struct term *term, json_t *entry, bool repeatable, struct cs_error *error)
{
    if (term_check(term, error) < 0) {
        json_decref(entry);
        return -1;
    }
    pthread_mutex_unlock(&term->lock);
    return conclude(term, audit_append(&term->metadata, &term->audit, entry, repeatable, error), error);
}

int term_put_event(struct term *term, const char *kind, const char *text, struct cs_error *error)
{
    struct event event = {.number = term->events.last + 1, .time = (uint64_t)time(NULL)};

    CS_COPY(event.kind, kind);
    CS_COPY(event.text, text);
    cs_log("%s", text);
    if (term_check(term, error) < 0)
        return -1;
    pthread_mutex_unlock(&term->lock);
    if (conclude(term, metadata_write_event(&term->metadata, &event, error), error) < 0)
        return -1;
    events_put(&term->events, &event);
    return 0;
}

static int store_step(struct term *term, const struct maintenance_step *step, struct cs_error *error)
{
    switch (step->kind) {
    case MAINTENANCE_PUT_DISK:
        return term_put_disk(term, &step->disk, &step->disk_annotations, error);
    case MAINTENANCE_PUT_GROUP:
        return term_put_group(term, &step->group, &step->group_annotations, error);
    case MAINTENANCE_REMOVE_GROUP:
        return term_remove_group(term, index_find(&term->cluster.groups, &step->group.id), error);
    case MAINTENANCE_PUT_VOLUME:
        return term_put_volume(term, &step->volume, error);
    case MAINTENANCE_PUT_LEASE:
        return term_put_lease(term, &step->lease, error);
    case MAINTENANCE_PUT_GROUPS:
    case MAINTENANCE_BEGIN_MOVE:
        for (size_t i = 0; i < step->groups.count; i++)
            if (term_put_group(term, &step->groups.items[i].record, &step->groups.items[i].annotations,
                               error) < 0)
                return -1;
        return step->kind == MAINTENANCE_BEGIN_MOVE ? term_put_volume(term, &step->volume, error) : 0;
    case MAINTENANCE_NOTE_OUTAGE:
        step->district->in_outage = !step->district->in_outage;
        return 0;
    default:
        return 0;
    }
}

int term_put_step(struct term *term, const struct maintenance_step *step, struct cs_error *error)
{
    if (store_step(term, step, error) < 0)
        return -1;
    return step->topic ? term_put_event(term, step->topic, step->news, error) : 0;
}

int term_refill(struct term *term, const struct cluster *records, struct cs_error *error)
{
    if (term_check(term, error) < 0)
        return -1;
    pthread_mutex_unlock(&term->lock);
    if (conclude(term, metadata_refill(&term->metadata, records, error), error) < 0)
        return -1;
    if (term->cluster.disks.count > 0) {
        declare_over(term);
        return 0;
    }
    term->cluster.lineage = records->lineage;
    term->cluster.complete_until = records->complete_until;
    if (cluster_put_all(&term->cluster, records, error) == 0)
        return 0;
    declare_over(term);
    return -1;
}

static bool verdict_is_news(struct term *term)
{
    CS_LOCKED(&term->lock);

    return term->cluster.outdated_for_sure && !atomic_exchange(&term->verdict_stored, true);
}

void term_store_verdict(struct term *term)
{
    if (!verdict_is_news(term))
        return;

    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    json_auto_t *lineage = metadata_lineage(&term->cluster, &term->cluster.lineage);
    struct cs_error verdict;
    struct cs_error error;

    if (term_check(term, &error) < 0)
        return;
    records_check_current(&term->cluster, &verdict);
    pthread_mutex_unlock(&term->lock);
    if (conclude(term, metadata_write_lineage(&term->metadata, lineage, &error), &error) == 0)
        term_put_event(term, "rescue", verdict.message, &error);
}

void term_outbid(struct term *term, uint64_t epoch)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    struct cs_error error;

    if (term_check(term, &error) < 0)
        return;
    cs_log("ZooKeeper is empty or has been put back, and a host has seen epoch %" PRIu64
           " or more: starting again above that",
           epoch);
    pthread_mutex_unlock(&term->lock);
    conclude(term, metadata_raise_epoch(&term->metadata, epoch + EPOCH_MARGIN, &error), &error);
    declare_over(term);
}

void term_note_refusal(struct term *term, const struct refusal *refusal)
{
    term->refusals[term->refusal_count++ % REFUSALS_KEPT] = *refusal;
}

const struct refusal *term_find_refusal(const struct term *term, const struct cs_id *volume,
                                        uint64_t revision)
{
    for (size_t i = 0; i < cs_min(term->refusal_count, REFUSALS_KEPT); i++)
        if (term->refusals[i].revision == revision && cs_id_equal(&term->refusals[i].volume, volume))
            return &term->refusals[i];
    return NULL;
}
