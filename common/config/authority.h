/* A cluster's certificate authority. Keys are ECDSA on P-256, which every browser takes. */
#pragma once

#include "common/config/certificate.h"
#include "common/config/credentials.h"

/* Both are PEM text. */
struct cs_key_pair {
    char certificate[CS_PEM_SIZE];
    char key[CS_PEM_SIZE];
};

struct cs_subject {
    const char *name;             /* the machine's */
    const char *const *addresses; /* IP addresses and DNS names, and then NULL */
    time_t from;
    time_t until;
    bool serves_only; /* it cannot call as a daemon */
    unsigned roles;
    const char *former; /* a certificate whose addresses it takes instead, or NULL */
};

/* A new authority, which never expires: its end would stop every machine on the same day. */
int authority_create(const struct cs_id *cluster, struct cs_key_pair *authority, struct cs_error *error);

/* A new key, and a certificate with which a machine serves and calls. */
int authority_issue(const struct cs_key_pair *authority, const struct cs_subject *subject,
                    struct cs_key_pair *issued, struct cs_error *error);

/* Whether a certificate has exactly these addresses, in this order. */
bool certificate_names(const char *certificate, const char *const *addresses);
