#include "endpoint/export/append_server.h"

#include <assert.h>
#include <inttypes.h>
#include <openssl/crypto.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/memory.h"

enum {
    MEMORY_WAIT_MS = 1500
};

struct offer {
    struct append_key key;
    struct allow_list allowed;
    struct volume *volume;
    uint64_t sealed;
    bool withdrawn;
    uint64_t session;  /* the latest, or 0 */
    unsigned users;    /* requests that are being carried out */
    unsigned changers; /* those of them that name a session */
};

struct append_server {
    const struct cs_secret *secret;

    pthread_mutex_t lock; /* guards the rest, and the offers */
    pthread_cond_t changed;
    struct offer **offers;
    size_t count;
    uint64_t free_bytes;
};

struct append_pass {
    struct append_server *server;
    struct append_keys keys;
    char *address;
    uint64_t reserved;
    /* While it is being carried out. */
    struct offer *offers[APPEND_COLUMNS_MAX];
    struct volume *volumes[APPEND_COLUMNS_MAX];
};

struct append_server *append_server_new(const struct cs_secret *secret, uint64_t memory)
{
    struct append_server *server = cs_alloc(1, sizeof *server);

    server->secret = secret;
    server->free_bytes = memory;
    pthread_mutex_init(&server->lock, NULL);
    pthread_cond_init(&server->changed, NULL);
    return server;
}

void append_server_free(struct append_server *server)
{
    append_server_keep_only(server, NULL, 0);
    free(server->offers);
    free(server);
}

/* Offers */

static struct offer *find_offer(const struct append_server *server, const struct cs_id *volume)
{
    for (size_t i = 0; i < server->count; i++)
        if (cs_id_equal(&server->offers[i]->key.volume, volume))
            return server->offers[i];
    return NULL;
}

static struct append_key key_of(const struct append_server *server, const struct volume_record *record)
{
    struct append_key key = {.volume = record->id};

    CS_COPY(key.secret, volume_record_login(record, server->secret).secret);
    return key;
}

static bool is_wanted(const struct append_server *server, const struct offer *offer,
                      const struct export *wanted, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (cs_id_equal(&wanted[i].record->id, &offer->key.volume))
            return strcmp(key_of(server, wanted[i].record).secret, offer->key.secret) == 0 &&
                   allow_list_equal(&wanted[i].record->allowed, &offer->allowed);
    return false;
}

void append_server_keep_only(struct append_server *server, const struct export *wanted, size_t count)
{
    CS_LOCKED(&server->lock);

    for (size_t i = 0; i < server->count; i++)
        server->offers[i]->withdrawn = !is_wanted(server, server->offers[i], wanted, count);
    for (size_t i = server->count; i-- > 0;) {
        struct offer *offer = server->offers[i];

        if (!offer->withdrawn)
            continue;
        while (offer->users > 0)
            pthread_cond_wait(&server->changed, &server->lock);
        server->offers[i] = server->offers[--server->count];
        volume_drop(offer->volume);
        allow_list_clear(&offer->allowed);
        free(offer);
    }
}

void append_server_offer(struct append_server *server, const struct export *wanted, size_t count)
{
    CS_LOCKED(&server->lock);

    server->offers = cs_resize(server->offers, server->count + count + 1, sizeof(struct offer *));
    for (size_t i = 0; i < count; i++) {
        struct offer *present = find_offer(server, &wanted[i].record->id);

        if (present) {
            present->sealed = cs_max(present->sealed, wanted[i].record->sealed);
            continue;
        }

        struct offer offer = {.key = key_of(server, wanted[i].record),
                              .allowed = allow_list_copy(&wanted[i].record->allowed),
                              .volume = volume_share(wanted[i].volume),
                              .sealed = wanted[i].record->sealed};

        server->offers[server->count++] = cs_duplicate(&offer, 1, sizeof offer);
    }
}

/* Admission. All of this is called with the lock. */

