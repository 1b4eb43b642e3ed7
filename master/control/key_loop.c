#include "master/control/key_loop.h"

#include <string.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "master/plan/encryption.h"
#include "master/plan/outdated_records.h"
#include "master/plan/volume_lifecycle.h"
#include "master/state/assignment.h"

#define DOCUMENT "encryption"

enum {
    TICK_MS = 1000,
    RESEALED_AT_ONCE = 64,
};

/* A key stays in memory when it leaves the file, so that a mistake there can be mended without a pause. */
static bool take_keys(struct encryption *encryption, const struct key_ring *on_file)
{
    CS_AUTO(key_ring) former = encryption->held;
    bool gains = false;

    for (size_t i = 0; i < on_file->count; i++)
        gains |= !key_ring_find(&former, &on_file->keys[i].id);
    encryption->on_file = encryption->held = *on_file;
    key_ring_merge(&encryption->held, &former);
    return gains;
}

void keys_refresh(struct term *term)
{
    struct encryption *encryption = &term->cluster.encryption;
    CS_AUTO(key_ring) on_file = {0};
    struct cs_error error;

    if (!encryption->key_file)
        return;

    bool failed = key_ring_load(encryption->key_file, &on_file, &error) < 0;
    CS_LOCKED(&term->lock);

    CS_COPY(encryption->file_problem, failed ? error.message : "");
    if (!take_keys(encryption, &on_file))
        return;

    struct index hosts = index_like(&term->cluster.hosts);

    index_include_all(&hosts, &term->cluster.hosts);
    cluster_tell(&term->cluster, hosts);
    term->cluster.s3.serial++;
    term_announce(term);
    pthread_cond_signal(&term->work);
}

void keys_begin(struct term *term)
{
    struct encryption *encryption = &term->cluster.encryption;
    const char *chosen = json_string_value(term_document(term, DOCUMENT, "key"));

    if (chosen)
        key_id_parse(chosen, &encryption->chosen);
    if (*term->config->key_file)
        encryption->key_file = term->config->key_file;
    encryption->held = term->config->keys;
    keys_refresh(term);
}

int keys_choose(struct term *term, const struct key_id *id, struct cs_error *error)
{
    if (term_put_document(term, DOCUMENT, json_pack("{s:s}", "key", id->text), error) < 0)
        return -1;
    term->cluster.encryption.chosen = *id;
    term->cluster.s3.serial++; /* the gateways' key follows from it */
    return 0;
}

/* Returns whether there may be more to do. */
static bool reseal_some(struct term *term)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    CS_AUTO(volume_records) resealed = {0};
    const struct cluster *cluster = &term->cluster;
    struct volume_record next;
    struct cs_error error;

    if (!*cluster->encryption.chosen.text || records_check_changeable(cluster, cs_now_ms(), &error) < 0)
        return false;
    for (size_t i = 0; i < cluster->volumes.count && resealed.count < RESEALED_AT_ONCE; i++)
        if (volume_plan_reseal(cluster, cluster->volumes.items[i], &next))
            *CS_APPEND(resealed.items, resealed.count) = next;
    return resealed.count > 0 && term_put_volumes(term, resealed.items, resealed.count, &error) == 0;
}

static void await_tick(struct term *term, const struct key_id *chosen)
{
    CS_LOCKED(&term->lock);

    for (int64_t until = cs_now_ms() + TICK_MS; !term->over &&
                                                key_id_equal(chosen, &term->cluster.encryption.chosen) &&
                                                cs_wait_until(&term->changed, &term->lock, until);)
        ;
}

static struct key_id chosen_key(struct term *term)
{
    CS_LOCKED(&term->lock);

    return term->cluster.encryption.chosen;
}

static void *follow_keys(void *context)
{
    struct term *term = context;

    while (!term->over) {
        struct key_id chosen = chosen_key(term);

        keys_refresh(term);
        while (reseal_some(term))
            ;
        await_tick(term, &chosen);
    }
    return NULL;
}

int key_loop_start(struct term *term, struct cs_error *error)
{
    return term->cluster.encryption.key_file ? term_start_threads(term, 1, follow_keys, term, error) : 0;
}
