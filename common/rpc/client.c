#include "common/rpc/client.h"

#include <curl/curl.h>
#include <inttypes.h>
#include <openssl/ssl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/config/identity.h"
#include "common/config/pem.h"
#include "common/rpc/connection_pool.h"

#define CIPHERS "TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256"

enum {
    REPLY_MAX = 256 << 20, /* the list of 100,000 disks is a fifth of this */
    POLL_MS = 50,
    HTTP_OK = 200,
    HTTP_UNAUTHORIZED = 401,
    BULK_BUFFER_BYTES = 512 << 10,
};

/* OpenSSL takes longer to parse a key than to shake hands with it, so that is done once. */
struct rpc_client {
    X509_STORE *trust;
    struct cs_identity *identity; /* or NULL */
    char *token_file;
    struct rpc_pool *pool;

    pthread_mutex_t lock; /* guards the rest */
    struct cs_secret token;
    X509 *certificate; /* this and the key are NULL with a token */
    EVP_PKEY *key;
    uint64_t renewals; /* of the identity, that these two have */
};

struct transfer {
    struct rpc_client *client;
    const char *address;
    char *pool_key;
    const struct rpc_bytes_call *bytes; /* or NULL */
    struct cs_secret token;
    bool distrusted;
    CURLM *multi;
    CURL *easy;
    struct curl_slist *headers;
    char *body;
    char *reply;
    size_t reply_size;
    size_t reply_capacity;
};

static void start_curl(void)
{
    curl_global_init(CURL_GLOBAL_DEFAULT);
}

struct rpc_client *rpc_client_new(const struct cs_credentials *credentials)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    struct rpc_client *client = cs_alloc(1, sizeof *client);

    pthread_once(&once, start_curl);
    client->trust = pem_trust(credentials->authorities);
    if (*credentials->certificate) {
        client->certificate = pem_certificate(credentials->certificate);
        client->key = pem_key(credentials->key);
    }
    client->identity = credentials->identity;
    client->token = credentials->token;
    client->token_file = cs_strdup(credentials->token_file);
    client->pool = rpc_pool_new();
    pthread_mutex_init(&client->lock, NULL);
    return client;
}

void rpc_client_free(struct rpc_client *client)
{
    if (!client)
        return;
    rpc_pool_free(client->pool);
    X509_STORE_free(client->trust);
    X509_free(client->certificate);
    EVP_PKEY_free(client->key);
    explicit_bzero(&client->token, sizeof client->token);
    pthread_mutex_destroy(&client->lock);
    free(client->token_file);
    free(client);
}

static struct cs_secret token_of(struct rpc_client *client)
{
    CS_LOCKED(&client->lock);

    return client->token;
}

/* Returns whether the file has another token than the one that was refused. */
static bool renew_token(struct rpc_client *client, const struct cs_secret *refused)
{
    struct cs_error the_refusal_stands;
    struct cs_secret token;

    if (!*client->token_file || cs_secret_load(client->token_file, &token, &the_refusal_stands) < 0 ||
        strcmp(token.text, refused->text) == 0)
        return false;

    CS_LOCKED(&client->lock);

    client->token = token;
    return true;
}

static void transfer_clear(struct transfer *transfer)
{
    if (transfer->multi && transfer->easy)
        curl_multi_remove_handle(transfer->multi, transfer->easy);
    curl_easy_cleanup(transfer->easy);
    if (transfer->multi)
        rpc_pool_put(transfer->client->pool, transfer->pool_key, transfer->multi);
    free(transfer->pool_key);
    curl_slist_free_all(transfer->headers);
    free(transfer->body);
    free(transfer->reply);
}

