#include "master/settings/replication.h"

#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/config/identity.h"
#include "master/plan/outdated_records.h"
#include "master/plan/upkeep/code_change.h"
#include "master/settings/mirroring.h"

#define SETTINGS_DOCUMENT "settings"
#define SETTING_CODE "code" /* a whole key */

enum {
    ROUND_MS = 500,
    GLANCE_MS = 25,
    SPREAD_MS = 3000,
    ADDED_BYTES_MAX =
        560 << 10, /* the rest of SETTINGS_BYTES_MAX is for the disks' states and for removals */
};

static uint64_t time_ms(void)
{
    struct timespec now;

    clock_gettime(CLOCK_REALTIME, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

/* With `lock`. */
static void publish(struct term *term, const struct settings *settings, const char *text)
{
    json_auto_t *revoked = settings_revoked_certificates(settings);

    settings_clear(&term->settings);
    term->settings = settings_copy(settings);
    free(term->settings_text);
    term->settings_text = cs_strdup(text);
    term->settings_digest = token_digest_of(text);
    cs_identity_revoke(term->config->credentials.identity, revoked);
}

static int store(struct term *term, const struct settings *next, struct cs_error *error)
{
    if (settings_equal(next, &term->settings))
        return 0;

    CS_FREED char *text = settings_encode(next);

    if (strlen(text) > SETTINGS_BYTES_MAX) {
        cs_error_set(error, CS_FULL, 0,
                     "the tokens, S3 keys and quotas are too many to be kept on the disks");
        return cs_hint(error, "revoke those that are not in use");
    }
    if (term_put_document(term, SETTINGS_DOCUMENT, settings_to_json(next), error) < 0)
        return -1;
    publish(term, next, text);
    return 0;
}

/* Taking over what the hosts or the disks know better */

static int tell(struct term *term, const char *noun, const char *name, bool exists, struct cs_error *error)
{
    CS_FREED char *text = cs_sprintf(exists ? "%s %s is back, as the hosts or the disks have it"
                                            : "%s %s is revoked, as the hosts or the disks know that it was",
                                     noun, name);

    return term_put_event(term, "token", text, error);
}

static int adopt_token(struct term *term, const char *name, const json_t *value, struct cs_error *error)
{
    struct token_record record;
    bool valid = value && token_record_from_json(value, &record, CS_IGNORED) == 0 &&
                 strcmp(record.caller.name, name) == 0;

    if (!valid && !index_find(&term->tokens.by_name, name))
        return 0;
    return term_put_token(term, name, valid ? &record : NULL, error) < 0
               ? -1
               : tell(term, "token", name, valid, error);
}

static int adopt_s3_key(struct term *term, const char *name, const json_t *value, struct cs_error *error)
{
    struct s3_key key;
    bool valid = value && s3_key_setting_is_usable(value, &term->config->secret) &&
                 s3_key_from_json(value, &key, CS_IGNORED) == 0 && strcmp(key.name, name) == 0;

    if (!valid && !index_find(&term->cluster.s3.keys, name))
        return 0;
    return term_put_s3_key(term, name, valid ? &key : NULL, error) < 0
               ? -1
               : tell(term, "S3 key", name, valid, error);
}

static int adopt_code(struct term *term, const char *name, const json_t *value, struct cs_error *error)
{
    const char *text = json_string_value(json_object_get(value, "code"));
    struct code code;

    (void)name;
    return text && group_code_parse(text, &code.data, &code.parity, CS_IGNORED) == 0
               ? term_put_code(term, code, error)
               : 0;
}

typedef int adopter(struct term *term, const char *name, const json_t *value, struct cs_error *error);

static int adopt_kind(struct term *term, const struct settings *own, const struct settings *merged,
                      const char *kind, adopter *adopt, struct cs_error *error)
{
    json_auto_t *former = settings_names(own, kind);
    json_auto_t *next = settings_names(merged, kind);

    foreach (const json_t *name, IN_JSON(former))
        if (!settings_value(merged, kind, json_string_value(name)) &&
            adopt(term, json_string_value(name), NULL, error) < 0)
            return -1;
    foreach (const json_t *name, IN_JSON(next)) {
        const json_t *value = settings_value(merged, kind, json_string_value(name));

        if (!json_equal(value, settings_value(own, kind, json_string_value(name))) &&
            adopt(term, json_string_value(name), value, error) < 0)
            return -1;
    }
    return 0;
}

/* Records that may be an old copy say nothing of the disks' states. */
static struct settings mirrored(const struct term *term)
{
    struct settings settings = settings_copy(&term->settings);
    const char *code = json_string_value(term_document(term, CODE_DOCUMENT, "code"));
    uint64_t now = time_ms();

    if (code)
        settings_put(&settings, SETTING_CODE, "", json_pack("{s:s}", "code", code), now);
    mirror_tokens(&settings, &term->tokens, now);
    mirror_s3_keys(&settings, &term->cluster.s3.keys, &term->config->secret, now);
    if (term->cluster.disks.count > 0 && !term->cluster.unconfirmed && !records_are_outdated(&term->cluster))
        mirror_disks(&settings, &term->cluster, now);
    return settings;
}

int settings_update(struct term *term, const struct settings *other, struct cs_error *error)
{
    CS_AUTO(settings) own = mirrored(term);

    if (!other)
        return store(term, &own, error);

    CS_AUTO(settings) merged = settings_copy(&own);

    settings_merge(&merged, other);
    if (adopt_kind(term, &own, &merged, SETTING_TOKEN, adopt_token, error) < 0 ||
        adopt_kind(term, &own, &merged, SETTING_S3_KEY, adopt_s3_key, error) < 0 ||
        adopt_kind(term, &own, &merged, SETTING_CODE, adopt_code, error) < 0)
        return -1;
    return store(term, &merged, error);
}

int settings_change(struct term *term, const char *kind, const char *name, json_t *value,
                    struct cs_error *error)
{
    CS_AUTO(settings) next = settings_copy(&term->settings);

    settings_put(&next, kind, name, value, time_ms());
    return store(term, &next, error);
}

int settings_check_room(const struct term *term, struct cs_error *error)
{
    static const char *const kinds[] = {SETTING_TOKEN, SETTING_S3_KEY, SETTING_QUOTA};
    size_t bytes = 0;

    for (size_t i = 0; i < CS_COUNT(kinds) && strlen(term->settings_text) > ADDED_BYTES_MAX; i++) {
        json_auto_t *names = settings_names(&term->settings, kinds[i]);

        foreach (const json_t *name, IN_JSON(names))
            bytes += sizeof "'s3-key/':{'time':1234567890123,'value':}," + json_string_length(name) +
                     json_dumpb(settings_value(&term->settings, kinds[i], json_string_value(name)), NULL, 0,
                                JSON_COMPACT);
    }
    if (bytes <= ADDED_BYTES_MAX)
        return 0;
    cs_error_set(error, CS_FULL, 0,
                 "the tokens, S3 keys and quotas fill the %d KiB that the disks keep for them",
                 ADDED_BYTES_MAX >> 10);
    return cs_hint(error, "revoke some that are not in use");
}

/* The thread */

/* Everything that is mirrored changes by a write to ZooKeeper. */
static bool await_round(struct term *term, uint64_t *writes)
{
    for (int64_t due = cs_now_ms() + ROUND_MS; !term->over; cs_sleep_ms(ROUND_MS / 5)) {
        CS_LOCKED(&term->lock);

        if (term->heard_settings.entries || (cs_now_ms() >= due && term->writes != *writes)) {
            *writes = term->cluster.unconfirmed ? UINT64_MAX : term->writes;
            return true;
        }
    }
    return false;
}

static int take_round(struct term *term, struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    CS_AUTO(settings) heard = term->heard_settings;

    term->heard_settings = (struct settings){0};
    return settings_update(term, heard.entries ? &heard : NULL, error);
}

static void *keep_settings(void *term)
{
    uint64_t writes = UINT64_MAX;
    struct cs_error error;

    for (bool failed = false; await_round(term, &writes);) {
        bool fails = take_round(term, &error) < 0 && error.code == CS_FULL;

        if (fails && !failed)
            cs_log("%s: %s", error.message, error.hint);
        failed = fails;
    }
    return NULL;
}

int settings_start(struct term *term, struct cs_error *error)
{
    {
        CS_LOCKED(&term->lock);
        CS_AUTO(settings) stored = {0};
        const json_t *document = json_object_get(term->documents, SETTINGS_DOCUMENT);

        if (document && settings_from_json(document, &stored, error) < 0)
            cs_log("taking the settings from the hosts, as ZooKeeper's make no sense: %s", error->message);

        CS_FREED char *text = settings_encode(&stored);

        publish(term, &stored, text);
    }
    return term_start_threads(term, 1, keep_settings, term, error);
}

/* The hosts */

static bool has_spread(struct term *term)
{
    CS_LOCKED(&term->lock);

    foreach (const struct host *host, IN_INDEX(&term->cluster.hosts))
        if (host->up && *host->settings.text && term->cluster.disks.count > 0 &&
            !(host->settings_stored && strcmp(host->settings.text, term->settings_digest.text) == 0))
            return false;
    return true;
}

static int update_now(struct term *term)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);

    return settings_update(term, NULL, CS_IGNORED);
}

