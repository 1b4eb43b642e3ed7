#include "master/api/authentication.h"

#include <string.h>
#include <time.h>

#include "common/base/memory.h"
#include "master/console/sessions.h"
#include "master/control/leadership.h"
#include "master/settings/replication.h"

static bool find_caller(struct term *term, const struct token_digest *token, struct caller *caller)
{
    CS_LOCKED(&term->tokens_lock);
    const struct token_record *record = token_table_find(&term->tokens, token, (uint64_t)time(NULL));

    if (record)
        *caller = record->caller;
    return record != NULL;
}

static int refuse_token(struct term *term, const struct token_digest *token, struct cs_error *error)
{
    CS_LOCKED(&term->tokens_lock);
    const struct token_record *expired = token_table_find_expired(&term->tokens, token, (uint64_t)time(NULL));

    if (expired) {
        cs_error_set(error, CS_DENIED, 0, "token %s has expired", expired->caller.name);
        return cs_hint(error,
                       "ask an administrator for its successor: `coldstore token rotate %s --expires WHEN`",
                       expired->caller.name);
    }
    cs_error_set(error, CS_DENIED, 0, "the token is wrong, or has been rotated or revoked");
    return cs_hint(error, "ask an administrator for one: `coldstore token create` makes it");
}

int identify_token(void *lead, const struct token_digest *token, struct caller *caller,
                   struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};

    if (term_acquire(&ref, lead, error) < 0)
        return -1;

    const struct master_config *config = ref.term->config;
    struct token_digest gateways =
        token_digest_of(gateway_token(&config->secret, config->first_admin.text).text);

    if (token_digest_equal(token, &gateways)) {
        *caller = (struct caller){.role = ROLE_SERVICE,
                                  .name = "s3-gateway",
                                  .services = {GATEWAY_SERVICE},
                                  .service_count = 1,
                                  .gateway = true};
        return 0;
    }

    if (find_caller(ref.term, token, caller) || session_identify(ref.term, token, caller))
        return 0;
    return refuse_token(ref.term, token, error);
}

json_t *get_whoami(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    (void)lead;
    (void)error;
    return view_caller(request->caller);
}

json_t *get_tokens(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};

    (void)request;
    if (term_acquire(&ref, lead, error) < 0)
        return NULL;

    CS_LOCKED(&ref.term->tokens_lock);
    const struct index *tokens = &ref.term->tokens.by_name;
    json_t *list = json_pack("[o]", view_token(&(struct token_record){.caller = {ROLE_ADMIN, FIRST_ADMIN}}));

    for (size_t i = 0; i < tokens->count; i++)
        json_array_append_new(list, view_token(tokens->items[i]));
    return json_pack("{s:o}", "tokens", list);
}

static int check_name(const char *name, struct cs_error *error)
{
    if (strcmp(name, FIRST_ADMIN) != 0)
        return cs_name_check("token", name, error);
    cs_error_set(error, CS_INVALID, 0,
                 "token %s is the first administrator's, and is set in the Masters' files", name);
    return cs_hint(error, "to replace it, remove its file and run `coldstore init` or `coldstore up` again");
}

static int check_unused(const struct term *term, const struct token_digest *digest, struct cs_error *error)
{
    if (token_table_find(&term->tokens, digest, 0) ||
        token_digest_equal(digest, &term->config->first_admin) ||
        token_digest_equal(digest, (struct token_digest[]){token_digest_of("")}))
        return cs_fail(error, CS_INVALID, "\"sha256\" must be that of a new random token");
    return 0;
}

/* With `lock`. */
static int check_limits(const struct term *term, const struct token_record *record, struct cs_error *error)
{
    if (token_is_restricted(record) &&
        cluster_check_upgraded(&term->cluster,
                               record->expires ? "a token that expires needs" : "a restricted token needs",
                               error) < 0)
        return -1;
    if (record->expires == 0 || record->expires > record->issued)
        return 0;
    cs_error_set(error, CS_INVALID, 0, "token %s would have expired already, by the Master's clock",
                 record->caller.name);
    return cs_hint(error, "give --expires a later time, or never");
}

