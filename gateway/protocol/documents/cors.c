#include "gateway/protocol/documents/cors.h"

#include <inttypes.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/base/quote.h"
#include "gateway/protocol/base/encoding.h"

enum {
    EXPOSED_BYTES_MAX = 8 << 10
};

static int check_entry(const struct xml_element *entry, struct s3_error *error)
{
    static const char *const methods[] = {"GET", "HEAD", "PUT", "POST", "DELETE"};
    const char *star = strchr(entry->text, '*');

    if (entry->first)
        return s3_fail(error, S3_MALFORMED_XML, "%s must be text", entry->name);
    if (strcmp(entry->name, "ID") == 0 || strcmp(entry->name, "MaxAgeSeconds") == 0)
        return 0;
    if (strcmp(entry->name, "AllowedMethod") == 0 && word_index(entry->text, methods, CS_COUNT(methods)) < 0)
        return s3_fail(error, S3_INVALID_REQUEST, "CORS cannot allow the method %s",
                       cs_quote(entry->text).text);
    if (!*entry->text || strpbrk(entry->text, " \t\r\n") || (star && strchr(star + 1, '*')))
        return s3_fail(error, S3_INVALID_REQUEST, "%s must be one word, with one * at most", entry->name);
    return 0;
}

static void join(const struct xml_element *rule, const char *name, struct text_buffer *list)
{
    for (const struct xml_element *entry = xml_child(rule, name); entry; entry = xml_next(entry))
        if (!strstr(text_buffer_string(list), entry->text) || strcmp(name, "AllowedMethod") != 0)
            text_buffer_printf(list, "%s%s", list->size ? ", " : "", entry->text);
}

static int check_rule(const struct xml_element *rule, struct s3_error *error)
{
    CS_AUTO(text_buffer) exposed = {0};
    int64_t seconds = 0;

    if (xml_expect(rule, NULL,
                   "ID AllowedOrigin*! AllowedMethod*! AllowedHeader* ExposeHeader* MaxAgeSeconds",
                   error) < 0 ||
        xml_number(rule, "MaxAgeSeconds", &seconds, error) < 0)
        return -1;
    if (seconds < 0)
        return s3_fail(error, S3_INVALID_REQUEST, "MaxAgeSeconds cannot be negative");
    for (const struct xml_element *entry = rule->first; entry; entry = entry->next)
        if (check_entry(entry, error) < 0)
            return -1;
    join(rule, "ExposeHeader", &exposed);
    if (exposed.size > EXPOSED_BYTES_MAX)
        return s3_fail(error, S3_INVALID_REQUEST, "a rule can expose %d KiB of names",
                       EXPOSED_BYTES_MAX >> 10);
    return 0;
}

int cors_from_document(const struct xml_element *root, struct text_buffer *kept, struct s3_error *error)
{
    if (xml_expect(root, "CORSConfiguration", "CORSRule*!", error) < 0)
        return -1;
    for (const struct xml_element *rule = root->first; rule; rule = rule->next)
        if (check_rule(rule, error) < 0)
            return -1;
    xml_begin(kept, root->name);
    xml_add_content(kept, root);
    xml_close(kept, root->name);
    if (xml_count(root, "CORSRule") > CORS_RULES_MAX || kept->size > CORS_BYTES_MAX)
        return s3_fail(error, S3_INVALID_REQUEST, "a bucket can have %d CORS rules, of %d KiB in all",
                       CORS_RULES_MAX, CORS_BYTES_MAX >> 10);
    return 0;
}

typedef int comparison(const char *a, const char *b, size_t size);

static bool matches(const char *pattern, const char *text, comparison *compare)
{
    size_t before = strcspn(pattern, "*");
    size_t length = strlen(text);

    if (!pattern[before])
        return compare(pattern, text, before + 1) == 0;

    size_t after = strlen(pattern + before + 1);

    return length >= before + after && compare(pattern, text, before) == 0 &&
           compare(pattern + before + 1, text + length - after, after) == 0;
}

/* Returns the pattern that fits, or NULL. */
static const char *find_pattern(const struct xml_element *rule, const char *name, const char *text,
                                comparison *compare)
{
    for (const struct xml_element *entry = xml_child(rule, name); entry; entry = xml_next(entry))
        if (matches(entry->text, text, compare))
            return entry->text;
    return NULL;
}

static bool allows_headers(const struct xml_element *rule, const char *list)
{
    CS_FREED char *copy = cs_strdup(list ? list : "");
    char *rest = copy;

    for (const char *header; (header = list_next(&rest, ","));)
        if (*header && !find_pattern(rule, "AllowedHeader", header, strncasecmp))
            return false;
    return true;
}

static void add_answer(const struct xml_element *rule, const struct cors_question *question, bool for_all,
                       struct text_buffer *headers)
{
    CS_AUTO(text_buffer) methods = {0};
    CS_AUTO(text_buffer) exposed = {0};
    int64_t seconds = -1;
    char text[24];

    join(rule, "AllowedMethod", &methods);
    join(rule, "ExposeHeader", &exposed);
    pairs_add(headers, "Access-Control-Allow-Origin", for_all ? "*" : question->origin);
    pairs_add(headers, "Access-Control-Allow-Methods", text_buffer_string(&methods));
    if (!for_all)
        pairs_add(headers, "Access-Control-Allow-Credentials", "true");
    if (question->headers && *question->headers)
        pairs_add(headers, "Access-Control-Allow-Headers", question->headers);
    if (exposed.size > 0)
        pairs_add(headers, "Access-Control-Expose-Headers", exposed.bytes);
    if (xml_number(rule, "MaxAgeSeconds", &seconds, &(struct s3_error){0}) == 0 && seconds >= 0) {
        cs_format(text, sizeof text, "%" PRId64, seconds);
        pairs_add(headers, "Access-Control-Max-Age", text);
    }
}

bool cors_answer(struct text kept, const struct cors_question *question, struct text_buffer *headers)
{
    CS_AUTO(xml_document) document = {0};

    if (xml_parse(kept, &document, &(struct s3_error){0}) < 0)
        return false;
    for (const struct xml_element *rule = document.root->first; rule; rule = rule->next) {
        const char *origin = find_pattern(rule, "AllowedOrigin", question->origin, strncmp);

        if (origin && find_pattern(rule, "AllowedMethod", question->method, strncmp) &&
            allows_headers(rule, question->headers)) {
            add_answer(rule, question, strcmp(origin, "*") == 0, headers);
            return true;
        }
    }
    return false;
}
