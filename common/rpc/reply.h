/* For server.c: sends the reply to one request. */
#pragma once

#include <microhttpd.h>

#include "common/rpc/server.h"

struct recipient {
    const struct rpc_service *service;
    struct MHD_Connection *connection;
};

unsigned http_status_of(enum cs_code code);

/* Takes over the bytes. */
enum MHD_Result send_bytes(struct recipient to, unsigned status, const char *type, void *bytes, size_t size);
enum MHD_Result send_json(struct recipient to, unsigned status, const json_t *json);
enum MHD_Result send_refusal(struct recipient to, unsigned status, const struct cs_error *error);
enum MHD_Result send_error(struct recipient to, const struct cs_error *error);
