/* The first exchange of an iSCSI login (RFC 7143, 11.12 and 11.13), which is all that the portal speaks.
 * Pure. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "common/config.h"

enum {
    LOGIN_HEADER_BYTES = 48,
    LOGIN_DATA_MAX = 8192, /* until more is negotiated */
    LOGIN_REQUEST_MAX = LOGIN_HEADER_BYTES + 4 * 255 + LOGIN_DATA_MAX,
    LOGIN_RESPONSE_MAX = LOGIN_HEADER_BYTES + 32 + CS_ADDRESS_SIZE,
};

/* The class in the high byte, and the detail in the low. */
enum login_status {
    LOGIN_MOVED = 0x0101, /* temporarily, so that the initiator comes back here the next time */
    LOGIN_NOT_FOUND = 0x0203,
    LOGIN_BAD_VERSION = 0x0205,
    LOGIN_MISSING_PARAMETER = 0x0207,
    LOGIN_BAD_SESSION_TYPE = 0x0209,
    LOGIN_UNAVAILABLE = 0x0301,
};

/* The size of the whole request, or 0 if this header does not begin a login. */
size_t login_request_size(const uint8_t *header);

/* Returns LOGIN_MOVED if the request names a volume, and else why it is refused. */
enum login_status login_read(const uint8_t *request, struct cs_id *volume);

/* Returns its size. `portal` is only for LOGIN_MOVED. */
size_t login_respond(const uint8_t *request, enum login_status status, const char *portal, uint8_t *response);
