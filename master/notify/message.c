#include "master/notify/message.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "common/base/memory.h"
#include "common/json/message.h"

enum {
    MESSAGE_VERSION = 1,
    SUBJECT_MAX = 160,
    LINE_MAX_BYTES = 900, /* SMTP allows 998 */
};

static const char *text_of(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));

    return text ? text : "";
}

static char *summary_of(const json_t *news)
{
    const json_t *fresh = json_object_get(news, "new");
    const json_t *resolved = json_object_get(news, "resolved");
    size_t count = json_array_size(fresh) + json_array_size(resolved);
    const json_t *first = json_array_get(json_array_size(fresh) ? fresh : resolved, 0);
    CS_FREED char *more = count > 1 ? cs_sprintf(" (and %zu more)", count - 1) : cs_strdup("");

    if (!first)
        return cs_strdup("coldstore: this is a test");
    return cs_sprintf("coldstore: %s%.*s%s", json_array_size(fresh) ? "" : "resolved: ", SUBJECT_MAX,
                      text_of(first, "what"), more);
}

static FILE *open_text(char **text, size_t *size)
{
    FILE *out = open_memstream(text, size);

    if (!out)
        abort();
    return out;
}

static char *body_of(const json_t *message)
{
    char *text = NULL;
    size_t size = 0;
    FILE *out = open_text(&text, &size);

    if (json_is_true(json_object_get(message, "test")))
        fputs("This is a test. Problems and their ends will be sent here.\n\n", out);
    foreach (const json_t *problem, IN_JSON(json_object_get(message, "new")))
        fprintf(out, "Problem: %s\nWhat to do: %s\n\n", text_of(problem, "what"), text_of(problem, "action"));
    foreach (const json_t *problem, IN_JSON(json_object_get(message, "resolved")))
        fprintf(out, "Resolved: %s\nNow: %s\n\n", text_of(problem, "what"), text_of(problem, "outcome"));
    fprintf(out, "The health of cluster %s is %s, says Master %s.\n", text_of(message, "cluster"),
            text_of(message, "health"), text_of(message, "master"));
    fclose(out);
    return text;
}

json_t *message_compose(json_t *news, const struct master_config *config, const char *health, uint64_t number,
                        uint64_t time)
{
    struct cs_id id = cs_id_random();
    CS_FREED char *summary = summary_of(news);
    json_t *message =
        json_pack("{s:i, s:o, s:o, s:o, s:b, s:o, s:s, s:s, s:o}", "version", MESSAGE_VERSION, "id",
                  cs_json_id(&id), "number", cs_json_u64(number), "time", cs_json_u64(time), "test",
                  number == 0, "cluster", cs_json_id(&config->cluster), "master", config->name, "health",
                  health, "summary", cs_json_text(summary));

    json_object_update_new(message, news);

    CS_FREED char *body = body_of(message);

    json_object_set_new(message, "text", cs_json_text(body));
    return message;
}

/* A path in a problem can hold anything, so a header gets only what is printable ASCII. */
static void put_subject(FILE *out, const char *text)
{
    fputs("Subject: ", out);
    for (; *text; text++)
        fputc(*text >= ' ' && *text <= '~' ? *text : '?', out);
    fputs("\r\n", out);
}

/* libcurl doubles the dot that begins a line. */
static void put_body(FILE *out, const char *text)
{
    for (size_t column = 0; *text; text++) {
        bool continues_character = ((unsigned char)*text & 0xc0) == 0x80;

        if (*text == '\n' || (column >= LINE_MAX_BYTES && !continues_character)) {
            fputs("\r\n", out);
            column = 0;
        }
        if (*text != '\n') {
            fputc((unsigned char)*text < ' ' ? '?' : *text, out);
            column++;
        }
    }
}

char *message_as_mail(const json_t *message, const struct channel *channel)
{
    time_t seconds = (time_t)json_integer_value(json_object_get(message, "time"));
    char date[64] = "";
    struct tm parts;
    char *text = NULL;
    size_t size = 0;
    FILE *out = open_text(&text, &size);

    if (gmtime_r(&seconds, &parts))
        strftime(date, sizeof date, "%a, %d %b %Y %H:%M:%S +0000", &parts);
    fprintf(out, "Date: %s\r\nFrom: coldstore <%s>\r\nTo: <%s>\r\nMessage-ID: <%s.%s@coldstore>\r\n", date,
            channel->from, channel->mail, text_of(message, "id"), channel->name);
    put_subject(out, text_of(message, "summary"));
    fputs("Auto-Submitted: auto-generated\r\nMIME-Version: 1.0\r\nContent-Type: text/plain; charset=utf-8\r\n"
          "Content-Transfer-Encoding: 8bit\r\n\r\n",
          out);
    put_body(out, text_of(message, "text"));
    fclose(out);
    return text;
}
