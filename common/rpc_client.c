#include "common/rpc_client.h"

#include <curl/curl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#include "common/clock.h"
#include "common/memory.h"

enum {
    REPLY_MAX = 256 << 20, /* the list of 100,000 disks is a fifth of this */
    POLL_MS = 50,
    HTTP_OK = 200,
    POOL_MAX = 64,
    BULK_BUFFER_BYTES = 512 << 10,
};

struct rpc_pool {
    pthread_mutex_t lock;  /* guards the rest */
    CURLM *idle[POOL_MAX]; /* each has the connections that it has used */
    size_t count;
};

struct transfer {
    const char *address;
    const struct cs_secret *secret;
    const struct rpc_bytes_call *bytes; /* or NULL */
    struct rpc_pool *pool;              /* or NULL */
    CURLM *multi;
    CURL *easy;
    struct curl_slist *headers;
    char *body;
    char *reply;
    size_t reply_size;
    size_t reply_capacity;
};

static CURLM *take_multi(struct rpc_pool *pool)
{
    if (pool) {
        CS_LOCKED(&pool->lock);

        if (pool->count > 0)
            return pool->idle[--pool->count];
    }
    return curl_multi_init();
}

static void give_back_multi(struct rpc_pool *pool, CURLM *multi)
{
    if (pool && multi) {
        CS_LOCKED(&pool->lock);

        if (pool->count < POOL_MAX) {
            pool->idle[pool->count++] = multi;
            return;
        }
    }
    curl_multi_cleanup(multi);
}

struct rpc_pool *rpc_pool_new(void)
{
    struct rpc_pool *pool = cs_alloc(1, sizeof *pool);

    pthread_mutex_init(&pool->lock, NULL);
    return pool;
}

void rpc_pool_free(struct rpc_pool *pool)
{
    for (size_t i = 0; i < pool->count; i++)
        curl_multi_cleanup(pool->idle[i]);
    free(pool);
}

static void transfer_clear(struct transfer *transfer)
{
    if (transfer->multi && transfer->easy)
        curl_multi_remove_handle(transfer->multi, transfer->easy);
    curl_easy_cleanup(transfer->easy);
    give_back_multi(transfer->pool, transfer->multi);
    curl_slist_free_all(transfer->headers);
    free(transfer->body);
    free(transfer->reply);
}

static void start_curl(void)
{
    curl_global_init(CURL_GLOBAL_DEFAULT);
}

static size_t take_reply(const char *data, size_t one, size_t size, void *context)
{
    struct transfer *transfer = context;

    (void)one;
    if (size > REPLY_MAX - transfer->reply_size)
        return 0;
    if (transfer->reply_size + size > transfer->reply_capacity) {
        transfer->reply_capacity = cs_min(4 * (transfer->reply_size + size), REPLY_MAX);
        transfer->reply = cs_resize(transfer->reply, transfer->reply_capacity, 1);
    }
    memcpy(transfer->reply + transfer->reply_size, data, size);
    transfer->reply_size += size;
    return size;
}

static curl_socket_t open_socket(void *context, curlsocktype purpose, const struct curl_sockaddr *address)
{
    (void)context;
    (void)purpose;
    return socket(address->family, address->socktype | SOCK_CLOEXEC, address->protocol);
}