/* One answer serves for every refusal, so that a stranger does not learn which volumes are here. */
static int check_keys(struct append_pass *pass, struct cs_error *error)
{
    for (size_t i = 0; i < pass->keys.count; i++) {
        const struct append_key *key = &pass->keys.items[i];
        struct offer *offer = find_offer(pass->server, &key->volume);

        if (!offer || offer->withdrawn ||
            CRYPTO_memcmp(key->secret, offer->key.secret, sizeof key->secret) != 0 ||
            (offer->allowed.count > 0 &&
             !allow_list_names(&offer->allowed, CS_LIBRARY_INITIATOR, pass->address)))
            return cs_fail(error, CS_DENIED, "this host does not offer volume %s to that secret and address",
                           cs_id_text(&key->volume).text);
        pass->offers[i] = offer;
        pass->volumes[i] = offer->volume;
    }
    return 0;
}

static int reserve(struct append_pass *pass, uint64_t size, struct cs_error *error)
{
    struct append_server *server = pass->server;
    int64_t deadline = cs_now_ms() + MEMORY_WAIT_MS;

    if (size <= APPEND_SMALL_BYTES)
        return 0;
    while (server->free_bytes < size)
        if (!cs_wait_until(&server->changed, &server->lock, deadline))
            return cs_fail(error, CS_UNAVAILABLE, "this host holds as much as it may for its clients");
    server->free_bytes -= size;
    pass->reserved += size;
    return 0;
}

struct append_pass *append_server_admit(struct append_server *server, const char *keys, const char *address,
                                        size_t size, struct cs_error *error)
{
    struct append_pass pass = {.server = server, .address = cs_strdup(address)};
    CS_LOCKED(&server->lock);

    if (!append_keys_decode(keys, &pass.keys)) {
        cs_error_set(error, CS_DENIED, 0, "the request carries no keys of volumes");
        cs_error_advise(error, "send them in the header Authorization: " APPEND_SCHEME "ID:SECRET");
    } else if (check_keys(&pass, error) == 0 && reserve(&pass, size, error) == 0) {
        return cs_duplicate(&pass, 1, sizeof pass);
    }
    free(pass.address);
    return NULL;
}

void append_pass_end(struct append_pass *pass)
{
    struct append_server *server = pass->server;
    CS_LOCKED(&server->lock);

    server->free_bytes += pass->reserved;
    pthread_cond_broadcast(&server->changed);
    free(pass->address);
    free(pass);
}

/* Carrying out */

static bool is_change(const struct append_message *request)
{
    return request->op != APPEND_OPEN && request->op != APPEND_READ;
}

/* A row that was prepared before the seal rose is refused at its commit. The tickets rise. */
static int check_seal(const struct offer *offer, const struct append_message *request, struct cs_error *error)
{
    uint64_t first =
        request->op == APPEND_COMMIT ? append_ticket_decode(request->payload).offset : request->offset;

    if (offer->sealed == SEALED_FOR_GOOD)
        return cs_fail(error, CS_DENIED, "that secret allows only reading");
    if (request->op == APPEND_SETTLE || first >= offer->sealed)
        return 0;
    return cs_fail(error, CS_EXISTS, "the volume is sealed below byte %" PRIu64, offer->sealed);
}

static int enter(struct append_pass *pass, const struct append_message *request, struct cs_error *error)
{
    CS_LOCKED(&pass->server->lock);

    if ((request->op == APPEND_READ && reserve(pass, APPEND_HEADER_BYTES + request->length, error) < 0) ||
        check_keys(pass, error) < 0)
        return -1;
    for (size_t i = 0; is_change(request) && i < pass->keys.count; i++) {
        if (request->session == 0 || request->session != pass->offers[i]->session)
            return cs_fail(error, CS_STALE, "the request's session has ended");
        if (check_seal(pass->offers[i], request, error) < 0)
            return -1;
    }
    for (size_t i = 0; i < pass->keys.count; i++) {
        pass->offers[i]->users++;
        pass->offers[i]->changers += is_change(request);
    }
    return 0;
}

