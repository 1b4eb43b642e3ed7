#include "master/portal/login.h"

#include <string.h>
#include <strings.h>

#include "common/memory.h"

/* Offsets in the header. */
enum {
    AT_OPCODE = 0,
    AT_FLAGS = 1,
    AT_LOWEST_VERSION = 3,
    AT_EXTRA_WORDS = 4,
    AT_DATA_LENGTH = 5,
    AT_SESSION = 8, /* the ISID, the TSIH and the task's tag */
    AT_OWN_NUMBER = 24,
    AT_EXPECTED_NUMBER = 28,
    AT_HIGHEST_NUMBER = 32,
    AT_STATUS = 36,
};

enum {
    OPCODE_MASK = 0x3f,
    OPCODE_REQUEST = 0x03,
    OPCODE_RESPONSE = 0x23,
    FLAG_TRANSIT = 0x80,
    FLAG_CONTINUE = 0x40,
    STAGE_MASK = 0x0c,
    SESSION_BYTES = 12,
    NUMBER_BYTES = 4,
    VALUE_SIZE = 224, /* of an iSCSI name, with the terminator */
};

static size_t data_length(const uint8_t *header)
{
    return (size_t)header[AT_DATA_LENGTH] << 16 | (size_t)header[AT_DATA_LENGTH + 1] << 8 |
           header[AT_DATA_LENGTH + 2];
}

static void set_data_length(uint8_t *header, size_t length)
{
    header[AT_DATA_LENGTH] = (uint8_t)(length >> 16);
    header[AT_DATA_LENGTH + 1] = (uint8_t)(length >> 8);
    header[AT_DATA_LENGTH + 2] = (uint8_t)length;
}

static size_t data_start(const uint8_t *header)
{
    return LOGIN_HEADER_BYTES + 4 * (size_t)header[AT_EXTRA_WORDS];
}

size_t login_request_size(const uint8_t *header)
{
    if ((header[AT_OPCODE] & OPCODE_MASK) != OPCODE_REQUEST || data_length(header) > LOGIN_DATA_MAX)
        return 0;
    return data_start(header) + cs_round_up(data_length(header), 4);
}

bool login_join(uint8_t *request, const uint8_t *next)
{
    size_t held = data_length(request);

    if (held + data_length(next) > LOGIN_DATA_MAX)
        return false;
    memmove(request + LOGIN_HEADER_BYTES, request + data_start(request), held);
    memcpy(request + LOGIN_HEADER_BYTES + held, next + data_start(next), data_length(next));
    memcpy(request, next, LOGIN_HEADER_BYTES);
    request[AT_EXTRA_WORDS] = 0;
    set_data_length(request, held + data_length(next));
    return true;
}

/* `key` ends with its '='. A value that is too long is cut. */
static bool find_value(const uint8_t *request, const char *key, char *value)
{
    const char *text = (const char *)request + data_start(request);
    size_t size = data_length(request);

    for (size_t at = 0, length; at < size; at += length + 1) {
        length = strnlen(text + at, size - at);
        if (length >= strlen(key) && memcmp(text + at, key, strlen(key)) == 0) {
            cs_format(value, VALUE_SIZE, "%.*s", (int)(length - strlen(key)), text + at + strlen(key));
            return true;
        }
    }
    return false;
}

enum login_status login_read(const uint8_t *request, struct cs_id *volume)
{
    char value[VALUE_SIZE];

    if (request[AT_LOWEST_VERSION] != 0)
        return LOGIN_BAD_VERSION;
    if (request[AT_FLAGS] & FLAG_CONTINUE)
        return request[AT_FLAGS] & FLAG_TRANSIT ? LOGIN_MALFORMED : LOGIN_GO_ON;
    if (find_value(request, "SessionType=", value) && strcmp(value, "Normal") != 0)
        return LOGIN_BAD_SESSION_TYPE;
    if (!find_value(request, "TargetName=", value))
        return LOGIN_MISSING_PARAMETER;
    return strncasecmp(value, CS_TARGET_PREFIX, strlen(CS_TARGET_PREFIX)) == 0 &&
                   cs_id_parse(value + strlen(CS_TARGET_PREFIX), volume)
               ? LOGIN_MOVED
               : LOGIN_NOT_FOUND;
}

size_t login_respond(const uint8_t *request, enum login_status status, const char *portal, uint8_t *response)
{
    char *text = (char *)response + LOGIN_HEADER_BYTES;
    size_t length = 0;

    memset(response, 0, LOGIN_RESPONSE_MAX);
    if (status == LOGIN_MOVED) {
        cs_format(text, LOGIN_RESPONSE_MAX - LOGIN_HEADER_BYTES - 4, "TargetAddress=%s,1", portal);
        length = strlen(text) + 1;
    }
    response[AT_OPCODE] = OPCODE_RESPONSE;
    response[AT_FLAGS] = request[AT_FLAGS] & STAGE_MASK;
    set_data_length(response, length);
    memcpy(response + AT_SESSION, request + AT_SESSION, SESSION_BYTES);
    memcpy(response + AT_OWN_NUMBER, request + AT_EXPECTED_NUMBER, NUMBER_BYTES);
    memcpy(response + AT_EXPECTED_NUMBER, request + AT_OWN_NUMBER, NUMBER_BYTES);
    memcpy(response + AT_HIGHEST_NUMBER, request + AT_OWN_NUMBER, NUMBER_BYTES);
    response[AT_STATUS] = (uint8_t)(status >> 8);
    response[AT_STATUS + 1] = (uint8_t)status;
    return LOGIN_HEADER_BYTES + cs_round_up(length, 4);
}
