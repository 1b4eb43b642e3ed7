#include "master/settings/mirroring.h"

#include <limits.h>
#include <string.h>

#include "common/base/memory.h"

enum {
    CHECK_DIGITS = 12
};

/* Each is dated by its issue, not by when it is first mirrored. So one from an old backup of ZooKeeper does
 * not outrank its own revocation. */
void mirror_tokens(struct settings *settings, const struct token_table *tokens, uint64_t now_ms)
{
    json_auto_t *names = settings_names(settings, SETTING_TOKEN);

    foreach (const json_t *name, IN_JSON(names))
        if (!index_find(&tokens->by_name, json_string_value(name)))
            settings_put(settings, SETTING_TOKEN, json_string_value(name), NULL, now_ms);
    foreach (const struct token_record *token, IN_INDEX(&tokens->by_name))
        settings_put(settings, SETTING_TOKEN, token->caller.name, token_record_to_json(token),
                     token->issued * 1000);
}

/* S3 keys */

static json_t *check_of(const struct cs_secret *secret)
{
    return json_stringn(cs_secret_derive(secret, "check of the secret").text, CHECK_DIGITS);
}

bool s3_key_setting_is_usable(const json_t *value, const struct cs_secret *secret)
{
    json_auto_t *check = check_of(secret);

    return json_equal(check, json_object_get(value, "check"));
}

void mirror_s3_keys(struct settings *settings, const struct index *keys, const struct cs_secret *secret,
                    uint64_t now_ms)
{
    json_auto_t *names = settings_names(settings, SETTING_S3_KEY);
    json_auto_t *check = check_of(secret);

    foreach (const json_t *listed, IN_JSON(names)) {
        const char *name = json_string_value(listed);

        if (!index_find(keys, name) &&
            s3_key_setting_is_usable(settings_value(settings, SETTING_S3_KEY, name), secret))
            settings_put(settings, SETTING_S3_KEY, name, NULL, now_ms);
    }
    foreach (const struct s3_key *key, IN_INDEX(keys)) {
        json_t *value = s3_key_to_json(key);

        json_object_del(value, "secret_key");
        json_object_set(value, "check", check);
        settings_put(settings, SETTING_S3_KEY, key->name, value, key->issued * 1000);
    }
}

/* Disks */

static bool simply_contributes(const struct disk *disk)
{
    return disk->record.state == DISK_CONTRIBUTING && disk->annotations.retirement == RETIREMENT_NONE;
}

static void mirror_disk(struct settings *settings, const struct disk *disk, uint64_t now_ms)
{
    const struct disk_annotations *annotations = &disk->annotations;
    json_t *value =
        simply_contributes(disk)
            ? NULL
            : json_pack("{s:s, s:s*, s:o*, s:o*}", "state", disk_state_names[disk->record.state],
                        "retirement",
                        annotations->retirement ? retirement_names[annotations->retirement] : NULL, "lapsed",
                        annotations->lapsed ? json_true() : NULL, "burn_in",
                        disk_is_burning_in(disk) ? json_integer(disk->record.burn_in) : NULL);

    settings_put(settings, SETTING_DISK, cs_id_text(&disk->record.id).text, value, now_ms);
}

void mirror_disks(struct settings *settings, const struct cluster *cluster, uint64_t now_ms)
{
    json_auto_t *ids = settings_names(settings, SETTING_DISK);
    size_t count = json_array_size(ids);

    foreach (const json_t *listed, IN_JSON(ids)) {
        struct cs_id id;
        const struct disk *disk =
            cs_id_parse(json_string_value(listed), &id) ? index_find(&cluster->disks_by_id, &id) : NULL;

        if (disk) {
            mirror_disk(settings, disk, now_ms);
        } else if (count >= MIRRORED_DISKS_MAX) {
            settings_put(settings, SETTING_DISK, json_string_value(listed), NULL, now_ms);
            count--;
        }
    }
    foreach (const struct disk *disk, IN_INDEX(&cluster->disks)) {
        if (simply_contributes(disk) ||
            count >= (disk->record.state == DISK_PENDING ? MIRRORED_PENDING_MAX : MIRRORED_DISKS_MAX) ||
            settings_value(settings, SETTING_DISK, cs_id_text(&disk->record.id).text))
            continue;
        mirror_disk(settings, disk, now_ms);
        count++;
    }
}

static bool has_data_in_use(const struct disk *disk)
{
    foreach (const struct group *group, IN_INDEX(&disk->groups))
        for (unsigned member = 0; member < group_width(&group->record); member++)
            if (group->disks[member] == disk && !group->record.members[member].failed)
                return true;
    return first_live_volume(&disk->volumes) != NULL;
}

static void restore_disk_state(struct cluster *cluster, const struct disk *disk, const json_t *value)
{
    struct cs_error ignored; /* the disk then stays as it was found */
    struct cs_fields fields = cs_fields_of(value, &ignored);
    struct disk_record record = disk->record;
    struct disk_annotations annotations = disk->annotations;

    record.burn_in = 0;
    annotations.lapsed = false;
    record.state = cs_field_choice(&fields, "state", CS_OPTIONAL, disk_state_names, DISK_CONTRIBUTING);
    annotations.retirement =
        cs_field_choice(&fields, "retirement", CS_OPTIONAL, retirement_names, RETIREMENT_NONE);
    cs_field_bool(&fields, "lapsed", CS_OPTIONAL, &annotations.lapsed);
    cs_field_uint(&fields, "burn_in", CS_OPTIONAL, 0, INT_MAX, &record.burn_in);
    if (has_data_in_use(disk)) {
        record.state = DISK_CONTRIBUTING;
        record.burn_in = 0;
        annotations.lapsed = false;
    }
    if (cs_fields_done(&fields) == 0)
        cluster_put_disk(cluster, &record, &annotations, &ignored);
}

void restore_disk_states(struct cluster *cluster, const struct settings *settings)
{
    json_auto_t *contributing = json_object();

    foreach (const struct disk *disk, IN_INDEX(&cluster->disks)) {
        struct cs_id_text id = cs_id_text(&disk->record.id);
        const json_t *value = settings_value(settings, SETTING_DISK, id.text);

        if (value || settings_has_removed(settings, SETTING_DISK, id.text))
            restore_disk_state(cluster, disk, value ? value : contributing);
    }
}
