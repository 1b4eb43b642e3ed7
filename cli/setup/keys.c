#include "cli/setup/keys.h"

#include <string.h>

#include "common/base/clock.h"
#include "common/base/file.h"
#include "common/base/memory.h"
#include "common/records/gateway_report.h"
#include "common/rpc/caller.h"

enum {
    POLL_MS = 20,
    DAY = 24 * 60 * 60,
    BACKDATING = 7 * DAY, /* for a machine whose clock is behind */
};

static int write_private(const char *path, const char *text, struct cs_error *error)
{
    return cs_file_replace(path, text, strlen(text), 0600, error);
}

int keys_write_secret(const char *path, const struct cs_secret *secret, struct cs_error *error)
{
    CS_FREED char *line = cs_sprintf("%s\n", secret->text);

    return write_private(path, line, error);
}

int keys_make_secret(const char *path, struct cs_error *error)
{
    struct cs_secret secret = cs_secret_generate();

    return keys_write_secret(path, &secret, error);
}

int keys_write_gateway_token(const char *path, const struct cs_secret *secret, const struct cs_secret *admin,
                             struct cs_error *error)
{
    struct cs_secret token = gateway_token(secret, token_digest_of(admin->text).text);

    return keys_write_secret(path, &token, error);
}

int keys_make_authority(const char *path, const struct cs_id *cluster, struct cs_error *error)
{
    struct cs_key_pair authority;

    if (authority_create(cluster, &authority, error) < 0)
        return -1;

    CS_FREED char *text = cs_sprintf("%s%s", authority.key, authority.certificate);

    return write_private(path, text, error);
}

int keys_load_authority(const char *path, struct cs_key_pair *authority, struct cs_error *error)
{
    CS_FREED char *text = cs_file_read(path, CS_PEM_SIZE - 1, NULL, error);

    if (!text || cs_secret_check_private(path, error) < 0)
        return -1;

    const char *certificate = strstr(text, "-----BEGIN CERTIFICATE-----");

    if (!certificate || certificate == text) {
        cs_error_set(error, CS_INVALID, 0, "%s does not hold a key and then a certificate", path);
        return cs_hint(error, "put a copy of the file back");
    }
    cs_format(authority->key, sizeof authority->key, "%.*s", (int)(certificate - text), text);
    CS_COPY(authority->certificate, certificate);
    return 0;
}

static bool will_do(const struct cs_key_pair *authority, const struct certificate_order *order,
                    const char *certificate_path, const char *key_path)
{
    struct cs_error is_replaced;
    struct cs_credentials present = {0};
    CS_FREED char *certificate = cs_file_read(certificate_path, CS_PEM_SIZE - 1, NULL, &is_replaced);
    CS_FREED char *key = cs_file_read(key_path, CS_PEM_SIZE - 1, NULL, &is_replaced);
    unsigned roles = certificate ? cs_certificate_of_pem(certificate).roles : 0;

    return certificate && key && (roles == 0 || roles == order->roles) &&
           CS_COPY(present.authorities, authority->certificate) &&
           CS_COPY(present.certificate, certificate) && CS_COPY(present.key, key) &&
           cs_credentials_check(&present, &is_replaced) == 0 &&
           certificate_names(certificate, order->addresses) &&
           cs_credentials_expiry(&present) - time(NULL) > (time_t)order->days * DAY / 5;
}

/* The key goes first: a daemon that runs looks at it once the certificate has changed. */
static int issue(const struct cs_key_pair *authority, const struct certificate_order *order,
                 const char *former, struct cs_key_pair *issued, struct cs_error *error)
{
    CS_FREED char *certificate_path = cs_sprintf("%s.pem", order->stem);
    CS_FREED char *key_path = cs_sprintf("%s.key", order->stem);
    struct cs_subject subject = {.name = order->name,
                                 .addresses = order->addresses,
                                 .from = time(NULL) - BACKDATING,
                                 .until = time(NULL) + (time_t)order->days * DAY,
                                 .serves_only = order->roles == 0,
                                 .roles = order->roles,
                                 .former = former};

    if (authority_issue(authority, &subject, issued, error) < 0 ||
        write_private(key_path, issued->key, error) < 0)
        return -1;
    return write_private(certificate_path, issued->certificate, error);
}

int keys_provide_certificate(const struct cs_key_pair *authority, const struct certificate_order *order,
                             struct cs_error *error)
{
    CS_FREED char *certificate_path = cs_sprintf("%s.pem", order->stem);
    CS_FREED char *key_path = cs_sprintf("%s.key", order->stem);
    struct cs_key_pair issued;

    if (will_do(authority, order, certificate_path, key_path))
        return 0;
    return issue(authority, order, NULL, &issued, error) < 0 ? -1 : 1;
}

int keys_renew_certificate(const struct cs_key_pair *authority, const char *stem, unsigned roles,
                           struct cs_certificate *renewed, struct cs_error *error)
{
    CS_FREED char *path = cs_sprintf("%s.pem", stem);
    CS_FREED char *text = cs_file_read(path, CS_PEM_SIZE - 1, NULL, error);
    struct cs_key_pair issued;

    if (!text)
        return cs_hint(error, "`coldstore init` or `coldstore up` makes a certificate that is missing");

    struct cs_certificate former = cs_certificate_of_pem(text);
    uint64_t days = (former.expires - cs_min(former.issued, former.expires) + DAY / 2) / DAY;
    struct certificate_order order = {stem, former.machine, NULL,
                                      days > 0 ? (unsigned)days : KEYS_DAYS_DEFAULT, roles};

    if (former.expires == 0) {
        cs_error_set(error, CS_INVALID, 0, "%s holds no certificate", path);
        return cs_hint(error, "`coldstore init` or `coldstore up` replaces it");
    }
    /* A revocation tells the two apart by the second in which they were issued. */
    while ((uint64_t)time(NULL) == former.issued)
        cs_sleep_ms(POLL_MS);
    if (issue(authority, &order, text, &issued, error) < 0)
        return -1;
    *renewed = cs_certificate_of_pem(issued.certificate);
    return 0;
}