static size_t take_reply(const char *data, size_t one, size_t size, void *context)
{
    struct transfer *transfer = context;

    (void)one;
    if (size > REPLY_MAX - transfer->reply_size)
        return 0;
    if (transfer->reply_size + size > transfer->reply_capacity) {
        size_t needed = transfer->reply_size + size;
        curl_off_t announced = -1;

        curl_easy_getinfo(transfer->easy, CURLINFO_CONTENT_LENGTH_DOWNLOAD_T, &announced);
        transfer->reply_capacity =
            cs_min(announced >= (curl_off_t)needed ? (size_t)announced : 4 * needed, REPLY_MAX);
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

/* With `lock`. */
static void follow_renewal(struct rpc_client *client)
{
    struct cs_credentials renewed;

    if (!client->identity || client->identity->renewals == client->renewals)
        return;
    client->renewals = cs_identity_credentials(client->identity, &renewed);
    X509_free(client->certificate);
    EVP_PKEY_free(client->key);
    client->certificate = pem_certificate(renewed.certificate);
    client->key = pem_key(renewed.key);
}

static int verify_server(X509_STORE_CTX *check, void *identity)
{
    if (X509_verify_cert(check) != 1)
        return 0;

    struct cs_certificate certificate = cs_certificate_of(X509_STORE_CTX_get0_cert(check));

    if (!cs_identity_refuses(identity, &certificate))
        return 1;
    X509_STORE_CTX_set_error(check, X509_V_ERR_CERT_REVOKED);
    return 0;
}

/* Called for each new connection. The X509_STORE replaces whatever the system trusts. */
static CURLcode equip(CURL *easy, void *tls, void *context)
{
    struct rpc_client *client = context;
    CS_LOCKED(&client->lock);

    (void)easy;
    if (!client->trust)
        return CURLE_SSL_CACERT_BADFILE;
    SSL_CTX_set1_cert_store(tls, client->trust);
    SSL_CTX_set_mode(tls, SSL_MODE_NO_AUTO_CHAIN);
    SSL_CTX_set_cert_verify_callback(tls, verify_server, client->identity);
    follow_renewal(client);
    if (client->certificate && (SSL_CTX_use_certificate(tls, client->certificate) != 1 ||
                                SSL_CTX_use_PrivateKey(tls, client->key) != 1))
        return CURLE_SSL_CERTPROBLEM;
    return CURLE_OK;
}

/* Returns whether libcurl takes the options on which trust depends. */
static bool describe_tls(const struct transfer *transfer)
{
    CURL *easy = transfer->easy;

    curl_easy_setopt(easy, CURLOPT_CAINFO, NULL);
    curl_easy_setopt(easy, CURLOPT_CAPATH, NULL);
    curl_easy_setopt(easy, CURLOPT_CA_CACHE_TIMEOUT, 0L);
    curl_easy_setopt(easy, CURLOPT_TLS13_CIPHERS, CIPHERS);
    curl_easy_setopt(easy, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    return curl_easy_setopt(easy, CURLOPT_SSLVERSION, (long)CURL_SSLVERSION_TLSv1_3) == CURLE_OK &&
           curl_easy_setopt(easy, CURLOPT_SSL_CTX_FUNCTION, equip) == CURLE_OK &&
           curl_easy_setopt(easy, CURLOPT_SSL_CTX_DATA, transfer->client) == CURLE_OK;
}

static void describe_request(struct transfer *transfer, const struct rpc_call *call)
{
    CURL *easy = transfer->easy;
    CS_FREED char *url = cs_sprintf("https://%s%s", transfer->address, call->path);
    const char *keys = transfer->bytes ? transfer->bytes->keys : NULL;
    CS_FREED char *authorization = keys ? cs_sprintf("Authorization: %s", keys)
                                        : cs_sprintf("Authorization: Bearer %s", transfer->token.text);

    if (keys || *transfer->token.text)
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
    curl_easy_setopt(easy, CURLOPT_PROXY, ""); /* whatever the environment says */
    curl_easy_setopt(easy, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(easy, CURLOPT_OPENSOCKETFUNCTION, open_socket);
    curl_easy_setopt(easy, CURLOPT_WRITEFUNCTION, take_reply);
    curl_easy_setopt(easy, CURLOPT_WRITEDATA, transfer);
}

static int transfer_begin(struct transfer *transfer, const struct rpc_call *call, struct cs_error *error)
{
    const struct cs_identity *identity = transfer->client->identity;

    /* Connections from before a renewal or a revocation are not found again, and age out of the pool. */
    transfer->pool_key = cs_sprintf("%s %" PRIu64, transfer->address, identity ? identity->changes : 0);
    transfer->multi = rpc_pool_take(transfer->client->pool, transfer->pool_key);
    transfer->easy = curl_easy_init();
    transfer->token = token_of(transfer->client);
    if (!transfer->multi || !transfer->easy)
        return cs_fail(error, CS_FAILED, "cannot call %s: libcurl does not start", transfer->address);
    if (!describe_tls(transfer))
        return cs_fail(error, CS_UNSUPPORTED, "cannot call %s: this libcurl is not built on OpenSSL",
                       transfer->address);
    describe_request(transfer, call);
    if (curl_multi_add_handle(transfer->multi, transfer->easy) != CURLM_OK)
        return cs_fail(error, CS_FAILED, "cannot call %s: libcurl refuses the request", transfer->address);
    return 0;
}

/* libcurl checks the name itself once OpenSSL has accepted the chain, and records no verdict for that. */
static int distrust(struct transfer *transfer, struct cs_error *error)
{
    CS_FREED char *subject = cs_sprintf("the certificate of %s", transfer->address);
    long verdict = X509_V_OK;

    curl_easy_getinfo(transfer->easy, CURLINFO_SSL_VERIFYRESULT, &verdict);
    cs_certificate_refuse(error, subject,
                          verdict <= X509_V_ERR_UNSPECIFIED ? CS_CERTIFICATE_MISNAMED : pem_flaw(verdict));
    error->code = CS_UNAVAILABLE;
    transfer->distrusted = true;
    return -1;
}

static int explain(struct transfer *transfer, CURLcode result, struct cs_error *error)
{
    long number = 0;

    if (result == CURLE_PEER_FAILED_VERIFICATION)
        return distrust(transfer, error);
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
    CS_AUTO(transfer) probe = {.client = slow->client, .address = slow->address};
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

/* Returns whether the server has answered. */
static bool carry_out(struct transfer *transfer, const struct rpc_call *call, struct rpc_watch *watch,
                      struct cs_error *error)
{
    watch->answered =
        transfer_begin(transfer, call, error) == 0 && await_reply(transfer, call, watch, error) > 0;
    watch->distrusted = transfer->distrusted;
    return watch->answered;
}

static long status_of(const struct transfer *transfer)
{
    long status = 0;

    curl_easy_getinfo(transfer->easy, CURLINFO_RESPONSE_CODE, &status);
    return status;
}

static json_t *read_reply(const struct transfer *transfer, struct cs_error *error)
{
    json_auto_t *reply = json_loadb(transfer->reply, transfer->reply_size, 0, NULL);
    const char *code = NULL;
    const char *message = NULL;
    const char *hint = "";
    long status = status_of(transfer);

    if (status == HTTP_OK && json_is_object(reply))
        return json_incref(reply);
    if (json_unpack(reply, "{s:{s:s, s:s, s?s}}", "error", "code", &code, "message", &message, "hint",
                    &hint) < 0 ||
        cs_code_parse(code) == CS_OK) {
        cs_error_set(error, CS_FAILED, 0, "%s answered with HTTP status %ld, and not as coldstore does",
                     transfer->address, status);
        return cs_hint_null(error, "check the address in the configuration file");
    }
    cs_error_set(error, cs_code_parse(code), 0, "%s", message);
    return cs_hint_null(error, "%s", hint);
}

json_t *rpc_send_watched(struct rpc_client *client, const char *address, const struct rpc_call *call,
                         struct rpc_watch *watch, struct cs_error *error)
{
    for (bool first = true;; first = false) {
        CS_AUTO(transfer) transfer = {.client = client, .address = address};

        if (!carry_out(&transfer, call, watch, error))
            return NULL;
        if (!first || status_of(&transfer) != HTTP_UNAUTHORIZED || !renew_token(client, &transfer.token))
            return read_reply(&transfer, error);
    }
}

uint8_t *rpc_post_bytes(struct rpc_client *client, const char *address, const struct rpc_bytes_call *call,
                        struct rpc_watch *watch, size_t *reply_size, struct cs_error *error)
{
    CS_AUTO(transfer) transfer = {.client = client, .address = address, .bytes = call};
    struct rpc_call post = {.method = "POST", .path = call->path, .timeout_ms = call->timeout_ms};

    if (!carry_out(&transfer, &post, watch, error))
        return NULL;
    watch->unidentified = status_of(&transfer) == HTTP_UNAUTHORIZED;
    if (status_of(&transfer) != HTTP_OK || !transfer.reply) {
        read_reply(&transfer, error);
        return NULL;
    }

    uint8_t *reply = (uint8_t *)transfer.reply;

    *reply_size = transfer.reply_size;
    transfer.reply = NULL;
    return reply;
}

json_t *rpc_send(struct rpc_client *client, const char *address, const struct rpc_call *call,
                 struct cs_error *error)
{
    return rpc_send_watched(client, address, call, &(struct rpc_watch){0}, error);
}
