#include "gateway/protocol/request/request.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/base/quote.h"
#include "gateway/protocol/base/encoding.h"

#define TOKEN_CHARACTERS "abcdefghijklmnopqrstuvwxyz0123456789!#$%&'*+-.^_`|~"

void request_init(struct s3_request *request, const char *method, const char *target)
{
    *request = (struct s3_request){.target = cs_strdup(target)};
    CS_COPY(request->method, method);
}

static char *in_lower_case(const char *text)
{
    char *copy = cs_strdup(text);

    for (char *at = copy; *at; at++)
        *at = (char)tolower((unsigned char)*at);
    return copy;
}

bool header_value_is_sound(const char *value)
{
    for (; *value; value++)
        if (iscntrl((unsigned char)*value) && *value != '\t')
            return false;
    return true;
}

static int check_header(const char *name, const char *value, struct s3_error *error)
{
    if (!*name || name[strspn(name, TOKEN_CHARACTERS)])
        return s3_fail(error, S3_INVALID_ARGUMENT, "%s is not a header's name", cs_quote(name).text);
    if (!header_value_is_sound(value))
        return s3_fail(error, S3_INVALID_ARGUMENT, "the header %s holds a control character", name);
    return 0;
}

static struct header *find_header(const struct s3_request *request, const char *name)
{
    foreach (struct header *header, IN_ARRAY(request->headers, request->header_count))
        if (strcmp(header->name, name) == 0)
            return header;
    return NULL;
}

void request_add_header(struct s3_request *request, const char *name, const char *value)
{
    CS_FREED char *lower = in_lower_case(name);
    CS_FREED char *copy = cs_strdup(value);
    const char *trimmed = list_next(&(char *){copy}, "");
    struct header *header = find_header(request, lower);

    if (request->flaw.code || check_header(lower, trimmed, &request->flaw) < 0)
        return;
    request->header_bytes += strlen(name) + strlen(value) + strlen(": \r\n");
    if (request->header_count == HEADERS_MAX || request->header_bytes > HEADER_BYTES_MAX) {
        s3_error_set(&request->flaw, S3_HEADERS_TOO_LARGE, "a request may have %d headers, of %d KiB in all",
                     HEADERS_MAX, HEADER_BYTES_MAX >> 10);
    } else if (header) {
        CS_FREED char *earlier = header->value;

        header->value = cs_sprintf("%s,%s", earlier, trimmed);
    } else {
        *CS_APPEND(request->headers, request->header_count) =
            (struct header){cs_strdup(lower), cs_strdup(trimmed)};
    }
}

const char *request_sent_header(const struct s3_request *request, const char *name)
{
    const struct header *header = find_header(request, name);

    return header ? header->value : NULL;
}

const char *request_header(const struct s3_request *request, const char *name)
{
    const char *sent = request_sent_header(request, name);

    return sent ? sent : pairs_find(text_buffer_text(&request->hoisted), name);
}

const char *request_parameter(const struct s3_request *request, const char *name)
{
    return pairs_find(text_buffer_text(&request->parameters), name);
}

bool request_next_header(const struct s3_request *request, size_t *at, struct pair *header)
{
    size_t number = (*at)++;

    if (number < request->header_count) {
        *header = (struct pair){request->headers[number].name, request->headers[number].value};
        return true;
    }
    if (number == request->header_count)
        *header = (struct pair){0};
    return pairs_next(text_buffer_text(&request->hoisted), header);
}

int request_number(const char *name, const char *text, uint64_t *number, struct s3_error *error)
{
    if (text && !number_decode(text, number))
        return s3_fail(error, S3_INVALID_ARGUMENT, "%s must be a whole number, and is %s", name,
                       cs_quote(text).text);
    return 0;
}

bool request_is_true(const char *text)
{
    return text && strcasecmp(text, "true") == 0;
}

int object_key_check(const char *key, struct s3_error *error)
{
    if (strlen(key) > OBJECT_KEY_MAX)
        return s3_fail(error, S3_KEY_TOO_LONG, "an object's key may have %d bytes", OBJECT_KEY_MAX);
    return *key ? 0 : s3_fail(error, S3_INVALID_ARGUMENT, "an object's key may not be empty");
}

static int parse_framing(struct s3_request *request, struct s3_error *error)
{
    const char *coding = request_sent_header(request, "transfer-encoding");
    const char *length = request_sent_header(request, "content-length");

    request->has_body = coding || (length && length[strspn(length, "0")]);
    if (coding && strcasecmp(coding, "chunked") != 0)
        return s3_fail(error, S3_NOT_IMPLEMENTED, "the only Transfer-Encoding is chunked");
    if (request_number("Content-Length", length, &request->length, error) < 0)
        return -1;
    request->has_length = length && !coding;
    return 0;
}

