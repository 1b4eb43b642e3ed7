#include "master/plan/encryption.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/records/gateway_report.h"

struct key_id encryption_current(const struct cluster *cluster)
{
    const struct encryption *encryption = &cluster->encryption;

    if (*encryption->chosen.text)
        return encryption->chosen;
    return *encryption->found.text ? encryption->found : encryption->held.keys[0].id;
}

static int refuse_missing_key(const struct encryption *encryption, const struct key_id *id,
                              struct cs_error *error)
{
    if (!encryption->key_file) {
        cs_error_set(error, CS_FAILED, 0, "the cluster is encrypted, and the active Master has no key file");
        return cs_hint(error, "set \"encryption_key_file\" in the Master's file, and restart it");
    }
    cs_error_set(error, CS_FAILED, 0, "the cluster needs key %s, which is not in the active Master's %s",
                 id->text, encryption->key_file);
    return cs_hint(error, "put your saved copy of the key file there; the Master reads it by itself");
}

int encryption_check_key(const struct cluster *cluster, struct cs_error *error)
{
    struct key_id current = encryption_current(cluster);

    return !*current.text || key_ring_find(&cluster->encryption.held, &current)
               ? 0
               : refuse_missing_key(&cluster->encryption, &current, error);
}

int encryption_check_creation(const struct cluster *cluster, struct cs_error *error)
{
    if (encryption_check_key(cluster, error) < 0)
        return -1;
    return *encryption_current(cluster).text
               ? cluster_check_upgraded(cluster, "encrypted volumes need", error)
               : 0;
}

struct sealed_key encryption_new_key(const struct cluster *cluster, const struct cs_id *volume)
{
    struct key_id current = encryption_current(cluster);

    return *current.text ? volume_key_generate(volume, key_ring_find(&cluster->encryption.held, &current))
                         : (struct sealed_key){0};
}

bool encryption_covers(const struct cluster *cluster, const char *service)
{
    if (!*encryption_current(cluster).text)
        return false;
    foreach (const struct volume *volume, IN_INDEX(&cluster->volumes))
        if (!volume_record_is_encrypted(&volume->record) && strcmp(volume->record.service, service) == 0)
            return false;
    return true;
}

/* Records from an old copy of ZooKeeper may name an older key, which must not take over again. A revision
 * with fresh extents is being waited for, so it is left alone. */
int encryption_store_key(const struct cluster *cluster, const char *volume, uint8_t key[WRAPPING_KEY_BYTES],
                         struct cs_error *error)
{
    const struct volume *found = index_find(&cluster->volumes, volume);
    CS_AUTO(volume_key) own = {0};

    if (!found || strcmp(found->record.service, GATEWAY_SERVICE) != 0)
        return cs_fail(error, CS_NOT_FOUND, "the gateways have no volume named %s", volume);
    if (volume_record_has_fresh(&found->record))
        return cs_fail(error, CS_UNAVAILABLE, "volume %s is still being made", volume);
    if (!volume_record_is_encrypted(&found->record))
        return cs_fail(error, CS_INVALID, "volume %s is not encrypted", volume);
    if (volume_key_unseal(&found->record.key, &found->record.id, &cluster->encryption.held, &own, error) < 0)
        return cs_wrap(error, "cannot open volume %s", volume);
    volume_key_derive(&own, STORE_KEY_PURPOSE, key);
    return 0;
}

bool volume_plan_reseal(const struct cluster *cluster, const struct volume *volume,
                        struct volume_record *next)
{
    const struct encryption *encryption = &cluster->encryption;
    const struct volume_record *record = &volume->record;

    if (!volume_record_is_encrypted(record) || key_id_equal(&record->key.sealer, &encryption->chosen) ||
        volume_record_has_fresh(record))
        return false;

    const struct cluster_key *chosen = key_ring_find(&encryption->held, &encryption->chosen);
    const struct cluster_key *former = key_ring_find(&encryption->held, &record->key.sealer);
    CS_AUTO(volume_key) key = {0};

