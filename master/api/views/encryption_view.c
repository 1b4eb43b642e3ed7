#include "master/api/views/encryption_view.h"

#include "common/base/memory.h"
#include "common/json/message.h"
#include "master/api/views/assessment.h"
#include "master/plan/encryption.h"

static const char *plural(size_t count)
{
    return count == 1 ? "" : "s";
}

json_t *view_encryption(const struct cluster *cluster)
{
    const struct encryption *encryption = &cluster->encryption;
    struct key_id current = encryption_current(cluster);
    CS_AUTO(key_census) census = key_census_of(cluster);
    json_t *keys = json_array();
    json_t *absent = json_array();

    foreach (const struct key_use *use, IN_ARRAY(census.items, census.count))
        json_array_append_new(keys, json_pack("{s:s, s:o, s:b}", "id", use->id.text, "volumes",
                                              cs_json_u64(use->volumes), "in_file",
                                              key_ring_find(&encryption->on_file, &use->id) != NULL));
    foreach (const struct disk *disk, IN_INDEX(&cluster->disks))
        if (*current.text && disk->record.erasure != ERASURE_DONE && !disk_is_online(disk))
            json_array_append_new(absent, json_string(disk->record.name));
    return json_pack("{s:b, s:s, s:b, s:o, s:o, s:o, s:o}", "encrypted", *current.text != '\0', "key",
                     current.text, "saved", *encryption->chosen.text != '\0', "key_file",
                     cs_json_text(encryption->key_file ? encryption->key_file : ""), "keys", keys,
                     "plain_volumes", cs_json_u64(census.plain_volumes), "absent_disks", absent);
}

/* Problems */

static void assess_needed_key(const struct encryption *encryption, const struct key_use *use,
                              struct health *health)
{
    const char *id = use->id.text;

    if (!encryption->key_file)
        health_note(
            health, GRADE_UNREACHABLE, "missing-key", id,
            cs_sprintf("the cluster is encrypted under key %s, and the active Master has no key file", id),
            "set \"encryption_key_file\" in the Master's file, and restart it");
    else if (!key_ring_find(&encryption->held, &use->id))
        health_note(
            health, GRADE_UNREACHABLE, "missing-key", id,
            cs_sprintf("the cluster is encrypted under key %s, which is not in %s", id, encryption->key_file),
            "put your saved copy of the key file there; nothing is lost meanwhile");
    else if (!key_ring_find(&encryption->on_file, &use->id))
        health_note(
            health, GRADE_WARNING, "key-file", id,
            *encryption->file_problem
                ? cs_sprintf("key %s is only in the Master's memory: %s", id, encryption->file_problem)
                : cs_sprintf("key %s is only in the Master's memory: it is no longer in %s", id,
                             encryption->key_file),
            "put your saved copy there before the Master restarts; if there is none, copy the data out now");
}

void assess_encryption(const struct cluster *cluster, struct health *health)
{
    const struct encryption *encryption = &cluster->encryption;
    struct key_id current = encryption_current(cluster);

    if (!*current.text)
        return;

    CS_AUTO(key_census) census = key_census_of(cluster);
    size_t others = 0;

    foreach (const struct key_use *use, IN_ARRAY(census.items, census.count)) {
        if (use->volumes > 0 || key_id_equal(&use->id, &current))
            assess_needed_key(encryption, use, health);
        others += key_id_equal(&use->id, &current) ? 0 : use->volumes;
    }
    if (!*encryption->chosen.text && key_ring_find(&encryption->on_file, &current))
        health_note(health, GRADE_WARNING, "unsaved-key", "",
                    cs_sprintf("no copy of the key file %s is known: if it is lost, so is all data, for good",
                               encryption->key_file),
                    "copy it to a safe place away from this cluster, and run coldstore key saved COPY");
    if (encryption->on_file.count > 0 && key_ring_find(&encryption->on_file, &current) &&
        !key_id_equal(&encryption->on_file.keys[0].id, &current))
        health_note(health, GRADE_NOTICE, "key-change", "",
                    cs_sprintf("the key file has a new key, %s, which is not yet the cluster's",
                               encryption->on_file.keys[0].id.text),
                    "save a copy of the file, and run coldstore key change COPY");
    else if (others > 0)
        health_note(
            health, GRADE_NOTICE, "key-change", "",
            cs_sprintf("another key than the cluster's still seals %zu volume%s", others, plural(others)),
            "coldstore key change COPY finishes the change");
    if (census.plain_volumes > 0)
        health_note(
            health, GRADE_NOTICE, "plain-volumes", "",
            cs_sprintf("the cluster has %zu plain volume%s, from before it was encrypted",
                       census.plain_volumes, plural(census.plain_volumes)),
            "to encrypt one, copy it to a new volume and delete it; coldstore volume show tells which");
}