/* With both locks. Stores the record, or with NULL removes it, and says who did. */
static int change(struct term *term, const char *name, const struct token_record *record, const char *verb,
                  const struct caller *by, struct cs_error *error)
{
    CS_FREED char *text = cs_sprintf("token %s was %s by %s", name, verb, by->name);

    return term_put_token(term, name, record, error) < 0 ? -1 : term_put_event(term, "token", text, error);
}

json_t *post_token(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct cs_fields fields = cs_fields_of(request->body, error);
    struct token_record record;
    const char *name = record.caller.name;

    token_record_read(&fields, &record);
    if (cs_fields_done(&fields) < 0 || check_name(name, error) < 0 || term_acquire(&ref, lead, error) < 0)
        return NULL;

    struct term *term = ref.term;
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    const struct token_record *present = index_find(&term->tokens.by_name, name);

    if (present && token_digest_equal(&present->digest, &record.digest))
        return view_token(present);
    if (present) {
        cs_error_set(error, CS_EXISTS, 0, "a token named %s already exists", name);
        return cs_hint_null(error, "choose another name, or rotate that one");
    }
    if (term->tokens.by_name.count >= TOKENS_MAX) {
        cs_error_set(error, CS_FULL, 0, "there are %d tokens, which is the most", TOKENS_MAX);
        return cs_hint_null(error, "revoke one that is not in use");
    }
    record.issued = (uint64_t)time(NULL);
    if (check_limits(term, &record, error) < 0 || settings_check_room(term, error) < 0 ||
        check_unused(term, &record.digest, error) < 0 ||
        change(term, name, &record, "created", request->caller, error) < 0)
        return NULL;
    return view_token(&record);
}

json_t *post_token_rotate(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct cs_fields fields = cs_fields_of(request->body, error);
    struct token_digest digest = {0};
    uint64_t expires = UINT64_MAX; /* as before */
    unsigned grace = 0;

    cs_field_token_digest(&fields, "sha256", CS_REQUIRED, &digest);
    cs_field_uint(&fields, "grace", CS_OPTIONAL, 0, GRACE_SECONDS_MAX, &grace);
    cs_field_u64(&fields, "expires", CS_OPTIONAL, &expires);
    if (cs_fields_done(&fields) < 0 || check_name(request->name, error) < 0 ||
        term_acquire(&ref, lead, error) < 0)
        return NULL;

    struct term *term = ref.term;
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    const struct token_record *present = index_find(&term->tokens.by_name, request->name);

    if (!present) {
        cs_error_set(error, CS_NOT_FOUND, 0, "there is no token named %s", request->name);
        return cs_hint_null(error, "coldstore token list shows them");
    }
    if (token_digest_equal(&present->digest, &digest))
        return view_token(present);

    uint64_t now = (uint64_t)time(NULL);
    /* A grace period does not prolong the former token's life. */
    uint64_t former_until = cs_min(grace ? now + grace : 0, present->expires ? present->expires : UINT64_MAX);
    struct token_record next = {
        present->caller, digest,       now,
        present->digest, former_until, expires == UINT64_MAX ? present->expires : expires};

    if (check_limits(term, &next, error) < 0 || check_unused(term, &digest, error) < 0 ||
        change(term, request->name, &next, "rotated", request->caller, error) < 0)
        return NULL;
    return view_token(&next);
}

json_t *post_token_revoke(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};

    if (check_name(request->name, error) < 0 || term_acquire(&ref, lead, error) < 0)
        return NULL;

    CS_LOCKED(&ref.term->change_lock);
    CS_LOCKED(&ref.term->lock);

    if (index_find(&ref.term->tokens.by_name, request->name) &&
        change(ref.term, request->name, NULL, "revoked", request->caller, error) < 0)
        return NULL;
    return json_object();
}