static void describe_request(struct transfer *transfer, const struct rpc_call *call)
{
    CURL *easy = transfer->easy;
    CS_FREED char *url = cs_sprintf("http://%s%s", transfer->address, call->path);
    CS_FREED char *authorization = cs_sprintf("Authorization: Bearer %s", transfer->secret->text);

    transfer->headers = curl_slist_append(NULL, authorization);
    if (call->body) {
        transfer->headers = curl_slist_append(transfer->headers, "Content-Type: application/json");
        transfer->body = json_dumps(call->body, JSON_COMPACT);
        curl_easy_setopt(easy, CURLOPT_POSTFIELDS, transfer->body ? transfer->body : "");
    }
    if (transfer->bytes) {
        transfer->headers = curl_slist_append(transfer->headers, "Content-Type: application/octet-stream");
        transfer->headers = curl_slist_append(transfer->headers, "Expect:"); /* or it waits for a go-ahead */
        curl_easy_setopt(easy, CURLOPT_POSTFIELDSIZE, (long)transfer->bytes->size);
        curl_easy_setopt(easy, CURLOPT_POSTFIELDS, transfer->bytes->body);
        curl_easy_setopt(easy, CURLOPT_BUFFERSIZE, (long)BULK_BUFFER_BYTES);
        curl_easy_setopt(easy, CURLOPT_UPLOAD_BUFFERSIZE, (long)BULK_BUFFER_BYTES);
    }
    curl_easy_setopt(easy, CURLOPT_URL, url);
    curl_easy_setopt(easy, CURLOPT_CUSTOMREQUEST, call->method);
    curl_easy_setopt(easy, CURLOPT_HTTPHEADER, transfer->headers);
    curl_easy_setopt(easy, CURLOPT_TIMEOUT_MS, call->timeout_ms > 0 ? (long)call->timeout_ms : 1L);
    curl_easy_setopt(easy, CURLOPT_PROXY, ""); /* whatever the environment says: it would see the secret */
    curl_easy_setopt(easy, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(easy, CURLOPT_OPENSOCKETFUNCTION, open_socket);
    curl_easy_setopt(easy, CURLOPT_WRITEFUNCTION, take_reply);
    curl_easy_setopt(easy, CURLOPT_WRITEDATA, transfer);
}

static int transfer_begin(struct transfer *transfer, const struct rpc_call *call, struct cs_error *error)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, start_curl);
    transfer->multi = take_multi(transfer->pool);
    transfer->easy = curl_easy_init();
    if (!transfer->multi || !transfer->easy)
        return cs_fail(error, CS_FAILED, "cannot call %s: libcurl does not start", transfer->address);
    describe_request(transfer, call);
    if (curl_multi_add_handle(transfer->multi, transfer->easy) != CURLM_OK)
        return cs_fail(error, CS_FAILED, "cannot call %s: libcurl refuses the request", transfer->address);
    return 0;
}

static int explain(const struct transfer *transfer, CURLcode result, struct cs_error *error)
{
    long number = 0;

    curl_easy_getinfo(transfer->easy, CURLINFO_OS_ERRNO, &number);
    if (result == CURLE_OPERATION_TIMEDOUT)
        return cs_fail(error, CS_UNAVAILABLE, "%s did not answer in time", transfer->address);
    if (result == CURLE_WRITE_ERROR)
        return cs_fail(error, CS_FAILED, "the reply of %s is too large", transfer->address);
    if (number == 0)
        return cs_fail(error, CS_UNAVAILABLE, "no reply from %s: %s", transfer->address,
                       curl_easy_strerror(result));
    cs_error_set(error, CS_UNAVAILABLE, (int)number, "cannot reach %s", transfer->address);
    return -1;
}

/* Returns 1 once the reply is whole, and 0 if it is not by `until_ms`. */
static int transfer_run(struct transfer *transfer, int64_t until_ms, const atomic_bool *cancelled,
                        struct cs_error *error)
{
    for (;;) {
        int count;

        if (cancelled && *cancelled)
            return cs_fail(error, CS_UNAVAILABLE, "the call to %s was given up", transfer->address);
        if (curl_multi_perform(transfer->multi, &count) != CURLM_OK)
            return cs_fail(error, CS_FAILED, "libcurl failed in a call to %s", transfer->address);

        const CURLMsg *end = curl_multi_info_read(transfer->multi, &count);

        if (end)
            return end->data.result == CURLE_OK ? 1 : explain(transfer, end->data.result, error);
        if (cs_now_ms() >= until_ms)
            return 0;
        curl_multi_poll(transfer->multi, NULL, 0, POLL_MS, NULL);
    }
}

