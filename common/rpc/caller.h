/* Who makes a request, and the digest by which a server knows a token. */
#pragma once

#include <stdbool.h>

#include "common/base/name.h"
#include "common/config/certificate.h"

enum {
    CALLER_SERVICES_MAX = 16,
};

enum caller_role {
    ROLE_ADMIN,
    ROLE_VIEWER,
    ROLE_SERVICE,
    ROLE_DAEMON, /* it has a certificate, and the others have tokens */
    ROLES,
};

extern const char *const caller_role_names[ROLES + 1];

/* What a service's token may do with what it reaches. */
enum caller_mode {
    MODE_FULL,
    MODE_APPEND_ONLY,
    MODE_READ_ONLY,
};

/* NULL-terminated, in the order of the enum. */
extern const char *const caller_mode_names[];

struct caller {
    enum caller_role role;
    char name[CS_NAME_SIZE];                          /* the token's */
    char services[CALLER_SERVICES_MAX][CS_NAME_SIZE]; /* for ROLE_SERVICE */
    size_t service_count;
    enum caller_mode mode;
    bool gateway;                      /* the token is that of the S3 gateways */
    const char *only_path;             /* if set, the token is good for no other route */
    struct cs_certificate certificate; /* for ROLE_DAEMON */
};

/* The name of the first administrator's token, which a server knows from its file. */
#define FIRST_ADMIN "admin"

/* Whether what belongs to `service`, or with "" to none, is within the caller's reach. */
bool caller_reaches(const struct caller *caller, const char *service);

/* SHA-256 in hexadecimal. A token is random and long, so it needs neither salt nor a slow hash. */
struct token_digest {
    char text[65];
};

struct token_digest token_digest_of(const char *token);
/* It takes the same time wherever they differ. */
bool token_digest_equal(const struct token_digest *a, const struct token_digest *b);
void cs_field_token_digest(struct cs_fields *fields, const char *key, enum cs_presence presence,
                           struct token_digest *digest);