void settings_spread(struct term *term)
{
    int64_t deadline = cs_now_ms() + SPREAD_MS;

    if (update_now(term) < 0)
        return;
    while (!term->over && !has_spread(term) && cs_now_ms() < deadline)
        cs_sleep_ms(GLANCE_MS);
}

/* Empty records take nothing from one host, since a disk elsewhere may know that a token was revoked. They
 * wait for a rescue, which reads every disk. */
void settings_answer_host(struct term *term, const struct rpc_request *heartbeat, json_t *reply)
{
    const json_t *own = json_object_get(heartbeat->body, "settings");
    const json_t *text = json_object_get(own, "text");
    const char *digest = json_string_value(json_object_get(own, "sha256"));
    CS_AUTO(settings) later = {0};

    if (json_is_string(text))
        settings_decode(json_string_value(text), json_string_length(text), &later, CS_IGNORED);

    CS_LOCKED(&term->lock);
    const char *name = json_string_value(json_object_get(heartbeat->body, "name"));
    struct host *host = name ? index_find(&term->cluster.hosts, name) : NULL;
    bool merges = term->cluster.disks.count > 0;

    if (!host)
        return;
    host->certificate = heartbeat->caller->certificate;
    CS_COPY(host->settings.text, digest ? digest : "");
    host->settings_stored = json_is_true(json_object_get(own, "stored"));
    if (later.entries && merges)
        settings_merge(&term->heard_settings, &later);
    if (digest && strcmp(digest, term->settings_digest.text) != 0)
        json_object_set_new(reply, "settings",
                            json_pack("{s:s, s:b}", "text", term->settings_text, "merges", merges));
}
