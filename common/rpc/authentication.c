#include "common/rpc/authentication.h"

#include <gnutls/gnutls.h>
#include <gnutls/x509.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "common/base/memory.h"

/* A signature costs more than a heartbeat, so a connection's certificate is verified once. */
struct acquaintance {
    time_t trusted_until; /* 0 until then */
};

void rpc_note_connection(void *unused, struct MHD_Connection *connection, void **state,
                         enum MHD_ConnectionNotificationCode event)
{
    (void)unused;
    (void)connection;
    if (event == MHD_CONNECTION_NOTIFY_STARTED)
        *state = cs_alloc(1, sizeof(struct acquaintance));
    else
        free(*state);
}

static time_t expiry_of(const gnutls_datum_t *encoded)
{
    gnutls_x509_crt_t certificate;
    time_t expiry = 0;

    if (gnutls_x509_crt_init(&certificate) < 0)
        return 0;
    if (gnutls_x509_crt_import(certificate, encoded, GNUTLS_X509_FMT_DER) == 0)
        expiry = gnutls_x509_crt_get_expiration_time(certificate);
    gnutls_x509_crt_deinit(certificate);
    return expiry;
}

static enum cs_certificate_flaw flaw_of(unsigned verdict)
{
    if (verdict & (GNUTLS_CERT_SIGNER_NOT_FOUND | GNUTLS_CERT_SIGNATURE_FAILURE))
        return CS_CERTIFICATE_FOREIGN;
    if (verdict & GNUTLS_CERT_EXPIRED)
        return CS_CERTIFICATE_EXPIRED;
    return verdict & GNUTLS_CERT_NOT_ACTIVATED ? CS_CERTIFICATE_EARLY : CS_CERTIFICATE_FOREIGN;
}

static int check_certificate(struct MHD_Connection *connection, struct cs_error *error)
{
    struct acquaintance *known =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context;

    if (time(NULL) < known->trusted_until)
        return 0;

    const union MHD_ConnectionInfo *tls =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_GNUTLS_SESSION);
    gnutls_session_t session = tls ? tls->tls_session : NULL;
    gnutls_typed_vdata_st purpose = {GNUTLS_DT_KEY_PURPOSE_OID, (unsigned char *)GNUTLS_KP_TLS_WWW_CLIENT, 0};
    unsigned count = 0;
    const gnutls_datum_t *chain = session ? gnutls_certificate_get_peers(session, &count) : NULL;
    unsigned verdict = 0;

    if (!chain || count == 0) {
        cs_error_set(error, CS_DENIED, 0, "the request carries no token");
        return cs_hint(error, "send it in the header Authorization: Bearer TOKEN");
    }
    if (gnutls_certificate_verify_peers(session, &purpose, 1, &verdict) < 0 || verdict != 0) {
        cs_certificate_refuse(error, "the caller's certificate", flaw_of(verdict));
        return -1;
    }
    known->trusted_until = expiry_of(chain);
    return 0;
}

static int check_token(const struct rpc_service *service, const char *header, struct caller *caller,
                       struct token_digest *token, struct cs_error *error)
{
    static const char scheme[] = "Bearer ";

    if (strncasecmp(header, scheme, strlen(scheme)) != 0) {
        cs_error_set(error, CS_DENIED, 0, "the request carries no bearer token");
        return cs_hint(error, "send it in the header Authorization: Bearer TOKEN");
    }

    *token = token_digest_of(header + strlen(scheme));
    if (service->first_admin && token_digest_equal(token, service->first_admin)) {
        *caller = (struct caller){.role = ROLE_ADMIN, .name = FIRST_ADMIN};
        return 0;
    }
    if (service->identify)
        return service->identify(service->context, token, caller, error);
    if (service->first_admin) {
        cs_error_set(error, CS_DENIED, 0, "the token is not the first administrator's");
        return cs_hint(error, "check that token_file names a copy of that token");
    }
    cs_error_set(error, CS_DENIED, 0, "this daemon answers only other daemons, and takes no token");
    return cs_hint(error, "send the request to a Master");
}

int rpc_identify_caller(const struct rpc_service *service, struct MHD_Connection *connection,
                        struct caller *caller, struct token_digest *token, struct cs_error *error)
{
    const char *header =
        MHD_lookup_connection_value(connection, MHD_HEADER_KIND, MHD_HTTP_HEADER_AUTHORIZATION);

    if (header)
        return check_token(service, header, caller, token, error);
    if (check_certificate(connection, error) < 0)
        return -1;
    *caller = (struct caller){.role = ROLE_DAEMON};
    return 0;
}

int rpc_check_caller(const struct caller *caller, unsigned callers, struct cs_error *error)
{
    if (callers & 1U << caller->role)
        return 0;
    if (callers == FOR_DAEMONS)
        return cs_fail(error, CS_DENIED, "only the cluster's daemons may do that");
    if (callers == FOR_GATEWAYS)
        return cs_fail(error, CS_DENIED, "only an S3 gateway may do that");
    if (caller->role == ROLE_DAEMON)
        cs_error_set(error, CS_DENIED, 0, "a daemon's certificate does not allow that");
    else
        cs_error_set(error, CS_DENIED, 0, "token %s has the role %s, which does not allow that", caller->name,
                     caller_role_names[caller->role]);
    return cs_hint(error, "use an administrator's token");
}

int rpc_check_mode(const struct caller *caller, unsigned callers, struct cs_error *error)
{
    if (caller->mode == MODE_FULL || callers & 1U << (ROLES + caller->mode))
        return 0;
    cs_error_set(error, CS_DENIED, 0, "token %s is %s, which does not allow that", caller->name,
                 caller_mode_names[caller->mode]);
    return cs_hint(error, "use a token with full rights to the service");
}
