/* What a program trusts, and how it proves who it is: a daemon with its machine's certificate, and a client
 * with a token. docs/operating/security.md has the whole picture. */
#pragma once

#include <limits.h>
#include <time.h>

#include "common/config/secret.h"
#include "common/json/json.h"

enum {
    CS_PEM_SIZE = 8192, /* with the terminator */
    CS_CERTIFICATE_WARNING_DAYS = 90,
};

/* The first three are PEM text. */
struct cs_credentials {
    char authorities[CS_PEM_SIZE]; /* the cluster's CA */
    char certificate[CS_PEM_SIZE]; /* this and the key are empty for a client */
    char key[CS_PEM_SIZE];
    struct cs_secret token;          /* empty for a daemon */
    char token_file[PATH_MAX];       /* where a rotated one will be, or empty */
    char certificate_file[PATH_MAX]; /* likewise */
    char key_file[PATH_MAX];
    struct cs_identity *identity; /* in a daemon that runs; else NULL */
};

/* Reads "ca_file", "certificate_file" and "key_file" of the configuration file at `path`, and checks that
 * peers will accept them. */
void cs_config_daemon_credentials(struct cs_fields *fields, const char *path,
                                  struct cs_credentials *credentials);
/* Reads "ca_file" and "token_file". */
void cs_config_client_credentials(struct cs_fields *fields, const char *path,
                                  struct cs_credentials *credentials);

/* Fails with CS_DENIED, and the reason, unless a daemon's key is its certificate's, and that is valid now. */
int cs_credentials_check(const struct cs_credentials *credentials, struct cs_error *error);
/* Reads a daemon's certificate again, and if that has changed, its key. Returns whether it has, or -1 if
 * peers would not accept the new ones. */
int cs_credentials_reread(struct cs_credentials *credentials, struct cs_error *error);
/* When a daemon's certificate ends, or 0. */
time_t cs_credentials_expiry(const struct cs_credentials *credentials);

enum cs_certificate_flaw {
    CS_CERTIFICATE_EXPIRED,
    CS_CERTIFICATE_EARLY,
    CS_CERTIFICATE_FOREIGN,
    CS_CERTIFICATE_MISNAMED,
    CS_CERTIFICATE_REVOKED,
};

/* Sets CS_DENIED with `subject` ("the certificate of h1"), what is wrong with it, and the cure. */
void cs_certificate_refuse(struct cs_error *error, const char *subject, enum cs_certificate_flaw flaw);
