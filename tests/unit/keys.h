/* Keys for tests: a cluster's CA, and daemons' and clients' credentials under it. */
#pragma once

#include "common/config/authority.h"
#include "tests/unit/scratch.h"

#define TEST_TOKEN "the token of this test"
#define DAEMON_KEYS "\"ca_file\": \"ca.pem\", \"certificate_file\": \"host.pem\", \"key_file\": \"host.key\""

static inline struct cs_key_pair keys_authority(void)
{
    struct cs_id cluster = cs_id_random();
    struct cs_key_pair authority;
    struct cs_error error;

    assert_done(authority_create(&cluster, &authority, &error), error);
    return authority;
}

/* It is valid from and until so many hours from now. */
static inline struct cs_credentials keys_daemon(const struct cs_key_pair *authority, const char *address,
                                                time_t from, time_t until)
{
    struct cs_subject subject = {.name = "test",
                                 .addresses = (const char *[]){address, NULL},
                                 .from = time(NULL) + from * 3600,
                                 .until = time(NULL) + until * 3600};
    struct cs_credentials credentials = {0};
    struct cs_key_pair issued;
    struct cs_error error;

    assert_done(authority_issue(authority, &subject, &issued, &error), error);
    CS_COPY(credentials.authorities, authority->certificate);
    CS_COPY(credentials.certificate, issued.certificate);
    CS_COPY(credentials.key, issued.key);
    return credentials;
}

static inline struct cs_credentials keys_client(const struct cs_key_pair *authority, const char *token)
{
    struct cs_credentials credentials = {0};

    CS_COPY(credentials.authorities, authority->certificate);
    CS_COPY(credentials.token.text, token);
    return credentials;
}

/* The files of DAEMON_KEYS. */
static inline void keys_write(const struct cs_credentials *credentials)
{
    scratch_write("ca.pem", credentials->authorities);
    scratch_write("host.pem", credentials->certificate);
    scratch_write("host.key", credentials->key);
}
