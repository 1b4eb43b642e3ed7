/* What changes of a daemon's credentials while it runs: its own certificate, which it takes from its files
 * again when that has been renewed, and which certificates have been revoked. Any thread may call these. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "common/config/certificate.h"
#include "common/config/credentials.h"

struct cs_identity {
    _Atomic uint64_t renewals;
    _Atomic uint64_t changes; /* renewals and revocations, after which no connection should be used again */

    pthread_mutex_t lock; /* guards the rest */
    struct cs_credentials credentials;
    json_t *revoked;      /* by machine, the time before which its certificates are void */
    struct cs_error flaw; /* of the files, as it was last logged */
};

/* Links `credentials` to the identity, so that clients and servers that are made from them follow it. */
void cs_identity_init(struct cs_identity *identity, struct cs_credentials *credentials);
void cs_identity_clear(struct cs_identity *identity);

/* Takes the certificate and the key from their files, if they are new and peers will accept them. */
void cs_identity_reload(struct cs_identity *identity);
/* Returns the number of renewals that led to them. */
uint64_t cs_identity_credentials(struct cs_identity *identity, struct cs_credentials *credentials);
struct cs_certificate cs_identity_certificate(struct cs_identity *identity);

/* Adds an object like `revoked`, which may be NULL. Nothing takes a revocation back. */
void cs_identity_revoke(struct cs_identity *identity, const json_t *revoked);
/* A copy of `revoked`. */
json_t *cs_identity_revocations(struct cs_identity *identity);
/* A NULL identity refuses none. */
bool cs_identity_refuses(struct cs_identity *identity, const struct cs_certificate *certificate);
