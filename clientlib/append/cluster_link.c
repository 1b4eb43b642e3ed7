/* A request that got no answer may still be on its way. So the link opens a new session before it sends
 * another, which voids it. Where it has to turn to iSCSI instead, such a request can only repeat the same
 * bytes, and the next writer has to fence it. */
#include "clientlib/append/cluster_link.h"

#include <stdlib.h>

#include "clientlib/io/connection.h"
#include "clientlib/io/volume.h"
#include "common/base/bytes.h"
#include "common/base/clock.h"
#include "common/base/memory.h"

enum {
    PATIENCE_MS = 3000, /* see struct rpc_watch */
    PAUSE_MS = 100,
    USE_ISCSI = 1,
};

struct column {
    char *name;
    struct volume_access *access;    /* the last that the Master gave, or NULL */
    struct coldstore_volume *volume; /* or NULL */
};

/* How a request is sent. */
struct session {
    uint64_t number; /* 0 if there is none */
    char address[CS_ADDRESS_SIZE];
    char keys[APPEND_KEYS_SIZE];
};

struct cluster_link {
    struct link link;
    struct cluster_linker *linker;
    size_t count;
    atomic_uint timeout_ms;

    pthread_mutex_t lock; /* guards the rest, and is held while the Master is asked or a session is opened */
    struct column columns[APPEND_COLUMNS_MAX];
    struct session session;
    bool is_located; /* the Master need not be asked before the next request */
    bool has_opened;
    bool uses_iscsi;
};

/* Finding the columns. All of this is called with the lock. */

/* Where the Master does not answer, what it said last will do. */
static int look_up(struct cluster_link *self, struct column *column, struct cs_error *error)
{
    struct volume_access *access = access_fetch(self->linker->cluster, column->name, self->linker->holder,
                                                column->access != NULL, error);

    if (!access)
        return column->access && error->code != CS_STALE && error->code != CS_NOT_FOUND ? 0 : -1;
    if (column->access && strcmp(access->id, column->access->id) != 0) {
        coldstore_free(access);
        return cs_fail(error, CS_NOT_FOUND, "volume %s has been deleted", column->name);
    }
    coldstore_free(column->access);
    column->access = access;
    return 0;
}

static bool is_unreachable(struct cluster_linker *linker, const char *address)
{
    CS_LOCKED(&linker->lock);

    return strcmp(linker->unreachable, address) == 0;
}

/* A host drops the requests for several volumes as soon as one of those leaves it. */
static int locate(struct cluster_link *self, struct cs_error *error)
{
    struct append_keys keys = {.count = self->count};

    if (self->is_located)
        return 0;
    for (size_t i = 0; i < self->count; i++) {
        if (look_up(self, &self->columns[i], error) < 0)
            return -1;

        const struct volume_access *access = self->columns[i].access;

        self->uses_iscsi |= !*access->address ||
                            strcmp(access->address, self->columns->access->address) != 0 ||
                            !cs_id_parse(access->user, &keys.items[i].volume) ||
                            !CS_COPY(keys.items[i].secret, access->secret);
    }
    if (self->timeout_ms == 0)
        self->timeout_ms = self->linker->timeout_ms + cluster_spin_ups(self->linker->cluster).allowance_ms;
    CS_COPY(self->session.address, self->columns->access->address);
    append_keys_encode(&keys, self->session.keys);
    self->uses_iscsi |= !self->has_opened && is_unreachable(self->linker, self->session.address);
    self->is_located = true;
    return 0;
}

/* Requests */

struct call {
    struct append_message request;
    uint8_t *message; /* with its payload; or NULL if there is none */
    struct rpc_watch watch;
    uint8_t *answer;
    struct append_message reply;
};

static void call_clear(struct call *call)
{
    free(call->answer);
}

static int send_call(struct cluster_link *self, const struct session *session, struct call *call,
                     struct cs_error *error)
{
    uint8_t header[APPEND_HEADER_BYTES];
    uint8_t *message = call->message ? call->message : header;
    struct rpc_bytes_call post = {APPEND_PATH, message, APPEND_HEADER_BYTES + call->request.payload_size,
                                  (int)self->timeout_ms, session->keys};
    size_t size = 0;

    call->request.session = session->number;
    call->watch = (struct rpc_watch){.patience_ms = PATIENCE_MS};
    append_encode(&call->request, message);
    free(call->answer);
    call->answer = rpc_post_bytes(self->linker->client, session->address, &post, &call->watch, &size, error);
    if (!call->answer || append_decode(call->answer, size, &call->reply, error) < 0)
        return -1;
    if (call->reply.op != APPEND_REPLY ||
        call->reply.payload_size != (call->request.op == APPEND_READ ? call->request.length : 0))
        return cs_fail(error, CS_FAILED, "the reply of %s does not suit the request", session->address);
    return 0;
}

static void note_unreachable(struct cluster_linker *linker, const char *address)
{
    CS_LOCKED(&linker->lock);

    CS_COPY(linker->unreachable, address);
}

