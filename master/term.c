#include "master/term.h"

#include <stdlib.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/memory.h"
#include "master/status.h"

enum {
    CALL_TIMEOUT_MS = 120000,
    CALL_PATIENCE_MS = 2000,
};

struct term *term_begin(const struct master_config *config, struct zk *zk, uint64_t epoch, int fence,
                        struct cs_error *error)
{
    struct term *term = cs_alloc(1, sizeof *term);

    term->config = config;
    term->metadata = (struct metadata){.zk = zk, .fence = fence};
    term->cluster = cluster_of(epoch);
    pthread_mutex_init(&term->change_lock, NULL);
    pthread_mutex_init(&term->lock, NULL);
    pthread_cond_init(&term->changed, NULL);
    pthread_cond_init(&term->work, NULL);
    if (metadata_load(&term->metadata, &term->cluster, error) < 0) {
        term_free(term);
        return NULL;
    }
    term->began_ms = cs_now_ms();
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
    zk_names_clear(&term->masters);
    zk_names_clear(&term->present);
    pthread_cond_destroy(&term->work);
    pthread_cond_destroy(&term->changed);
    pthread_mutex_destroy(&term->lock);
    pthread_mutex_destroy(&term->change_lock);
    free(term);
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
    if (!term->over && !cs_wait_until(&term->changed, &term->lock, deadline_ms)) {
        cs_error_set(error, CS_UNAVAILABLE, 0, "still waiting for %s", awaited);
        return cs_hint(error, "the work goes on by itself; coldstore status says what holds it up");
    }
    return term->over ? term_check(term, error) : 0;
}

/* Takes `record`. */
static int store(struct term *term, enum zk_verb verb, enum record_kind kind, const char *key, json_t *record,
                 struct cs_error *error)
{
    json_auto_t *held = record;

    if (term_check(term, error) < 0)
        return -1;
    pthread_mutex_unlock(&term->lock);

    int result = metadata_write(&term->metadata, verb, kind, key, held, error);

    pthread_mutex_lock(&term->lock);
    if (result < 0) {
        cs_log("cannot store a record: %s", error->message);
        error->code = CS_UNAVAILABLE;
        declare_over(term);
        return -1;
    }
    /* They wake when the caller lets go of the lock, with the change applied. */
    pthread_cond_broadcast(&term->changed);
    pthread_cond_signal(&term->work);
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

int term_add_disk(struct term *term, const struct disk_record *record, struct cs_error *error)
{
    if (cluster_check_disk(&term->cluster, record, error) < 0 ||
        store(term, ZK_CREATE, RECORD_DISK, cs_id_text(&record->id).text, disk_record_to_json(record),
              error) < 0)
        return -1;
    return cluster_add_disk(&term->cluster, record, error);
}

int term_put_volume(struct term *term, const struct volume_record *record, struct cs_error *error)
{
    enum zk_verb verb = index_find(&term->cluster.volumes_by_id, &record->id) ? ZK_SET : ZK_CREATE;

    if (cluster_check_volume(&term->cluster, record, error) < 0 ||
        store(term, verb, RECORD_VOLUME, cs_id_text(&record->id).text, volume_record_to_json(record), error) <
            0)
        return -1;
    return cluster_put_volume(&term->cluster, record, error);
}

int term_remove_volume(struct term *term, struct volume *volume, struct cs_error *error)
{
    if (store(term, ZK_DELETE, RECORD_VOLUME, cs_id_text(&volume->record.id).text, NULL, error) < 0)
        return -1;
    cluster_remove_volume(&term->cluster, volume);
    return 0;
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

/* The address of a silent host may have passed to another, so it gets no orders. */
static int look_up_address(struct term *term, const struct host *host, struct host_record *record,
                           struct cs_error *error)
{
    CS_LOCKED(&term->lock);

    *record = host->record;
    return term_check(term, error) < 0 ? -1 : host_check_up(host, error);
}

json_t *term_call(struct term *term, const struct host *host, const char *method, const char *path,
                  const json_t *body, struct cs_error *error)
{
    struct rpc_call call = {method, path, body, CALL_TIMEOUT_MS};
    struct rpc_watch watch = {.patience_ms = CALL_PATIENCE_MS, .cancelled = &term->over};
    struct host_record record;

    if (look_up_address(term, host, &record, error) < 0)
        return NULL;

    json_t *reply = rpc_send_watched(record.address, &term->config->secret, &call, &watch, error);

    /* The client's request is as good as ever: it is this Master that is out of date. */
    if (!reply && error->code == CS_STALE)
        error->code = CS_UNAVAILABLE;
    if (!reply && error->code == CS_UNAVAILABLE)
        cs_error_prefix(error, "host %s", record.name);
    return reply;
}