/* Any answer will do, even that there is no such route. */
static int check_alive(const struct transfer *slow, int timeout_ms, const atomic_bool *cancelled,
                       struct cs_error *error)
{
    CS_AUTO(transfer) probe = {.address = slow->address, .secret = slow->secret};
    struct rpc_call call = {.method = "GET", .path = "/v1/", .timeout_ms = timeout_ms};

    return transfer_begin(&probe, &call, error) < 0 ? -1 : transfer_run(&probe, INT64_MAX, cancelled, error);
}

static int await_reply(struct transfer *transfer, const struct rpc_call *call, const struct rpc_watch *watch,
                       struct cs_error *error)
{
    int64_t deadline = cs_now_ms() + call->timeout_ms;

    for (;;) {
        int64_t check_at = cs_now_ms() + watch->patience_ms;
        bool checking = watch->patience_ms > 0 && check_at + watch->patience_ms < deadline;
        int result = transfer_run(transfer, checking ? check_at : INT64_MAX, watch->cancelled, error);

        if (result != 0)
            return result;
        if (check_alive(transfer, watch->patience_ms, watch->cancelled, error) < 0)
            return transfer_run(transfer, 0, watch->cancelled, error) > 0 ? 1 : -1;
    }
}

static json_t *read_reply(const struct transfer *transfer, struct cs_error *error)
{
    json_auto_t *reply = json_loadb(transfer->reply, transfer->reply_size, 0, NULL);
    const char *code = NULL;
    const char *message = NULL;
    const char *hint = "";
    long status = 0;

    curl_easy_getinfo(transfer->easy, CURLINFO_RESPONSE_CODE, &status);
    if (status == HTTP_OK && json_is_object(reply))
        return json_incref(reply);
    if (json_unpack(reply, "{s:{s:s, s:s, s?s}}", "error", "code", &code, "message", &message, "hint",
                    &hint) < 0 ||
        cs_code_parse(code) == CS_OK) {
        cs_error_set(error, CS_FAILED, 0, "%s answered with HTTP status %ld, and not as coldstore does",
                     transfer->address, status);
        cs_error_advise(error, "check the address in the configuration file");
        return NULL;
    }
    cs_error_set(error, cs_code_parse(code), 0, "%s", message);
    cs_error_advise(error, "%s", hint);
    return NULL;
}

json_t *rpc_send_watched(const char *address, const struct cs_secret *secret, const struct rpc_call *call,
                         struct rpc_watch *watch, struct cs_error *error)
{
    CS_AUTO(transfer) transfer = {.address = address, .secret = secret};

    watch->answered =
        transfer_begin(&transfer, call, error) == 0 && await_reply(&transfer, call, watch, error) > 0;
    return watch->answered ? read_reply(&transfer, error) : NULL;
}

uint8_t *rpc_post_bytes(struct rpc_pool *pool, const char *address, const struct cs_secret *secret,
                        const struct rpc_bytes_call *call, struct rpc_watch *watch, size_t *reply_size,
                        struct cs_error *error)
{
    CS_AUTO(transfer) transfer = {.address = address, .secret = secret, .bytes = call, .pool = pool};
    struct rpc_call post = {.method = "POST", .path = call->path, .timeout_ms = call->timeout_ms};
    long status = 0;

    watch->answered =
        transfer_begin(&transfer, &post, error) == 0 && await_reply(&transfer, &post, watch, error) > 0;
    if (!watch->answered)
        return NULL;
    curl_easy_getinfo(transfer.easy, CURLINFO_RESPONSE_CODE, &status);
    if (status != HTTP_OK || !transfer.reply) {
        read_reply(&transfer, error);
        return NULL;
    }

    uint8_t *reply = (uint8_t *)transfer.reply;

    *reply_size = transfer.reply_size;
    transfer.reply = NULL;
    return reply;
}

json_t *rpc_send(const char *address, const struct cs_secret *secret, const struct rpc_call *call,
                 struct cs_error *error)
{
    return rpc_send_watched(address, secret, call, &(struct rpc_watch){0}, error);
}
