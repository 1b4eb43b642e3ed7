/* The settings that the disks keep. An input is an array of two copies. Each must be encoded as something
 * that reads back the same, and they must merge to the same in either order. */
#include "common/config/settings.h"

#include "tests/fuzz/json.h"

static bool decodes(const json_t *json, struct settings *settings)
{
    CS_FREED char *text = json_dumps(json, JSON_COMPACT | JSON_ENCODE_ANY);
    struct cs_error error = {0};

    if (text && settings_decode(text, strlen(text), settings, &error) == 0)
        return true;
    must(!text || (error.code != CS_OK && *error.message));
    return false;
}

static void check_encoding(const struct settings *settings)
{
    CS_FREED char *text = settings_encode(settings);
    CS_AUTO(settings) again = {0};

    must(settings_decode(text, strlen(text), &again, CS_IGNORED) == 0 && settings_equal(settings, &again));
}

/* What may be forged can take a token away, and can give none. */
static void check_revocations(const struct settings *own, const struct settings *forged)
{
    CS_AUTO(settings) after = settings_copy(own);

    settings_merge_revocations(&after, forged);

    json_auto_t *names = settings_names(&after, "");

    foreach (const json_t *name, IN_JSON(names))
        must(json_equal(settings_value(&after, "", json_string_value(name)),
                        settings_value(own, "", json_string_value(name))));
}

static void check_removals(struct settings *settings)
{
    json_auto_t *names = settings_names(settings, SETTING_TOKEN);

    foreach (const json_t *name, IN_JSON(names)) {
        settings_put(settings, SETTING_TOKEN, json_string_value(name), NULL, 1);
        must(!settings_value(settings, SETTING_TOKEN, json_string_value(name)));
    }
    check_encoding(settings);
}

bool fuzz_one(const uint8_t *bytes, size_t size)
{
    if (size == 0 || cs_json_too_deep((const char *)bytes + 1, size - 1))
        return false;

    json_auto_t *json = json_loadb((const char *)bytes + 1, size - 1, 0, NULL);
    CS_AUTO(settings) first = {0};
    CS_AUTO(settings) second = {0};

    if (!decodes(json_array_get(json, 0), &first) || !decodes(json_array_get(json, 1), &second))
        return false;

    CS_AUTO(settings) merged = settings_copy(&first);

    check_encoding(&first);
    check_revocations(&first, &second);
    settings_merge(&merged, &second);
    settings_merge(&second, &first);
    must(settings_equal(&merged, &second));
    json_decref(settings_revoked_certificates(&merged));
    check_removals(&merged);
    return true;
}

void fuzz_seeds(struct corpus *corpus)
{
    CS_AUTO(settings) older = {0};

    settings_put(&older, SETTING_TOKEN, "t", json_pack("{s:s}", "role", "admin"), 10);
    settings_put(&older, SETTING_S3_KEY, "k", json_pack("{s:[s]}", "buckets", "b"), 11);
    settings_put(&older, SETTING_CERTIFICATE, "h1", json_pack("{s:i}", "before", 5), 12);

    CS_AUTO(settings) newer = settings_copy(&older);

    settings_put(&older, SETTING_QUOTA, "s", json_pack("{s:i}", "bytes", 1), 20);
    settings_put(&newer, SETTING_QUOTA, "s", json_pack("{s:i}", "bytes", 2), 20);
    settings_put(&newer, SETTING_S3_KEY, "k", NULL, 21);
    corpus_add_json(corpus, 0, json_pack("[o, o]", settings_to_json(&older), settings_to_json(&newer)));
}