static int hoist(struct s3_request *request, struct pair parameter, struct s3_error *error)
{
    static const char *const of_signature[] = {"x-amz-algorithm", "x-amz-credential", "x-amz-date",
                                               "x-amz-expires",   "x-amz-signature",  "x-amz-signedheaders"};
    CS_FREED char *name = in_lower_case(parameter.name);

    if (!has_prefix(name, "x-amz-") || word_index(name, of_signature, CS_COUNT(of_signature)) >= 0)
        return 0;
    if (check_header(name, parameter.value, error) < 0)
        return -1;

    const char *earlier = request_header(request, name);

    if (!earlier)
        pairs_add(&request->hoisted, name, parameter.value);
    else if (strcmp(earlier, parameter.value) != 0)
        return s3_fail(error, S3_INVALID_ARGUMENT, "%s is given twice, with different values", name);
    return 0;
}

static int parse_query(struct s3_request *request, const char *query, struct s3_error *error)
{
    if (!query_decode(query, &request->parameters))
        return s3_fail(error, S3_INVALID_URI, "the query is not percent-encoded UTF-8");
    if (pairs_count(text_buffer_text(&request->parameters)) > PARAMETERS_MAX)
        return s3_fail(error, S3_INVALID_URI, "a query may have %d parameters", PARAMETERS_MAX);
    for (struct pair parameter = {0}; pairs_next(text_buffer_text(&request->parameters), &parameter);) {
        if (request_parameter(request, parameter.name) != parameter.value)
            return s3_fail(error, S3_INVALID_ARGUMENT, "the parameter %s is given twice",
                           cs_quote(parameter.name).text);
        if (hoist(request, parameter, error) < 0)
            return -1;
    }
    return 0;
}

/* Of several domains that fit, the longest counts. */
static char *bucket_in_host(const char *header, const char *const *domains)
{
    CS_FREED char *host = in_lower_case(header ? header : "");
    size_t length = strcspn(host, ":");
    size_t longest = 0;

    host[length] = '\0';
    for (; *domains; domains++) {
        size_t size = strlen(*domains);

        if (strcmp(host, *domains) == 0)
            return NULL;
        if (size > longest && size + 1 < length && host[length - size - 1] == '.' &&
            strcmp(host + length - size, *domains) == 0)
            longest = size;
    }
    return longest ? cs_sprintf("%.*s", (int)(length - longest - 1), host) : NULL;
}

static int parse_path(struct s3_request *request, const char *const *domains, struct s3_error *error)
{
    request->path = cs_sprintf("%.*s", (int)strcspn(request->target, "?"), request->target);
    if (*request->path != '/' || !url_decode(request->path, URL_PATH))
        return s3_fail(error, S3_INVALID_URI, "the path must begin with / and be percent-encoded UTF-8");

    const char *rest = request->path + 1;

    request->bucket = bucket_in_host(request_sent_header(request, "host"), domains);
    if (!request->bucket && *rest) {
        size_t length = strcspn(rest, "/");

        request->bucket = cs_sprintf("%.*s", (int)length, rest);
        rest += length + (rest[length] == '/');
    }
    if (!*rest)
        return 0;
    request->key = rest;
    return object_key_check(rest, error);
}

int request_parse(struct s3_request *request, const char *const *domains, struct s3_error *error)
{
    const char *query = strchr(request->target, '?');

    if (request->flaw.code) {
        request->has_body = true; /* for all that is known */
        *error = request->flaw;
        return -1;
    }
    if (parse_framing(request, error) < 0)
        return -1;
    if (strlen(request->target) > TARGET_BYTES_MAX)
        return s3_fail(error, S3_INVALID_URI, "a URL may have %d KiB", TARGET_BYTES_MAX >> 10);
    if (!header_value_is_sound(request->target) || strpbrk(request->target, " \t"))
        return s3_fail(error, S3_INVALID_URI, "the URL holds a blank or a control character");
    if (parse_path(request, domains, error) < 0)
        return -1;
    return query ? parse_query(request, query + 1, error) : 0;
}

void s3_request_clear(struct s3_request *request)
{
    foreach (struct header *header, IN_ARRAY(request->headers, request->header_count)) {
        free(header->name);
        free(header->value);
    }
    free(request->headers);
    free(request->target);
    free(request->path);
    free(request->bucket);
    text_buffer_clear(&request->parameters);
    text_buffer_clear(&request->hoisted);
    *request = (struct s3_request){0};
}
