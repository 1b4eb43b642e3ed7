#include "master/notify/channel.h"

#include <arpa/inet.h>
#include <curl/curl.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/json/message.h"

#define DEFAULT_SMTP "smtp://localhost:25"

/* Empty if the URL is none, or lacks the part. The caller frees it. */
static char *part_of(const char *url, CURLUPart part, bool without_password)
{
    CURLU *parsed = curl_url();
    char *found = NULL;

    if (curl_url_set(parsed, CURLUPART_URL, url, 0) == CURLUE_OK &&
        (!without_password || curl_url_set(parsed, CURLUPART_PASSWORD, NULL, 0) == CURLUE_OK))
        curl_url_get(parsed, part, &found, 0);

    char *text = cs_strdup(found ? found : "");

    curl_free(found);
    curl_url_cleanup(parsed);
    return text;
}

/* The scheme may have an "s" after it. */
static void check_url(struct cs_fields *fields, const char *key, const char *url, const char *scheme)
{
    CS_FREED char *given = part_of(url, CURLUPART_SCHEME, false);
    CS_FREED char *secure = cs_sprintf("%ss", scheme);

    if (strcmp(given, scheme) != 0 && strcmp(given, secure) != 0)
        cs_field_refuse(fields, key, "must be a URL that begins with %s:// or %s://", scheme, secure);
}

/* It goes into a command and a header as it is. */
static void check_address(struct cs_fields *fields, const char *key, const char *address)
{
    static const char allowed[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.!#$%&'*+/=?^_`{|}~-";
    size_t local = strspn(address, allowed);

    if (local == 0 || address[local] != '@' || !address[local + 1] ||
        address[local + 1 + strspn(address + local + 1, allowed)])
        cs_field_refuse(fields, key, "must be one mail address in ASCII, such as ops@example.org");
}

static void complete_mail(struct cs_fields *fields, struct channel *channel)
{
    CS_FREED char *given = cs_strdup(*channel->smtp ? channel->smtp : DEFAULT_SMTP);

    check_address(fields, "mail", channel->mail);
    if (!cs_format(channel->smtp, sizeof channel->smtp, "%s%s", strstr(given, "://") ? "" : "smtp://", given))
        cs_field_refuse(fields, "smtp", "is too long");
    check_url(fields, "smtp", channel->smtp, "smtp");
    if (!*channel->from && !fields->failed)
        cs_format(channel->from, sizeof channel->from, "coldstore%s", strchr(channel->mail, '@'));
    check_address(fields, "from", channel->from);
}

int channel_from_json(const json_t *json, struct channel *channel, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(json, error);

    *channel = (struct channel){0};
    cs_field_name(&fields, "name", CS_REQUIRED, channel->name);
    cs_field_text(&fields, "webhook", CS_OPTIONAL, channel->webhook, sizeof channel->webhook);
    cs_field_text(&fields, "mail", CS_OPTIONAL, channel->mail, sizeof channel->mail);
    cs_field_text(&fields, "smtp", CS_OPTIONAL, channel->smtp, sizeof channel->smtp);
    cs_field_text(&fields, "from", CS_OPTIONAL, channel->from, sizeof channel->from);
    cs_field_text(&fields, "credentials", CS_OPTIONAL, channel->credentials, sizeof channel->credentials);
    cs_field_u64(&fields, "sent", CS_OPTIONAL, &channel->sent);
    if (!*channel->webhook == !*channel->mail)
        cs_field_refuse(&fields, "webhook", "or \"mail\" is needed, but not both");
    else if (*channel->mail)
        complete_mail(&fields, channel);
    else if (*channel->smtp || *channel->from)
        cs_field_refuse(&fields, *channel->smtp ? "smtp" : "from", "goes only with \"mail\"");
    else
        check_url(&fields, "webhook", channel->webhook, "http");
    if (*channel->credentials &&
        (!strchr(channel->credentials, ':') || strpbrk(channel->credentials, "\r\n")))
        cs_field_refuse(&fields, "credentials", "must be one line of USER:PASSWORD");
    return cs_fields_done(&fields);
}

json_t *channel_to_json(const struct channel *channel)
{
    return json_pack("{s:s, s:s, s:s, s:s, s:s, s:s, s:o}", "name", channel->name, "webhook",
                     channel->webhook, "mail", channel->mail, "smtp", channel->smtp, "from", channel->from,
                     "credentials", channel->credentials, "sent", cs_json_u64(channel->sent));
}

json_t *view_channel(const struct channel *channel)
{
    CS_FREED char *webhook = part_of(channel->webhook, CURLUPART_URL, true);
    CS_FREED char *smtp = part_of(channel->smtp, CURLUPART_URL, true);

    return json_pack("{s:s, s:o, s:s, s:o, s:s}", "name", channel->name, "webhook", cs_json_text(webhook),
                     "mail", channel->mail, "smtp", cs_json_text(smtp), "from", channel->from);
}

bool channel_is_local(const struct channel *channel)
{
    CS_FREED char *host = part_of(*channel->mail ? channel->smtp : channel->webhook, CURLUPART_HOST, false);
    struct in_addr address;

    return strcmp(host, "localhost") == 0 || strcmp(host, "[::1]") == 0 ||
           (inet_pton(AF_INET, host, &address) == 1 && ntohl(address.s_addr) >> 24 == IN_LOOPBACKNET);
}
