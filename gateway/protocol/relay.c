#include "gateway/protocol/relay.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/rpc/connection_pool.h"

enum {
    POLL_MS = 100,
    CONNECT_MS = 5000,
    STEP_BYTES = 256 << 10,
    NEVER_MS = 24 * 60 * 60 * 1000,
};

struct relay {
    struct relay_options options;
    CURLM *multi;
    CURL *easy;
    struct curl_slist *headers;
    int64_t progress_ms;
    bool paused;
    bool done;
    CURLcode result; /* once it is done */

    bool wants_body;
    struct span unsent;
    bool body_ended;

    struct s3_response response;
    bool answered;
    struct text_buffer received; /* of the response's body */
    size_t passed;               /* of that */
};

static size_t give_body(char *bytes, size_t one, size_t size, void *context)
{
    struct relay *relay = context;

    (void)one;
    relay->wants_body = true;
    size = cs_min(size, relay->unsent.size);
    if (size == 0) {
        relay->paused |= !relay->body_ended;
        return relay->body_ended ? 0 : CURL_READFUNC_PAUSE;
    }
    memcpy(bytes, relay->unsent.bytes, size);
    relay->unsent = (struct span){relay->unsent.bytes + size, relay->unsent.size - size};
    relay->progress_ms = cs_now_ms();
    return size;
}

static size_t take_header(const char *bytes, size_t one, size_t size, void *context)
{
    static const char *const of_connection[] = {"Connection", "Transfer-Encoding", "Date", "Server"};
    struct relay *relay = context;
    struct s3_response *response = &relay->response;
    CS_FREED char *line = cs_sprintf("%.*s", (int)size, bytes);
    char *rest = line;
    long status = 0;

    (void)one;
    line[strcspn(line, "\r\n")] = '\0';

    const char *name = list_next(&rest, ":");
    const char *value = list_next(&rest, "");

    if (!*name) {
        curl_easy_getinfo(relay->easy, CURLINFO_RESPONSE_CODE, &status);
        response->status = (unsigned)status;
        relay->answered = status >= 200;
    } else if (value && strcmp(name, "Content-Length") == 0) {
        number_decode(value, &response->length);
    } else if (value && word_index(name, of_connection, CS_COUNT(of_connection)) < 0) {
        pairs_add(&response->headers, name, value);
    }
    return size;
}

static size_t take_body(const char *bytes, size_t one, size_t size, void *context)
{
    struct relay *relay = context;

    (void)one;
    if (relay->received.size >= STEP_BYTES) {
        relay->paused = true;
        return CURL_WRITEFUNC_PAUSE;
    }
    text_buffer_add(&relay->received, bytes, size);
    return size;
}

/* Moves the transfer on until it has `reached` what is waited for. */
static int drive(struct relay *relay, bool (*reached)(const struct relay *relay), struct s3_error *error)
{
    const struct relay_options *options = &relay->options;
    int count = 0;

    relay->progress_ms = cs_now_ms();
    if (relay->paused && !relay->done) {
        relay->paused = false;
        curl_easy_pause(relay->easy, CURLPAUSE_CONT);
    }
    while (!reached(relay) && !relay->done) {
        curl_multi_perform(relay->multi, &count);

        const CURLMsg *message = curl_multi_info_read(relay->multi, &count);

        relay->done = message != NULL;
        if (message)
            relay->result = message->data.result;
        if (relay->done || reached(relay))
            break;

        int64_t silent_ms = cs_now_ms() - relay->progress_ms;

        if (silent_ms > options->silence_ms ||
            (silent_ms >= POLL_MS && !options->is_still_owner(options->context, &options->owner)))
            return s3_fail(error, S3_SLOW_DOWN, "the gateway %s, which had the store, does not answer",
                           options->owner.name);
        curl_multi_poll(relay->multi, NULL, 0, POLL_MS, NULL);
    }
    if (reached(relay))
        return 0;
    return s3_fail(error, S3_SLOW_DOWN, "the gateway %s, which has the store, cannot be reached: %s",
                   options->owner.name, curl_easy_strerror(relay->result));
}

bool relay_is_answered(const struct relay *relay)
{
    return relay->answered;
}

static bool is_opened(const struct relay *relay)
{
    return relay->answered || relay->wants_body;
}

static bool is_sent(const struct relay *relay)
{
    return relay->answered || relay->unsent.size == 0;
}

static bool is_readable(const struct relay *relay)
{
    return relay->received.size > 0 || (relay->done && relay->result == CURLE_OK);
}

static ssize_t read_body(void *source, char *bytes, size_t size)
{
    struct relay *relay = source;

    if (relay->passed == relay->received.size) {
        relay->passed = relay->received.size = 0;
        if (drive(relay, is_readable, &(struct s3_error){0}) < 0)
            return -1;
    }
    size = cs_min(size, relay->received.size - relay->passed);
    memcpy(bytes, text_buffer_string(&relay->received) + relay->passed, size);
    relay->passed += size;
    return (ssize_t)size;
}

static void add_header(struct relay *relay, const char *name, const char *value)
{
    CS_FREED char *line = *value ? cs_sprintf("%s: %s", name, value) : cs_sprintf("%s;", name);

    relay->headers = curl_slist_append(relay->headers, line);
}

