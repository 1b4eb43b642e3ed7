#include "common/config/pem.h"

#include <openssl/err.h>
#include <openssl/pem.h>

/* Given in place of a callback, which would prompt on the terminal. */
#define NO_PASSPHRASE ((void *)"")

/* What a failed read leaves in the thread's queue of errors would be blamed on its next TLS call. */
static void *cleanly(void *object)
{
    ERR_clear_error();
    return object;
}

X509 *pem_certificate(const char *text)
{
    PEM_AUTO(BIO) *source = BIO_new_mem_buf(text, -1);

    return cleanly(PEM_read_bio_X509(source, NULL, NULL, NO_PASSPHRASE));
}

EVP_PKEY *pem_key(const char *text)
{
    PEM_AUTO(BIO) *source = BIO_new_mem_buf(text, -1);

    return cleanly(PEM_read_bio_PrivateKey(source, NULL, NULL, NO_PASSPHRASE));
}

X509_STORE *pem_trust(const char *text)
{
    PEM_AUTO(BIO) *source = BIO_new_mem_buf(text, -1);
    X509_STORE *store = NULL;

    for (X509 *authority; (authority = PEM_read_bio_X509(source, NULL, NULL, NO_PASSPHRASE));) {
        store = store ? store : X509_STORE_new();
        X509_STORE_add_cert(store, authority);
        X509_free(authority);
    }
    return cleanly(store);
}

enum cs_certificate_flaw pem_flaw(long verdict)
{
    switch (verdict) {
    case X509_V_ERR_CERT_HAS_EXPIRED:
        return CS_CERTIFICATE_EXPIRED;
    case X509_V_ERR_CERT_NOT_YET_VALID:
        return CS_CERTIFICATE_EARLY;
    case X509_V_ERR_CERT_REVOKED:
        return CS_CERTIFICATE_REVOKED;
    default:
        return CS_CERTIFICATE_FOREIGN;
    }
}
