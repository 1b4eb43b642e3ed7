#include "master/notify/delivery.h"

#include <curl/curl.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "master/notify/message.h"

enum {
    TIMEOUT_MS = 10000
};

struct delivery {
    CURL *easy;
    struct curl_slist *list; /* headers, or the recipient */
    char *payload;
    size_t sent;
};

static void delivery_clear(struct delivery *delivery)
{
    curl_easy_cleanup(delivery->easy);
    curl_slist_free_all(delivery->list);
    free(delivery->payload);
}

static size_t give_payload(char *buffer, size_t size, size_t count, void *context)
{
    struct delivery *delivery = context;
    size_t length = strnlen(delivery->payload + delivery->sent, size * count);

    memcpy(buffer, delivery->payload + delivery->sent, length);
    delivery->sent += length;
    return length;
}

static size_t ignore_reply(const char *bytes, size_t size, size_t count, void *context)
{
    (void)bytes, (void)context;
    return size * count;
}

static int is_cancelled(void *cancelled, curl_off_t a, curl_off_t b, curl_off_t c, curl_off_t d)
{
    (void)a, (void)b, (void)c, (void)d;
    return *(const atomic_bool *)cancelled;
}

static void prepare_webhook(struct delivery *delivery, const struct channel *channel, const json_t *message)
{
    delivery->payload = json_dumps(message, JSON_COMPACT);
    delivery->list = curl_slist_append(curl_slist_append(NULL, "Content-Type: application/json"), "Expect:");
    curl_easy_setopt(delivery->easy, CURLOPT_URL, channel->webhook);
    curl_easy_setopt(delivery->easy, CURLOPT_PROTOCOLS_STR, "http,https");
    curl_easy_setopt(delivery->easy, CURLOPT_USERAGENT, "coldstore/" CS_VERSION);
    curl_easy_setopt(delivery->easy, CURLOPT_HTTPHEADER, delivery->list);
    curl_easy_setopt(delivery->easy, CURLOPT_POSTFIELDS, delivery->payload);
}

/* A password leaves the machine only under TLS. A server on the machine seldom has a certificate for
 * "localhost". */
static void prepare_mail(struct delivery *delivery, const struct channel *channel, const json_t *message)
{
    bool has_password = *channel->credentials || strchr(channel->smtp, '@');

    delivery->payload = message_as_mail(message, channel);
    delivery->list = curl_slist_append(NULL, channel->mail);
    curl_easy_setopt(delivery->easy, CURLOPT_URL, channel->smtp);
    curl_easy_setopt(delivery->easy, CURLOPT_PROTOCOLS_STR, "smtp,smtps");
    curl_easy_setopt(delivery->easy, CURLOPT_USE_SSL,
                     (long)(channel_is_local(channel) ? CURLUSESSL_NONE
                            : has_password            ? CURLUSESSL_ALL
                                                      : CURLUSESSL_TRY));
    curl_easy_setopt(delivery->easy, CURLOPT_MAIL_FROM, channel->from);
    curl_easy_setopt(delivery->easy, CURLOPT_MAIL_RCPT, delivery->list);
    curl_easy_setopt(delivery->easy, CURLOPT_UPLOAD, 1L);
    curl_easy_setopt(delivery->easy, CURLOPT_READFUNCTION, give_payload);
    curl_easy_setopt(delivery->easy, CURLOPT_READDATA, delivery);
}

int deliver_message(const struct channel *channel, const json_t *message, const atomic_bool *cancelled,
                    struct cs_error *error)
{
    CS_AUTO(delivery) delivery = {.easy = curl_easy_init()};
    const char *server = *channel->mail ? "mail server" : "webhook";
    long status = 0;

    if (!delivery.easy)
        return cs_fail(error, CS_FAILED, "libcurl cannot start");
    (*channel->mail ? prepare_mail : prepare_webhook)(&delivery, channel, message);
    if (*channel->credentials)
        curl_easy_setopt(delivery.easy, CURLOPT_USERPWD, channel->credentials);
    if (*channel->mail || channel_is_local(channel))
        curl_easy_setopt(delivery.easy, CURLOPT_PROXY, "");
    curl_easy_setopt(delivery.easy, CURLOPT_TIMEOUT_MS, (long)TIMEOUT_MS);
    curl_easy_setopt(delivery.easy, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(delivery.easy, CURLOPT_WRITEFUNCTION, ignore_reply);
    curl_easy_setopt(delivery.easy, CURLOPT_XFERINFOFUNCTION, is_cancelled);
    curl_easy_setopt(delivery.easy, CURLOPT_XFERINFODATA, cancelled);
    curl_easy_setopt(delivery.easy, CURLOPT_NOPROGRESS, 0L);

    CURLcode result = curl_easy_perform(delivery.easy);

    curl_easy_getinfo(delivery.easy, CURLINFO_RESPONSE_CODE, &status);
    if (result == CURLE_OK && (*channel->mail || status / 100 == 2))
        return 0;
    if (status >= 300 && status != 354)
        cs_error_set(error, CS_FAILED, 0, "cannot notify %s: its %s answers with status %ld", channel->name,
                     server, status);
    else
        cs_error_set(error, CS_FAILED, 0, "cannot notify %s by its %s: %s", channel->name, server,
                     curl_easy_strerror(result));
    return cs_hint(error,
                   "check its address (coldstore notify list), and that the active Master can reach it");
}