/* Returns USE_ISCSI, or else 0 with a session whose number is 0 if the endpoint has given none this time. */
static int take_session(struct cluster_link *self, bool insist, struct session *session,
                        struct cs_error *error)
{
    CS_LOCKED(&self->lock);
    CS_AUTO(call) call = {.request.op = APPEND_OPEN};

    if (locate(self, error) < 0)
        return -1;
    if (self->uses_iscsi && !(insist && *self->session.address)) {
        self->linker->in_doubt = self->linker->in_doubt || (self->has_opened && self->session.number == 0);
        return USE_ISCSI;
    }
    if (self->session.number == 0 && send_call(self, &self->session, &call, error) == 0) {
        self->session.number = call.reply.session;
        self->has_opened = true;
    }
    *session = self->session;
    if (session->number != 0)
        return 0;
    self->is_located = false;
    if (!call.watch.unidentified && (self->has_opened || insist))
        return 0;
    if (!call.watch.answered)
        note_unreachable(self->linker, session->address);
    self->uses_iscsi = true;
    return USE_ISCSI;
}

static void drop_session(struct cluster_link *self, const struct session *session)
{
    CS_LOCKED(&self->lock);

    if (self->session.number == session->number) {
        self->session.number = 0;
        self->is_located = false;
    }
}

static bool may_pass(const struct cs_error *error)
{
    return error->code == CS_UNAVAILABLE || error->code == CS_STALE || error->code == CS_DENIED;
}

/* Sends a change until it is done. Returns USE_ISCSI if the route is not there, or has given a lasting error:
 * iSCSI then meets the same, and finds out what lies behind it. A commit is sent only once. */
static int change(struct cluster_link *self, struct call *call, struct cs_error *error)
{
    int64_t start = cs_now_ms();
    bool spent = false;

    for (;; cs_sleep_ms(PAUSE_MS)) {
        struct session session = {0};
        int taken = take_session(self, call->request.op == APPEND_SETTLE, &session, error);

        if (taken < 0)
            break;
        if (taken == USE_ISCSI)
            cs_error_set(error, CS_UNSUPPORTED, 0, "its host or the Master is of an older version");
        if (taken == USE_ISCSI || (spent && session.number != 0))
            return USE_ISCSI;
        if (session.number != 0) {
            if (send_call(self, &session, call, error) == 0)
                return 0;
            drop_session(self, &session);
            if (call->watch.answered && !may_pass(error))
                return USE_ISCSI;
            spent = call->request.op == APPEND_COMMIT;
        }
        if (cs_now_ms() - start >= self->timeout_ms) {
            error->code = CS_UNAVAILABLE;
            cs_error_prefix(error, "gave up after %u s", self->timeout_ms / 1000);
            cs_error_advise(error, "see coldstore status");
            break;
        }
    }
    self->linker->in_doubt = self->linker->in_doubt || self->timeout_ms > 0;
    return cs_wrap(error, "cannot write to volume %s", self->columns->name);
}

static struct coldstore_volume *volume_of(struct cluster_link *self, size_t index, struct cs_error *error)
{
    CS_LOCKED(&self->lock);
    struct column *column = &self->columns[index];
    struct coldstore_open_options options = {.struct_size = sizeof options, .timeout_ms = self->timeout_ms};

    if (!column->volume)
        column->volume =
            volume_open_leased(self->linker->cluster, column->name, &options, self->linker->holder, error);
    return column->volume;
}

/* The operations */

static int address_for_reading(struct cluster_link *self, struct session *session, struct cs_error *error)
{
    CS_LOCKED(&self->lock);

    if (locate(self, error) < 0)
        return -1;
    *session = self->session;
    return self->uses_iscsi ? USE_ISCSI : 0;
}

static uint8_t *read_range(struct link *link, struct cs_range range, struct cs_error *error)
{
    struct cluster_link *self = (struct cluster_link *)link;
    CS_AUTO(call) call = {.request = {.op = APPEND_READ, .offset = range.offset, .length = range.length}};
    struct session session;
    int way = address_for_reading(self, &session, error);

    if (way < 0)
        return NULL;
    if (way != USE_ISCSI && send_call(self, &session, &call, error) == 0) {
        uint8_t *message = call.answer;

        call.answer = NULL;
        return message;
    }
    if (way != USE_ISCSI) {
        drop_session(self, &session);
        if (!call.watch.answered || call.watch.unidentified)
            note_unreachable(self->linker, session.address);
        return NULL;
    }

    struct coldstore_volume *volume = volume_of(self, 0, error);
    uint8_t *message = cs_resize(NULL, LINK_HEADROOM + range.length, 1);

    if (volume &&
        coldstore_read(volume, message + LINK_HEADROOM, range.length, range.offset, public_error(error)) == 0)
        return message;
    free(message);
    return NULL;
}

