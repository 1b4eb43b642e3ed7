#include "endpoint/host/disk/settings_copy.h"

#include <openssl/crypto.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/file.h"
#include "common/base/log.h"
#include "common/base/memory.h"

enum {
    SEAL_DIGITS = 64, /* before the text, in the catalog */
    FILE_BYTES_MAX = 4 * SETTINGS_BYTES_MAX,
};

/* With `lock`, after `settings` may have changed. Returns whether they have. */
static bool take_change(struct settings_copy *copy)
{
    CS_FREED char *former = copy->text;

    copy->text = settings_encode(&copy->settings);
    copy->digest = token_digest_of(copy->text);
    if (!former || strcmp(former, copy->text) == 0)
        return false;

    json_auto_t *revoked = settings_revoked_certificates(&copy->settings);

    cs_identity_revoke(copy->config->credentials.identity, revoked);
    copy->generation++;
    return true;
}

/* Returns the text for the caller to free. */
static char *text_of(struct settings_copy *copy, uint64_t *generation)
{
    CS_LOCKED(&copy->lock);

    *generation = copy->generation;
    return cs_strdup(copy->text);
}

/* Flash */

static char *path_of(const struct endpoint_config *config)
{
    return cs_sprintf("%s/%s.settings", config->flash, cs_id_text(&config->cluster).text);
}

void settings_copy_init(struct settings_copy *copy, const struct endpoint_config *config)
{
    CS_FREED char *path = path_of(config);
    struct cs_error error;
    size_t size = 0;
    CS_FREED char *text = cs_file_read(path, FILE_BYTES_MAX, &size, &error);

    *copy = (struct settings_copy){.config = config};
    pthread_mutex_init(&copy->lock, NULL);
    take_change(copy);
    if (text ? settings_decode(text, size, &copy->settings, &error) < 0 : error.code != CS_NOT_FOUND)
        cs_log("leaving out the settings in %s: %s", path, error.message);
    take_change(copy);
    copy->on_flash = copy->generation;
}

void settings_copy_clear(struct settings_copy *copy)
{
    settings_clear(&copy->settings);
    free(copy->text);
}

void settings_copy_save(struct settings_copy *copy)
{
    if (copy->on_flash == copy->generation)
        return;

    uint64_t generation;
    CS_FREED char *text = text_of(copy, &generation);
    CS_FREED char *path = path_of(copy->config);
    struct cs_error error;

    if (cs_make_directory(copy->config->flash, 0700, &error) < 0 ||
        cs_file_replace(path, text, strlen(text), 0600, &error) < 0)
        cs_log("cannot keep the settings on flash: %s", error.message);
    copy->on_flash = generation;
}

/* The Master */

json_t *settings_copy_describe(struct settings_copy *copy, bool on_disks)
{
    CS_LOCKED(&copy->lock);

    return json_pack("{s:s, s:b, s:s*}", "sha256", copy->digest.text, "stored",
                     on_disks && copy->on_flash == copy->generation, "text",
                     copy->is_ahead ? copy->text : NULL);
}

bool settings_copy_hear(struct settings_copy *copy, const json_t *field)
{
    const json_t *text = json_object_get(field, "text");
    CS_AUTO(settings) heard = {0};

    if (json_is_string(text))
        settings_decode(json_string_value(text), json_string_length(text), &heard, CS_IGNORED);

    CS_LOCKED(&copy->lock);

    copy->is_ahead = false;
    if (!heard.entries)
        return false;
    settings_merge(&copy->settings, &heard);
    copy->is_ahead =
        json_is_true(json_object_get(field, "merges")) && !settings_equal(&copy->settings, &heard);
    return take_change(copy);
}

/* Disks */

/* Whoever has had a disk in their hands could otherwise put a token of their own on it. */
static struct cs_secret seal_of(const struct settings_copy *copy, const char *text)
{
    CS_FREED char *purpose = cs_sprintf("settings %s", token_digest_of(text).text);

    return cs_secret_derive(&copy->config->secret, purpose);
}

static void take_entry(void *context, const char *key, const uint8_t *value, size_t size)
{
    char **entry = context;

    if (strcmp(key, SETTINGS_KEY) != 0 || size < SEAL_DIGITS)
        return;
    *entry = memcpy(cs_alloc(size + 1, 1), value, size);
}

/* Returns the seal and the text for the caller to free, or NULL if the disk has none that can be read. */
static char *read_entry(struct store *store, struct settings *settings, struct cs_error *error)
{
    char *entry = NULL;

    error->code = CS_OK;
    store_visit(store, SETTINGS_KEY, take_entry, &entry);
    if (!entry || settings_decode(entry + SEAL_DIGITS, strlen(entry + SEAL_DIGITS), settings, error) == 0)
        return entry;
    cs_log("leaving out what disk %s has of the settings: %s", store_label(store)->name, error->message);
    free(entry);
    return NULL;
}

void settings_copy_read_disk(struct settings_copy *copy, struct disk_settings *disk, struct store *store)
{
    CS_AUTO(settings) found = {0};
    struct cs_error error;
    CS_FREED char *entry = read_entry(store, &found, &error);
    bool is_sealed = entry && CRYPTO_memcmp(entry, seal_of(copy, entry + SEAL_DIGITS).text, SEAL_DIGITS) == 0;
    CS_LOCKED(&copy->lock);

    (is_sealed ? settings_merge : settings_merge_revocations)(&copy->settings, &found);
    take_change(copy);
    disk->is_newer = error.code == CS_UNSUPPORTED;
    disk->generation = is_sealed && settings_equal(&copy->settings, &found) ? copy->generation : 0;
}

bool settings_copy_is_due(const struct settings_copy *copy, const struct disk_settings *disk)
{
    return disk->generation != copy->generation && !disk->is_newer;
}

void settings_copy_write_disk(struct settings_copy *copy, struct disk_settings *disk, struct store *store,
                              bool retry)
{
    CS_LOCKED(&disk->lock);

    if (!settings_copy_is_due(copy, disk) && !(retry && disk->failed && !disk->is_newer))
        return;

    uint64_t generation;
    CS_FREED char *text = text_of(copy, &generation);
    CS_FREED char *entry = cs_sprintf("%s%s", seal_of(copy, text).text, text);
    struct store_edit edit = {.kind = STORE_PUT, .size = strlen(entry), .data = entry, .key = SETTINGS_KEY};
    struct cs_error error;

    disk->failed = store_commit(store, &edit, 1, &error) < 0;
    disk->generation = generation;
    if (disk->failed)
        cs_log("cannot keep the settings on disk %s: %s", store_label(store)->name, error.message);
}

void settings_copy_gather(struct settings_copy *copy, struct settings *settings)
{
    CS_LOCKED(&copy->lock);

    settings_merge(settings, &copy->settings);
}

void settings_gather_from_disk(struct store *store, struct settings *settings)
{
    CS_AUTO(settings) found = {0};

    free(read_entry(store, &found, CS_IGNORED));
    settings_merge(settings, &found);
}
