/* What a machine's certificate says of the machine. */
#pragma once

#include <openssl/types.h>

#include "common/base/name.h"
#include "common/json/json.h"

/* A set of these. */
enum {
    MACHINE_MASTER = 1, /* it runs a Master and a portal */
    MACHINE_HOST = 2,   /* it runs an endpoint, and maybe a Controller */
    MACHINE_ANY = MACHINE_MASTER | MACHINE_HOST,
};

/* Times are in seconds since 1970. */
struct cs_certificate {
    char machine[CS_NAME_SIZE];
    unsigned roles;  /* 0 in one of version 0.1, which is good for every role */
    uint64_t issued; /* for one of version 0.1, when it became valid */
    uint64_t expires;
};

struct cs_certificate cs_certificate_of(const X509 *certificate);
/* These give all zeros for what is no certificate. */
struct cs_certificate cs_certificate_of_pem(const char *text);
struct cs_certificate cs_certificate_of_der(const unsigned char *bytes, size_t size);

/* Adds the roles and the time of issue to the subject of a certificate that is being made. */
bool cs_certificate_mark(X509 *certificate, unsigned roles, uint64_t issued);

/* An array of "master" and "host". */
json_t *machine_roles_to_json(unsigned roles);
json_t *cs_certificate_to_json(const struct cs_certificate *certificate);
