#include "common/config/authority.h"

#include <arpa/inet.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/config/pem.h"

#define BEGINNING "20000101000000Z"
#define NO_END "99991231235959Z" /* RFC 5280, 4.1.2.5 */

PEM_CLEANER(GENERAL_NAMES)
PEM_CLEANER(X509_EXTENSION)

static bool add_name_part(X509 *certificate, const char *field, const char *text)
{
    return X509_NAME_add_entry_by_txt(X509_get_subject_name(certificate), field, MBSTRING_UTF8,
                                      (const unsigned char *)text, -1, -1, 0);
}

static bool add_extension(X509 *certificate, X509 *issuer, int kind, const char *value)
{
    X509V3_CTX context = {0};

    X509V3_set_ctx(&context, issuer, certificate, NULL, NULL, 0);

    PEM_AUTO(X509_EXTENSION) *extension = X509V3_EXT_conf_nid(NULL, &context, kind, value);

    return extension && X509_add_ext(certificate, extension, -1);
}

static bool fill_in(X509 *certificate, EVP_PKEY *key, const char *name, X509 *issuer)
{
    uint64_t serial;

    cs_random(&serial, sizeof serial);
    return certificate && key && issuer && X509_set_version(certificate, X509_VERSION_3) &&
           ASN1_INTEGER_set_uint64(X509_get_serialNumber(certificate), serial | 1) &&
           X509_set_pubkey(certificate, key) && add_name_part(certificate, "CN", name) &&
           X509_set_issuer_name(certificate, X509_get_subject_name(issuer)) &&
           add_extension(certificate, issuer, NID_subject_key_identifier, "hash") &&
           add_extension(certificate, issuer, NID_authority_key_identifier, "keyid:always");
}

static bool write_pair(X509 *certificate, EVP_PKEY *key, struct cs_key_pair *pair)
{
    PEM_AUTO(BIO) *text = BIO_new(BIO_s_mem());

    memset(pair, 0, sizeof *pair);
    return PEM_write_bio_X509(text, certificate) && BIO_read(text, pair->certificate, CS_PEM_SIZE - 1) > 0 &&
           BIO_eof(text) && PEM_write_bio_PrivateKey(text, key, NULL, NULL, 0, NULL, NULL) &&
           BIO_read(text, pair->key, CS_PEM_SIZE - 1) > 0;
}

static int fail_to_make(const char *name, struct cs_error *error)
{
    const char *reason = ERR_reason_error_string(ERR_get_error());

    ERR_clear_error();
    return cs_fail(error, CS_FAILED, "cannot make a certificate for %s: %s", name,
                   reason ? reason : "it is too large");
}

int authority_create(const struct cs_id *cluster, struct cs_key_pair *authority, struct cs_error *error)
{
    struct cs_id distinction = cs_id_random(); /* from its predecessor */
    CS_FREED char *name =
        cs_sprintf("coldstore %s CA %.8s", cs_id_text(cluster).text, cs_id_text(&distinction).text);
    PEM_AUTO(EVP_PKEY) *key = EVP_EC_gen("P-256");
    PEM_AUTO(X509) *certificate = X509_new();

    if (fill_in(certificate, key, name, certificate) &&
        ASN1_TIME_set_string_X509(X509_getm_notBefore(certificate), BEGINNING) &&
        ASN1_TIME_set_string_X509(X509_getm_notAfter(certificate), NO_END) &&
        add_extension(certificate, certificate, NID_basic_constraints, "critical,CA:TRUE,pathlen:0") &&
        add_extension(certificate, certificate, NID_key_usage, "critical,keyCertSign") &&
        X509_sign(certificate, key, EVP_sha256()) && write_pair(certificate, key, authority))
        return 0;
    return fail_to_make("the cluster's CA", error);
}

static GENERAL_NAMES *names_of(const char *const *addresses)
{
    GENERAL_NAMES *names = GENERAL_NAMES_new();

    for (; *addresses; addresses++) {
        struct in6_addr number;
        bool numeric = inet_pton(AF_INET, *addresses, &number) || inet_pton(AF_INET6, *addresses, &number);
        GENERAL_NAME *name = a2i_GENERAL_NAME(NULL, NULL, NULL, numeric ? GEN_IPADD : GEN_DNS, *addresses, 0);

        if (name && sk_GENERAL_NAME_push(names, name) <= 0)
            GENERAL_NAME_free(name);
    }
    return names;
}

static GENERAL_NAMES *names_in(const char *certificate)
{
    PEM_AUTO(X509) *parsed = pem_certificate(certificate);

    return parsed ? X509_get_ext_d2i(parsed, NID_subject_alt_name, NULL, NULL) : NULL;
}

int authority_issue(const struct cs_key_pair *authority, const struct cs_subject *subject,
                    struct cs_key_pair *issued, struct cs_error *error)
{
    PEM_AUTO(X509) *issuer = pem_certificate(authority->certificate);
    PEM_AUTO(EVP_PKEY) *issuer_key = pem_key(authority->key);
    PEM_AUTO(EVP_PKEY) *key = EVP_EC_gen("P-256");
    PEM_AUTO(X509) *certificate = X509_new();
    PEM_AUTO(GENERAL_NAMES) *names =
        subject->former ? names_in(subject->former) : names_of(subject->addresses);

    if (!issuer || !issuer_key || X509_check_private_key(issuer, issuer_key) != 1) {
        ERR_clear_error();
        return cs_fail(error, CS_INVALID, "the CA's file does not hold a certificate and its key");
    }
    if (names && fill_in(certificate, key, subject->name, issuer) &&
        cs_certificate_mark(certificate, subject->roles, (uint64_t)time(NULL)) &&
        ASN1_TIME_set(X509_getm_notBefore(certificate), subject->from) &&
        ASN1_TIME_set(X509_getm_notAfter(certificate), subject->until) &&
        add_extension(certificate, issuer, NID_basic_constraints, "critical,CA:FALSE") &&
        add_extension(certificate, issuer, NID_key_usage, "critical,digitalSignature") &&
        add_extension(certificate, issuer, NID_ext_key_usage,
                      subject->serves_only ? "serverAuth" : "serverAuth,clientAuth") &&
        X509_add1_ext_i2d(certificate, NID_subject_alt_name, names, 0, X509V3_ADD_DEFAULT) == 1 &&
        X509_sign(certificate, issuer_key, EVP_sha256()) && write_pair(certificate, key, issued))
        return 0;
    return fail_to_make(subject->name, error);
}

bool certificate_names(const char *certificate, const char *const *addresses)
{
    PEM_AUTO(GENERAL_NAMES) *wanted = names_of(addresses);
    PEM_AUTO(GENERAL_NAMES) *present = names_in(certificate);
    bool same = sk_GENERAL_NAME_num(present) == sk_GENERAL_NAME_num(wanted);

    for (int i = 0; same && i < sk_GENERAL_NAME_num(wanted); i++)
        same = GENERAL_NAME_cmp(sk_GENERAL_NAME_value(present, i), sk_GENERAL_NAME_value(wanted, i)) == 0;
    return same;
}