static int write_range(struct link *link, uint8_t *message, struct cs_range range, uint64_t *tag,
                       struct cs_error *error)
{
    struct cluster_link *self = (struct cluster_link *)link;
    CS_AUTO(call)
    call = {.request = {.op = tag ? APPEND_ROW : APPEND_WRITE,
                        .offset = range.offset,
                        .length = range.length,
                        .payload_size = self->count * range.length}};

    call.message = message;

    int result = change(self, &call, error);

    if (tag)
        *tag = result == 0 ? call.reply.tag : 0;
    for (size_t i = 0; result == USE_ISCSI && i < self->count; i++) {
        struct coldstore_volume *volume = volume_of(self, i, error);

        if (!volume || coldstore_write(volume, message + LINK_HEADROOM + i * range.length, range.length,
                                       range.offset, public_error(error)) < 0) {
            self->linker->in_doubt = self->linker->in_doubt || error->code == CS_UNAVAILABLE;
            return -1;
        }
    }
    return result < 0 ? -1 : 0;
}

static int commit_rows(struct link *link, const struct append_ticket *tickets, size_t count,
                       struct cs_error *error)
{
    uint8_t message[LINK_HEADROOM + APPEND_TICKETS_MAX * APPEND_TICKET_BYTES];
    CS_AUTO(call)
    call = {.request = {.op = APPEND_COMMIT, .length = count, .payload_size = count * APPEND_TICKET_BYTES},
            .message = message};

    assert(count <= APPEND_TICKETS_MAX);
    for (size_t i = 0; i < count; i++)
        append_ticket_encode(tickets[i], message + LINK_HEADROOM + i * APPEND_TICKET_BYTES);
    return change((struct cluster_link *)link, &call, error);
}

/* Returns whether any column is deferred. */
static int may_lag(struct cluster_link *self, struct cs_error *error)
{
    CS_LOCKED(&self->lock);
    bool deferred = false;

    if (self->timeout_ms == 0 && locate(self, error) < 0)
        return -1;
    for (size_t i = 0; i < self->count; i++)
        deferred |= strcmp(self->columns[i].access->protect, "deferred") == 0;
    return deferred;
}

/* Parity also catches up when the Master drops writes whose disk is lost. It ends the lease before that. */
static int check_lease(struct cluster_link *self, struct cs_error *error)
{
    struct volume_access *access =
        access_fetch(self->linker->cluster, self->columns->name, self->linker->holder, false, error);
    int result = access ? 0 : -1;

    coldstore_free(access);
    return result;
}

static int settle(struct link *link, struct cs_error *error)
{
    struct cluster_link *self = (struct cluster_link *)link;
    CS_AUTO(call) call = {.request.op = APPEND_SETTLE};
    int result = may_lag(self, error);

    if (result <= 0)
        return result;
    result = change(self, &call, error);
    if (result == 0)
        return check_lease(self, error);
    return result == USE_ISCSI
               ? cs_wrap(error, "cannot wait for the parity of volume %s", self->columns->name)
               : result;
}

static void close_link(struct link *link)
{
    struct cluster_link *self = (struct cluster_link *)link;

    for (size_t i = 0; i < self->count; i++) {
        coldstore_volume_close(self->columns[i].volume);
        coldstore_free(self->columns[i].access);
        free(self->columns[i].name);
    }
    free(self);
}

static struct link *open_link(struct linker *linker, const char *const *names, size_t count)
{
    static const struct link_ops operations = {read_range, write_range, commit_rows, settle, close_link};
    struct cluster_link *self = cs_alloc(1, sizeof *self);

    self->link.ops = &operations;
    self->linker = (struct cluster_linker *)linker;
    self->count = count;
    pthread_mutex_init(&self->lock, NULL);
    for (size_t i = 0; i < count; i++)
        self->columns[i].name = cs_sprintf("%s%s", self->linker->prefix, names[i]);
    return &self->link;
}

void cluster_linker_init(struct cluster_linker *linker, struct coldstore_cluster *cluster, const char *prefix,
                         const struct cs_id *holder, unsigned timeout_ms)
{
    /* An endpoint never sees the client's token. */
    CS_FREED struct cs_credentials *trust = cs_alloc(1, sizeof *trust);

    CS_COPY(trust->authorities, cluster->file.credentials.authorities);
    *linker = (struct cluster_linker){.linker = {.open = open_link,
                                                 .segment_bytes = CS_SEGMENT_BYTES,
                                                 .segment_ms = 250,
                                                 .outrun_segments = 4,
                                                 .concurrent = true,
                                                 .early_commit_bytes = 8 * CS_SEGMENT_BYTES},
                                      .cluster = cluster,
                                      .prefix = prefix,
                                      .holder = holder,
                                      .timeout_ms = timeout_ms,
                                      .client = rpc_client_new(trust)};
    pthread_mutex_init(&linker->lock, NULL);
}

void cluster_linker_forget(struct cluster_linker *linker)
{
    linker->in_doubt = false;
    note_unreachable(linker, "");
}

void cluster_linker_clear(struct cluster_linker *linker)
{
    rpc_client_free(linker->client);
}