static void leave(struct append_pass *pass, const struct append_message *request)
{
    CS_LOCKED(&pass->server->lock);

    for (size_t i = 0; i < pass->keys.count; i++) {
        pass->offers[i]->users--;
        pass->offers[i]->changers -= is_change(request);
    }
    pthread_cond_broadcast(&pass->server->changed);
}

/* One that has been overtaken by a later session does not wait for that one's requests. */
static uint64_t open_session(struct append_pass *pass)
{
    struct append_server *server = pass->server;
    CS_LOCKED(&server->lock);
    uint64_t session = 0;

    while (session == 0)
        cs_random(&session, sizeof session);
    for (size_t i = 0; i < pass->keys.count; i++)
        pass->offers[i]->session = session;
    for (size_t i = 0; i < pass->keys.count; i++)
        while (pass->offers[i]->changers > 0 && pass->offers[i]->session == session)
            pthread_cond_wait(&server->changed, &server->lock);
    return session;
}

static int commit(struct append_pass *pass, const struct append_message *request, struct cs_error *error)
{
    struct row_ticket tickets[APPEND_TICKETS_MAX];

    static_assert((int)APPEND_TICKETS_MAX <= (int)ROWS_PER_COMMIT_MAX, "a request is one commit");
    for (size_t i = 0; i < request->length; i++) {
        struct append_ticket ticket = append_ticket_decode(request->payload + i * APPEND_TICKET_BYTES);

        tickets[i] = (struct row_ticket){ticket.offset / CS_SEGMENT_BYTES, ticket.tag};
    }
    return volumes_commit_rows(pass->volumes, pass->keys.count, tickets, request->length, error);
}

/* `given` is the request's payload, and `payload` the reply's. */
static int carry_out(struct append_pass *pass, const struct append_message *request, uint8_t *given,
                     struct append_message *reply, uint8_t *payload, struct cs_error *error)
{
    size_t count = pass->keys.count;

    switch (request->op) {
    case APPEND_OPEN:
        reply->session = open_session(pass);
        return 0;
    case APPEND_READ:
        return volume_read_once(pass->volumes[0], payload, request->length, request->offset, error);
    case APPEND_WRITE:
    case APPEND_ROW:
        return volumes_write_once(pass->volumes, count, given,
                                  (struct cs_range){request->offset, request->length},
                                  request->op == APPEND_ROW ? &reply->tag : NULL, error);
    case APPEND_COMMIT:
        return commit(pass, request, error);
    default:
        for (size_t i = 0; i < count; i++)
            if (volume_settle(pass->volumes[i], error) < 0)
                return -1;
        return 0;
    }
}

uint8_t *append_pass_serve(struct append_pass *pass, uint8_t *body, size_t size, size_t *reply_size,
                           struct cs_error *error)
{
    struct append_message request;

    if (append_decode(body, size, &request, error) < 0)
        return NULL;
    if (!append_request_is_sound(&request, pass->keys.count)) {
        cs_error_set(error, CS_INVALID, 0, "the request's fields do not suit its operation");
        return NULL;
    }
    if (enter(pass, &request, error) < 0)
        return NULL;

    struct append_message reply = {.op = APPEND_REPLY,
                                   .payload_size = request.op == APPEND_READ ? request.length : 0};
    uint8_t *bytes = cs_resize(NULL, APPEND_HEADER_BYTES + reply.payload_size, 1);
    int result =
        carry_out(pass, &request, body + APPEND_HEADER_BYTES, &reply, bytes + APPEND_HEADER_BYTES, error);

    leave(pass, &request);
    if (result < 0) {
        free(bytes);
        return NULL;
    }
    append_encode(&reply, bytes);
    *reply_size = APPEND_HEADER_BYTES + reply.payload_size;
    return bytes;
}