    if (!chosen || !former || former < chosen ||
        volume_key_unseal(&record->key, &record->id, &encryption->held, &key, CS_IGNORED) < 0)
        return false;
    *next = volume_record_copy(record);
    next->revision++;
    next->key = volume_key_seal(&key, &record->id, chosen);
    return true;
}

/* The census */

static struct key_use *use_of(struct key_census *census, const struct key_id *id)
{
    for (size_t i = 0; i < census->count; i++)
        if (key_id_equal(&census->items[i].id, id))
            return &census->items[i];

    struct key_use *use = CS_APPEND(census->items, census->count);

    use->id = *id;
    return use;
}

struct key_census key_census_of(const struct cluster *cluster)
{
    const struct key_ring *on_file = &cluster->encryption.on_file;
    struct key_id current = encryption_current(cluster);
    struct key_census census = {0};

    for (size_t i = 0; i < on_file->count; i++)
        use_of(&census, &on_file->keys[i].id);
    if (*current.text)
        use_of(&census, &current);
    foreach (const struct volume *volume, IN_INDEX(&cluster->volumes)) {
        if (volume_record_is_encrypted(&volume->record))
            use_of(&census, &volume->record.key.sealer)->volumes++;
        else
            census.plain_volumes++;
    }
    return census;
}

void key_census_clear(struct key_census *census)
{
    free(census->items);
}

/* The operator's copy */

bool key_copy_has(const struct key_copy *copy, const struct key_id *id)
{
    for (size_t i = 0; i < copy->count; i++)
        if (key_id_equal(&copy->ids[i], id))
            return true;
    return false;
}

static int check_has(const struct key_copy *copy, const struct key_id *id, struct cs_error *error)
{
    if (key_copy_has(copy, id))
        return 0;
    cs_error_set(error, CS_INVALID, 0, "the copy lacks key %s, which the cluster uses", id->text);
    return cs_hint(error, "copy this cluster's key file again");
}

static int check_opens_volumes(const struct cluster *cluster, const struct key_copy *copy,
                               struct cs_error *error)
{
    CS_AUTO(key_census) census = key_census_of(cluster);

    if (!*encryption_current(cluster).text) {
        cs_error_set(error, CS_INVALID, 0, "the cluster is not encrypted");
        return cs_hint(error, "give --encrypt KEY_FILE to `coldstore up` or `coldstore init`");
    }
    foreach (const struct key_use *use, IN_ARRAY(census.items, census.count)) {
        if (use->volumes > 0 && check_has(copy, &use->id, error) < 0)
            return -1;
        if (use->volumes > 0 && !key_ring_find(&cluster->encryption.held, &use->id))
            return refuse_missing_key(&cluster->encryption, &use->id, error);
    }
    return 0;
}

int encryption_check_copy(const struct cluster *cluster, const struct key_copy *copy, struct cs_error *error)
{
    struct key_id current = encryption_current(cluster);

    return check_opens_volumes(cluster, copy, error) < 0 ? -1 : check_has(copy, &current, error);
}

int encryption_check_change(const struct cluster *cluster, const struct key_copy *copy,
                            struct cs_error *error)
{
    const struct encryption *encryption = &cluster->encryption;

    if (check_opens_volumes(cluster, copy, error) < 0)
        return -1;
    if (!key_ring_find(&encryption->on_file, &copy->ids[0])) {
        cs_error_set(error, CS_FAILED, 0, "the key file of the active Master lacks key %s",
                     copy->ids[0].text);
        return cs_hint(error, "give every Master the new key file first");
    }
    if (key_id_equal(&encryption->on_file.keys[0].id, &copy->ids[0]))
        return 0;
    cs_error_set(error, CS_INVALID, 0, "the copy does not begin with the newest key, which is %s",
                 encryption->on_file.keys[0].id.text);
    return cs_hint(error, "copy the key file again");
}
