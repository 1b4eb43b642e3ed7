#include "common/rpc/caller.h"

#include <openssl/crypto.h>
#include <openssl/sha.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"

const char *const caller_role_names[ROLES + 1] = {"admin", "viewer", "service", "daemon", NULL};

const char *const caller_mode_names[] = {"full", "append-only", "read-only", NULL};

bool caller_reaches(const struct caller *caller, const char *service)
{
    for (size_t i = 0; i < caller->service_count; i++)
        if (strcmp(caller->services[i], service) == 0)
            return true;
    return caller->role != ROLE_SERVICE;
}

struct token_digest token_digest_of(const char *token)
{
    unsigned char bytes[SHA256_DIGEST_LENGTH];
    struct token_digest digest;

    if (!SHA256((const unsigned char *)token, strlen(token), bytes))
        abort(); /* OpenSSL is out of memory, and no other digest would be safe */
    for (size_t i = 0; i < sizeof bytes; i++)
        cs_format(digest.text + 2 * i, 3, "%02x", bytes[i]);
    return digest;
}

bool token_digest_equal(const struct token_digest *a, const struct token_digest *b)
{
    return CRYPTO_memcmp(a->text, b->text, sizeof a->text) == 0;
}

void cs_field_token_digest(struct cs_fields *fields, const char *key, enum cs_presence presence,
                           struct token_digest *digest)
{
    cs_field_text(fields, key, presence, digest->text, sizeof digest->text);
    if (json_is_string(json_object_get(fields->object, key)) &&
        strspn(digest->text, "0123456789abcdef") != sizeof digest->text - 1)
        cs_field_refuse(fields, key, "must be a token's SHA-256, as 64 hexadecimal digits in lower case");
}
