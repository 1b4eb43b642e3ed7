#include "common/config/settings.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/json/message.h"

#define TIME_MAX ((json_int_t)1 << 53)

enum {
    SETTINGS_VERSION = 1,
    KEY_SIZE = 128,
};

struct key {
    char text[KEY_SIZE];
};

static struct key key_of(const char *kind, const char *name)
{
    struct key key;

    cs_format(key.text, sizeof key.text, "%s%s", kind, name);
    return key;
}

static bool is_of_kind(const char *key, const char *kind)
{
    return strncmp(key, kind, strlen(kind)) == 0;
}

static uint64_t time_of(const json_t *entry)
{
    return (uint64_t)json_integer_value(json_object_get(entry, "time"));
}

static const json_t *value_of(const json_t *entry)
{
    return json_object_get(entry, "value");
}

void settings_clear(struct settings *settings)
{
    json_decref(settings->entries);
    *settings = (struct settings){0};
}

struct settings settings_copy(const struct settings *settings)
{
    return (struct settings){settings->entries ? json_copy(settings->entries) : json_object(),
                             settings->horizon};
}

bool settings_equal(const struct settings *a, const struct settings *b)
{
    return a->horizon == b->horizon && (json_object_size(a->entries) + json_object_size(b->entries) == 0 ||
                                        json_equal(a->entries, b->entries));
}

const json_t *settings_value(const struct settings *settings, const char *kind, const char *name)
{
    return value_of(json_object_get(settings->entries, key_of(kind, name).text));
}

bool settings_has_removed(const struct settings *settings, const char *kind, const char *name)
{
    const json_t *entry = json_object_get(settings->entries, key_of(kind, name).text);

    return entry && !value_of(entry);
}

static int compare_names(const void *a, const void *b)
{
    return strverscmp(*(const char *const *)a, *(const char *const *)b);
}

json_t *settings_names(const struct settings *settings, const char *kind)
{
    json_t *entries = settings->entries;
    CS_FREED const char **found = cs_alloc(json_object_size(entries) + 1, sizeof *found);
    json_t *names = json_array();
    size_t count = 0;

    for (void *at = json_object_iter(entries); at; at = json_object_iter_next(entries, at))
        if (is_of_kind(json_object_iter_key(at), kind) && value_of(json_object_iter_value(at)))
            found[count++] = json_object_iter_key(at) + strlen(kind);
    qsort(found, count, sizeof *found, compare_names);
    for (size_t i = 0; i < count; i++)
        json_array_append_new(names, json_string(found[i]));
    return names;
}

/* Changes */

static int compare_times(const void *a, const void *b)
{
    return (*(const uint64_t *)a > *(const uint64_t *)b) - (*(const uint64_t *)a < *(const uint64_t *)b);
}

static void forget_old_removals(struct settings *settings)
{
    json_t *entries = settings->entries;
    CS_FREED uint64_t *times = cs_alloc(json_object_size(entries) + 1, sizeof *times);
    size_t count = 0;

    for (void *at = json_object_iter(entries); at; at = json_object_iter_next(entries, at))
        if (!value_of(json_object_iter_value(at)))
            times[count++] = time_of(json_object_iter_value(at));
    qsort(times, count, sizeof *times, compare_times);
    if (count > SETTINGS_REMOVALS_KEPT)
        settings->horizon = cs_max(settings->horizon, times[count - SETTINGS_REMOVALS_KEPT - 1]);
    for (void *at = json_object_iter(entries), *next; at; at = next) {
        const json_t *entry = json_object_iter_value(at);

        next = json_object_iter_next(entries, at);
        if (!value_of(entry) && time_of(entry) <= settings->horizon)
            json_object_del(entries, json_object_iter_key(at));
    }
}

void settings_put(struct settings *settings, const char *kind, const char *name, json_t *value,
                  uint64_t time_ms)
{
    json_auto_t *held = value;
    struct key key = key_of(kind, name);
    const json_t *former = json_object_get(settings->entries, key.text);
    uint64_t time = cs_max(time_ms, cs_max(time_of(former), settings->horizon) + 1);

    if (held ? json_equal(held, value_of(former)) : !value_of(former))
        return;
    if (!settings->entries)
        settings->entries = json_object();
    json_object_set_new(settings->entries, key.text,
                        json_pack("{s:o, s:O*}", "time", cs_json_u64(cs_min(time, TIME_MAX)), "value", held));
    if (!held)
        forget_old_removals(settings);
}

/* Merging */

