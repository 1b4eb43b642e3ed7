#include "master/console/sessions.h"

#include <string.h>
#include <time.h>

#include "common/base/memory.h"
#include "common/json/message.h"
#include "master/control/leadership.h"

#define SESSIONS_DOCUMENT "sessions"

enum {
    LINK_SECONDS = 10 * 60,
    SESSION_SECONDS = 12 * 60 * 60,
    SESSIONS_OF_A_TOKEN = 16, /* with its links; a further one ends the oldest */
    SESSIONS_MAX = 1024,
};

struct session {
    struct token_digest digest;
    struct token_digest parent; /* the token whose rights it has */
    uint64_t expires;
    bool is_link;
};

static bool parse_valid(const json_t *json, struct session *session)
{
    struct cs_error ignored;
    struct cs_fields fields = cs_fields_of(json, &ignored);

    *session = (struct session){0};
    cs_field_token_digest(&fields, "sha256", CS_REQUIRED, &session->digest);
    cs_field_token_digest(&fields, "parent", CS_REQUIRED, &session->parent);
    cs_field_u64(&fields, "expires", CS_REQUIRED, &session->expires);
    cs_field_bool(&fields, "link", CS_REQUIRED, &session->is_link);
    return cs_fields_done(&fields) == 0 && session->expires > (uint64_t)time(NULL);
}

/* The rest are called with `lock`. */

static bool find(const struct term *term, const struct token_digest *digest, struct session *session)
{
    foreach (const json_t *stored, IN_JSON(term_document(term, SESSIONS_DOCUMENT, "sessions")))
        if (parse_valid(stored, session) && token_digest_equal(&session->digest, digest))
            return true;
    return false;
}

static bool find_token(struct term *term, const struct token_digest *digest, struct caller *caller)
{
    CS_LOCKED(&term->tokens_lock);
    const struct token_record *record = token_table_find(&term->tokens, digest, (uint64_t)time(NULL));

    *caller = record ? record->caller : (struct caller){.role = ROLE_ADMIN, .name = FIRST_ADMIN};
    return record || token_digest_equal(digest, &term->config->first_admin);
}

bool session_identify(struct term *term, const struct token_digest *token, struct caller *caller)
{
    CS_LOCKED(&term->lock);
    struct session session;
    struct caller parent;

    if (!find(term, token, &session) || !find_token(term, &session.parent, &parent))
        return false;
    *caller = parent;
    caller->only_path = session.is_link ? SESSIONS_ROUTE : NULL;
    return true;
}

/* With both locks. Either may be NULL. The newest come first. */
static int store(struct term *term, const struct session *added, const struct token_digest *ended,
                 struct cs_error *error)
{
    json_t *next = json_array();
    size_t siblings = 0;
    struct session session;

    if (added)
        json_array_append_new(next, json_pack("{s:s, s:s, s:o, s:b}", "sha256", added->digest.text, "parent",
                                              added->parent.text, "expires", cs_json_u64(added->expires),
                                              "link", added->is_link));
    foreach (const json_t *stored, IN_JSON(term_document(term, SESSIONS_DOCUMENT, "sessions"))) {
        if (!parse_valid(stored, &session) || (ended && token_digest_equal(&session.digest, ended)) ||
            (added && token_digest_equal(&session.parent, &added->parent) &&
             ++siblings >= SESSIONS_OF_A_TOKEN))
            continue;
        if (json_array_size(next) < SESSIONS_MAX)
            json_array_append_new(next, json_deep_copy(stored));
    }
    return term_put_document(term, SESSIONS_DOCUMENT, json_pack("{s:o}", "sessions", next), error);
}

/* A link is used up by it. A session must not prolong itself. */
static json_t *begin(struct term *term, const struct rpc_request *request, struct session *wanted,
                     struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    struct session own;
    struct session earlier;
    struct caller owner;
    bool is_derived = find(term, &request->token, &own);

    wanted->parent = is_derived ? own.parent : request->token;
    if (is_derived && !own.is_link)
        return cs_fail_null(error, CS_DENIED, "a session of the console cannot begin another");
    if (!find_token(term, &wanted->parent, &owner))
        return cs_fail_null(error, CS_DENIED, "the link has been used already");
    if (find_token(term, &wanted->digest, &owner) ||
        token_digest_equal(&wanted->digest, (struct token_digest[]){token_digest_of("")}) ||
        (find(term, &wanted->digest, &earlier) && !token_digest_equal(&earlier.parent, &wanted->parent)))
        return cs_fail_null(error, CS_INVALID, "\"sha256\" must be that of a new random token");
    if (store(term, wanted, is_derived ? &own.digest : &wanted->digest, error) < 0)
        return NULL;
    return json_pack("{s:o}", "expires", cs_json_u64(wanted->expires));
}

static json_t *post_beginning(struct leadership *lead, const struct rpc_request *request, bool is_link,
                              struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};
    struct cs_fields fields = cs_fields_of(request->body, error);
    struct session wanted = {.expires = (uint64_t)time(NULL) + (is_link ? LINK_SECONDS : SESSION_SECONDS),
                             .is_link = is_link};

    cs_field_token_digest(&fields, "sha256", CS_REQUIRED, &wanted.digest);
    if (cs_fields_done(&fields) < 0 || term_acquire(&ref, lead, error) < 0)
        return NULL;

    json_t *reply = begin(ref.term, request, &wanted, error);

    if (reply)
        json_object_set_new(reply, "console", json_sprintf("%s/", leadership_console(lead)));
    return reply;
}

json_t *post_console_link(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    return post_beginning(lead, request, true, error);
}

json_t *post_console_session(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    return post_beginning(lead, request, false, error);
}

json_t *post_console_sign_out(void *lead, const struct rpc_request *request, struct cs_error *error)
{
    CS_AUTO(term_ref) ref = {0};

    if (term_acquire(&ref, lead, error) < 0)
        return NULL;

    CS_LOCKED(&ref.term->change_lock);
    CS_LOCKED(&ref.term->lock);
    struct session own;

    return find(ref.term, &request->token, &own) && store(ref.term, NULL, &own.digest, error) < 0
               ? NULL
               : json_object();
}
