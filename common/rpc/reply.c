#include "common/rpc/reply.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/json/message.h"

unsigned http_status_of(enum cs_code code)
{
    switch (code) {
    case CS_INVALID:
        return MHD_HTTP_BAD_REQUEST;
    case CS_DENIED:
        return MHD_HTTP_FORBIDDEN;
    case CS_NOT_FOUND:
        return MHD_HTTP_NOT_FOUND;
    case CS_EXISTS:
    case CS_BUSY:
    case CS_STALE:
        return MHD_HTTP_CONFLICT;
    case CS_FULL:
        return MHD_HTTP_INSUFFICIENT_STORAGE;
    case CS_UNAVAILABLE:
        return MHD_HTTP_SERVICE_UNAVAILABLE;
    case CS_UNSUPPORTED:
        return MHD_HTTP_NOT_IMPLEMENTED;
    default:
        return MHD_HTTP_INTERNAL_SERVER_ERROR;
    }
}

/* No cookie or certificate of a browser's lets it in, so it does not matter whose page shows a token. */
static void add_page_headers(const struct rpc_service *service, const char *type,
                             struct MHD_Response *response)
{
    bool is_page = strncmp(type, "text/html", strlen("text/html")) == 0;
    CS_FREED char *origins =
        is_page && service->page_origins ? service->page_origins(service->context) : NULL;
    CS_FREED char *policy =
        cs_sprintf("default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
                   "connect-src 'self'%s%s; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
                   origins && *origins ? " " : "", origins ? origins : "");

    MHD_add_response_header(response, "Content-Security-Policy", policy);
    if (!service->page_origins || strcmp(type, "application/json") != 0)
        return;
    MHD_add_response_header(response, "Access-Control-Allow-Origin", "*");
    MHD_add_response_header(response, "Access-Control-Allow-Headers", "Authorization");
    MHD_add_response_header(response, "Access-Control-Max-Age", "600");
}

enum MHD_Result send_bytes(struct recipient to, unsigned status, const char *type, void *bytes, size_t size)
{
    struct MHD_Response *response = MHD_create_response_from_buffer(size, bytes, MHD_RESPMEM_MUST_FREE);

    if (!response) {
        free(bytes);
        return MHD_NO;
    }
    MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE, type);
    MHD_add_response_header(response, "X-Content-Type-Options", "nosniff");
    MHD_add_response_header(response, MHD_HTTP_HEADER_CACHE_CONTROL, "no-store");
    add_page_headers(to.service, type, response);
    if (status == MHD_HTTP_UNAUTHORIZED)
        MHD_add_response_header(response, MHD_HTTP_HEADER_WWW_AUTHENTICATE, "Bearer");
    if (status == MHD_HTTP_TOO_MANY_REQUESTS)
        MHD_add_response_header(response, MHD_HTTP_HEADER_RETRY_AFTER, "1");

    enum MHD_Result result = MHD_queue_response(to.connection, status, response);

    MHD_destroy_response(response);
    return result;
}

enum MHD_Result send_json(struct recipient to, unsigned status, const json_t *json)
{
    char *text = json_dumps(json, JSON_COMPACT);

    return text ? send_bytes(to, status, "application/json", text, strlen(text)) : MHD_NO;
}

enum MHD_Result send_refusal(struct recipient to, unsigned status, const struct cs_error *error)
{
    json_auto_t *json = json_pack("{s:{s:s, s:o, s:o}}", "error", "code", cs_code_name(error->code),
                                  "message", cs_json_text(error->message), "hint", cs_json_text(error->hint));

    return send_json(to, status, json);
}

enum MHD_Result send_error(struct recipient to, const struct cs_error *error)
{
    return send_refusal(to, http_status_of(error->code), error);
}