/* Between two of the same time, a removal wins, and else the choice is arbitrary but the same everywhere. */
static bool supersedes(const json_t *entry, const json_t *other)
{
    if (time_of(entry) != time_of(other))
        return time_of(entry) > time_of(other);
    if (!value_of(entry) != !value_of(other))
        return !value_of(entry);
    if (json_equal(entry, other))
        return false;

    CS_FREED char *text = json_dumps(entry, JSON_COMPACT | JSON_SORT_KEYS);
    CS_FREED char *other_text = json_dumps(other, JSON_COMPACT | JSON_SORT_KEYS);

    return text && other_text && strcmp(text, other_text) > 0;
}

/* Adds those entries of `from` that `rival` neither has later nor has removed and forgotten. */
static void take_survivors(json_t *merged, json_t *from, const struct settings *rival)
{
    for (void *at = json_object_iter(from); at; at = json_object_iter_next(from, at)) {
        json_t *entry = json_object_iter_value(at);
        const json_t *other = json_object_get(rival->entries, json_object_iter_key(at));

        if (other ? json_equal(entry, other) || supersedes(entry, other) : time_of(entry) > rival->horizon)
            json_object_set(merged, json_object_iter_key(at), entry);
    }
}

void settings_merge(struct settings *settings, const struct settings *other)
{
    struct settings merged = {json_object(), cs_max(settings->horizon, other->horizon)};

    take_survivors(merged.entries, settings->entries, other);
    take_survivors(merged.entries, other->entries, settings);
    forget_old_removals(&merged);
    settings_clear(settings);
    *settings = merged;
}

void settings_merge_revocations(struct settings *settings, const struct settings *other)
{
    CS_AUTO(settings) removals = {.entries = json_object()};

    for (void *at = json_object_iter(other->entries); at; at = json_object_iter_next(other->entries, at)) {
        const char *key = json_object_iter_key(at);

        if ((is_of_kind(key, SETTING_TOKEN) || is_of_kind(key, SETTING_S3_KEY)) &&
            !value_of(json_object_iter_value(at)) && value_of(json_object_get(settings->entries, key)))
            json_object_set(removals.entries, key, json_object_iter_value(at));
    }
    settings_merge(settings, &removals);
}

json_t *settings_revoked_certificates(const struct settings *settings)
{
    json_auto_t *machines = settings_names(settings, SETTING_CERTIFICATE);
    json_t *revoked = json_object();

    foreach (const json_t *machine, IN_JSON(machines)) {
        const json_t *value = settings_value(settings, SETTING_CERTIFICATE, json_string_value(machine));

        json_object_set_new(revoked, json_string_value(machine),
                            json_integer(json_integer_value(json_object_get(value, "before"))));
    }
    return revoked;
}

/* Encoding */

json_t *settings_to_json(const struct settings *settings)
{
    return json_pack("{s:i, s:o, s:o}", "version", SETTINGS_VERSION, "horizon",
                     cs_json_u64(settings->horizon), "entries", settings_copy(settings).entries);
}

static bool is_time(const json_t *json)
{
    return json_is_integer(json) && json_integer_value(json) >= 0 && json_integer_value(json) <= TIME_MAX;
}

int settings_from_json(const json_t *json, struct settings *settings, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(json, error);

    cs_field_version(&fields, SETTINGS_VERSION);

    json_t *entries = (json_t *)cs_field_object(&fields, "entries", CS_REQUIRED);

    if (!is_time(json_object_get(json, "horizon")))
        cs_field_refuse(&fields, "horizon", "must be a time");
    for (void *at = json_object_iter(entries); at; at = json_object_iter_next(entries, at)) {
        const json_t *entry = json_object_iter_value(at);

        if (strlen(json_object_iter_key(at)) >= KEY_SIZE || !is_time(json_object_get(entry, "time")) ||
            (value_of(entry) && !json_is_object(value_of(entry))))
            cs_field_refuse(&fields, "entries",
                            "must each have a short key, a time, and an object or nothing");
    }
    if (cs_fields_done(&fields) < 0)
        return cs_wrap(error, "the settings");
    *settings =
        (struct settings){json_copy(entries), (uint64_t)json_integer_value(json_object_get(json, "horizon"))};
    return 0;
}

char *settings_encode(const struct settings *settings)
{
    json_auto_t *json = settings_to_json(settings);
    char *text = json_dumps(json, JSON_COMPACT | JSON_SORT_KEYS);

    if (!text)
        abort(); /* out of memory */
    return text;
}

int settings_decode(const char *text, size_t size, struct settings *settings, struct cs_error *error)
{
    json_auto_t *json = cs_json_too_deep(text, size) ? NULL : json_loadb(text, size, 0, NULL);

    return json ? settings_from_json(json, settings, error)
                : cs_fail(error, CS_INVALID, "the settings are not valid JSON");
}
