#include "common/config/credentials.h"

#include <openssl/err.h>
#include <string.h>

#include "common/base/file.h"
#include "common/base/memory.h"
#include "common/config/config.h"
#include "common/config/pem.h"

void cs_certificate_refuse(struct cs_error *error, const char *subject, enum cs_certificate_flaw flaw)
{
    static const char *const texts[][2] = {
        [CS_CERTIFICATE_EXPIRED] =
            {"has expired", "check the clocks; `coldstore certificate renew`, `init` or `up` renews it"},
        [CS_CERTIFICATE_EARLY] = {"is not valid yet", "check the clocks"},
        [CS_CERTIFICATE_FOREIGN] = {"is not signed by this cluster's CA",
                                    "check that the address and the files are all of one cluster"},
        [CS_CERTIFICATE_MISNAMED] = {"was made for another name or address",
                                     "use the address that `coldstore init` was given, or add this one to "
                                     "the machine's \"aliases\" there"},
        [CS_CERTIFICATE_REVOKED] =
            {"has been revoked",
             "if the machine is to be trusted, `coldstore certificate renew` makes another"},
    };

    cs_error_set(error, CS_DENIED, 0, "%s %s", subject, texts[flaw][0]);
    cs_error_advise(error, "%s", texts[flaw][1]);
}

static int check_certificate(const struct cs_credentials *credentials, const char *subject,
                             struct cs_error *error)
{
    PEM_AUTO(X509_STORE) *trust = pem_trust(credentials->authorities);
    PEM_AUTO(X509) *certificate = pem_certificate(credentials->certificate);
    PEM_AUTO(X509_STORE_CTX) *check = X509_STORE_CTX_new();

    if (certificate && X509_STORE_CTX_init(check, trust, certificate, NULL) && X509_verify_cert(check) == 1)
        return 0;
    ERR_clear_error();
    cs_certificate_refuse(error, subject, pem_flaw(X509_STORE_CTX_get_error(check)));
    return -1;
}

static int check_key(const struct cs_credentials *credentials, const char *subject, struct cs_error *error)
{
    PEM_AUTO(X509) *certificate = pem_certificate(credentials->certificate);
    PEM_AUTO(EVP_PKEY) *key = pem_key(credentials->key);

    if (key && X509_check_private_key(certificate, key) == 1)
        return 0;
    ERR_clear_error();
    cs_error_set(error, CS_DENIED, 0, "%s %s", subject,
                 key ? "is not the certificate's key" : "holds no private key in PEM without a passphrase");
    return cs_hint(error, "copy the machine's key and certificate again, both together");
}

int cs_credentials_check(const struct cs_credentials *credentials, struct cs_error *error)
{
    return check_certificate(credentials, "the certificate", error) < 0
               ? -1
               : check_key(credentials, "the key", error);
}

time_t cs_credentials_expiry(const struct cs_credentials *credentials)
{
    PEM_AUTO(X509) *certificate = pem_certificate(credentials->certificate);
    struct tm end;

    return certificate && ASN1_TIME_to_tm(X509_get0_notAfter(certificate), &end) ? timegm(&end) : 0;
}

/* Whatever precedes the first block, such as a byte-order mark, is left out. */
static int read_pem(const char *file, char *pem, struct cs_error *error)
{
    size_t size = 0;
    CS_FREED char *text = cs_file_read(file, CS_PEM_SIZE - 1, &size, error);

    if (!text)
        return -1;

    const char *begin = strstr(text, "-----BEGIN ");

    cs_format(pem, CS_PEM_SIZE, "%s", begin ? begin : "");
    explicit_bzero(text, size);
    return 0;
}

static int read_certificates(const char *file, char *pem, struct cs_error *error)
{
    if (read_pem(file, pem, error) < 0)
        return -1;

    PEM_AUTO(X509) *first = pem_certificate(pem);

    if (first)
        return 0;
    cs_error_set(error, CS_INVALID, 0, "%s holds no certificate in PEM, which is ASCII text", file);
    return cs_hint(error, "copy the file again");
}

static void read_authorities(struct cs_fields *fields, const char *path, struct cs_credentials *credentials)
{
    char file[PATH_MAX] = "";

    memset(credentials, 0, sizeof *credentials);
    cs_config_path(fields, path, "ca_file", CS_REQUIRED, file);
    if (!fields->failed && read_certificates(file, credentials->authorities, fields->error) < 0)
        cs_field_blame(fields, "ca_file");
}

void cs_config_daemon_credentials(struct cs_fields *fields, const char *path,
                                  struct cs_credentials *credentials)
{
    struct cs_error *error = fields->error;
    char file[PATH_MAX] = "";

    read_authorities(fields, path, credentials);
    cs_config_path(fields, path, "certificate_file", CS_REQUIRED, file);
    if (!fields->failed && (read_certificates(file, credentials->certificate, error) < 0 ||
                            check_certificate(credentials, file, error) < 0))
        cs_field_blame(fields, "certificate_file");
    CS_COPY(credentials->certificate_file, file);
    cs_config_path(fields, path, "key_file", CS_REQUIRED, file);
    if (!fields->failed &&
        (cs_secret_check_private(file, error) < 0 || read_pem(file, credentials->key, error) < 0 ||
         check_key(credentials, file, error) < 0))
        cs_field_blame(fields, "key_file");
    CS_COPY(credentials->key_file, file);
}

int cs_credentials_reread(struct cs_credentials *credentials, struct cs_error *error)
{
    CS_FREED char *former = cs_strdup(credentials->certificate);

    if (read_pem(credentials->certificate_file, credentials->certificate, error) < 0)
        return -1;
    if (strcmp(former, credentials->certificate) == 0)
        return 0;
    if (check_certificate(credentials, credentials->certificate_file, error) < 0 ||
        cs_secret_check_private(credentials->key_file, error) < 0 ||
        read_pem(credentials->key_file, credentials->key, error) < 0 ||
        check_key(credentials, credentials->key_file, error) < 0)
        return -1;
    return 1;
}

void cs_config_client_credentials(struct cs_fields *fields, const char *path,
                                  struct cs_credentials *credentials)
{
    read_authorities(fields, path, credentials);
    cs_config_path(fields, path, "token_file", CS_REQUIRED, credentials->token_file);
    if (fields->failed || cs_secret_load(credentials->token_file, &credentials->token, fields->error) == 0)
        return;
    cs_field_blame(fields, "token_file");
    if (fields->error->code == CS_NOT_FOUND)
        cs_error_advise(fields->error,
                        "put a token there, with mode 0600: `coldstore token create` makes one");
}
