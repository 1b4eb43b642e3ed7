#include "common/rpc/server_certificate.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/log.h"
#include "common/base/memory.h"

static gnutls_datum_t datum_of(char *text)
{
    return (gnutls_datum_t){(unsigned char *)text, (unsigned)strlen(text)};
}

static void take_renewal(struct server_certificate *certificate)
{
    struct cs_credentials credentials;
    gnutls_certificate_credentials_t renewed;

    certificate->renewals = cs_identity_credentials(certificate->identity, &credentials);

    gnutls_datum_t authorities = datum_of(credentials.authorities);
    gnutls_datum_t own = datum_of(credentials.certificate);
    gnutls_datum_t key = datum_of(credentials.key);

    if (gnutls_certificate_allocate_credentials(&renewed) < 0)
        abort(); /* out of memory */
    if (gnutls_certificate_set_x509_trust_mem(renewed, &authorities, GNUTLS_X509_FMT_PEM) > 0 &&
        gnutls_certificate_set_x509_key_mem(renewed, &own, &key, GNUTLS_X509_FMT_PEM) >= 0) {
        *CS_APPEND(certificate->renewed, certificate->count) = renewed;
        return;
    }
    cs_log("GnuTLS refuses the renewed certificate, so callers are still shown the former one");
    gnutls_certificate_free_credentials(renewed);
}

void server_certificate_show(struct server_certificate *certificate, struct MHD_Connection *connection)
{
    if (certificate->identity && certificate->identity->renewals != certificate->renewals)
        take_renewal(certificate);

    const union MHD_ConnectionInfo *tls =
        certificate->count > 0 ? MHD_get_connection_info(connection, MHD_CONNECTION_INFO_GNUTLS_SESSION)
                               : NULL;

    if (tls)
        gnutls_credentials_set(tls->tls_session, GNUTLS_CRD_CERTIFICATE,
                               certificate->renewed[certificate->count - 1]);
}

void server_certificate_clear(struct server_certificate *certificate)
{
    for (size_t i = 0; i < certificate->count; i++)
        gnutls_certificate_free_credentials(certificate->renewed[i]);
    free(certificate->renewed);
}