/* The owner is always asked whether it wants the body, so that none of it is spent on one that is gone. */
static void describe_request(struct relay *relay, const struct s3_request *request)
{
    CURL *easy = relay->easy;

    foreach (const struct header *header, IN_ARRAY(request->headers, request->header_count))
        add_header(relay, header->name, header->value);
    add_header(relay, RELAYED_HEADER, relay->options.client);
    if (request->has_body) {
        if (!request_sent_header(request, "expect"))
            add_header(relay, "Expect", "100-continue");
        curl_easy_setopt(easy, CURLOPT_UPLOAD, 1L);
        curl_easy_setopt(easy, CURLOPT_INFILESIZE_LARGE,
                         request->has_length ? (curl_off_t)request->length : (curl_off_t)-1);
        curl_easy_setopt(easy, CURLOPT_EXPECT_100_TIMEOUT_MS, (long)NEVER_MS);
        curl_easy_setopt(easy, CURLOPT_UPLOAD_BUFFERSIZE, (long)STEP_BYTES);
    } else if (strcmp(request->method, "HEAD") == 0) {
        curl_easy_setopt(easy, CURLOPT_NOBODY, 1L);
    }
    curl_easy_setopt(easy, CURLOPT_CUSTOMREQUEST, request->method);
    curl_easy_setopt(easy, CURLOPT_REQUEST_TARGET, request->target);
    curl_easy_setopt(easy, CURLOPT_HTTPHEADER, relay->headers);
    curl_easy_setopt(easy, CURLOPT_READFUNCTION, give_body);
    curl_easy_setopt(easy, CURLOPT_READDATA, relay);
    curl_easy_setopt(easy, CURLOPT_HEADERFUNCTION, take_header);
    curl_easy_setopt(easy, CURLOPT_HEADERDATA, relay);
    curl_easy_setopt(easy, CURLOPT_WRITEFUNCTION, take_body);
    curl_easy_setopt(easy, CURLOPT_WRITEDATA, relay);
    curl_easy_setopt(easy, CURLOPT_BUFFERSIZE, (long)STEP_BYTES);
}

/* With TLS the owner is known by its public key, which the Master has told: a site's certificate need not
 * name the address at which gateways reach each other. */
static bool describe_owner(CURL *easy, const struct gateway_address *owner)
{
    curl_easy_setopt(easy, CURLOPT_URL, owner->peer_url);
    curl_easy_setopt(easy, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    curl_easy_setopt(easy, CURLOPT_PROXY, ""); /* whatever the environment says */
    curl_easy_setopt(easy, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(easy, CURLOPT_CONNECTTIMEOUT_MS, (long)CONNECT_MS);
    curl_easy_setopt(easy, CURLOPT_CAINFO, NULL);
    curl_easy_setopt(easy, CURLOPT_CAPATH, NULL);
    if (!*owner->pin)
        return curl_easy_setopt(easy, CURLOPT_PROTOCOLS_STR, "http") == CURLE_OK;
    curl_easy_setopt(easy, CURLOPT_SSL_VERIFYPEER, 0L);
    curl_easy_setopt(easy, CURLOPT_SSL_VERIFYHOST, 0L);
    return curl_easy_setopt(easy, CURLOPT_PROTOCOLS_STR, "https") == CURLE_OK &&
           curl_easy_setopt(easy, CURLOPT_PINNEDPUBLICKEY, owner->pin) == CURLE_OK;
}

static int begin(struct relay *relay, const struct s3_request *request, struct s3_error *error)
{
    const struct gateway_address *owner = &relay->options.owner;

    relay->multi = rpc_pool_take(relay->options.pool, owner->peer_url);
    relay->easy = curl_easy_init();
    if (!relay->multi || !relay->easy || !describe_owner(relay->easy, owner))
        return s3_fail(error, S3_INTERNAL_ERROR, "libcurl cannot call the gateway %s", owner->name);
    describe_request(relay, request);
    curl_multi_add_handle(relay->multi, relay->easy);
    if (drive(relay, is_opened, error) < 0)
        return -1;
    if (pairs_find(text_buffer_text(&relay->response.headers), NOT_OWNER_HEADER))
        return s3_fail(error, S3_SLOW_DOWN, "the gateway %s has not opened the store", owner->name);
    return 0;
}

struct relay *relay_open(const struct relay_options *options, const struct s3_request *request,
                         struct s3_error *error)
{
    struct relay *relay = cs_alloc(1, sizeof *relay);

    relay->options = *options;
    relay->response = (struct s3_response){.read = read_body, .source = relay, .length = LENGTH_UNKNOWN};
    if (begin(relay, request, error) == 0)
        return relay;
    relay_close(relay);
    return NULL;
}

int relay_send(struct relay *relay, struct span input, struct s3_error *error)
{
    relay->unsent = input;

    int result = drive(relay, is_sent, error);

    relay->unsent.size = 0;
    return result;
}

struct s3_response *relay_finish(struct relay *relay, struct s3_error *error)
{
    relay->body_ended = true;
    if (drive(relay, relay_is_answered, error) < 0)
        return NULL;
    if (relay->response.status == 204)
        relay->response.length = 0;
    return &relay->response;
}

void relay_close(struct relay *relay)
{
    if (!relay)
        return;
    if (relay->multi && relay->easy)
        curl_multi_remove_handle(relay->multi, relay->easy);
    curl_easy_cleanup(relay->easy);
    if (relay->multi)
        rpc_pool_put(relay->options.pool, relay->options.owner.peer_url, relay->multi);
    curl_slist_free_all(relay->headers);
    s3_response_clear(&relay->response);
    text_buffer_clear(&relay->received);
    free(relay);
}
