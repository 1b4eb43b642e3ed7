#include "common/rpc/authentication.h"

#include <gnutls/gnutls.h>
#include <gnutls/x509.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/rpc/reply.h"
#include "common/rpc/server_certificate.h"

/* A signature costs more than a heartbeat, so a connection's certificate is verified once. */
struct acquaintance {
    struct cs_identity *identity;      /* the server's, or NULL */
    struct cs_certificate certificate; /* all 0 until then */
};

void rpc_note_connection(void *certificate, struct MHD_Connection *connection, void **state,
                         enum MHD_ConnectionNotificationCode event)
{
    struct server_certificate *own = certificate;

    if (event != MHD_CONNECTION_NOTIFY_STARTED) {
        free(*state);
        return;
    }
    *state = cs_duplicate(&(struct acquaintance){.identity = own->identity}, 1, sizeof(struct acquaintance));
    server_certificate_show(own, connection);
}

static enum cs_certificate_flaw flaw_of(unsigned verdict)
{
    if (verdict & (GNUTLS_CERT_SIGNER_NOT_FOUND | GNUTLS_CERT_SIGNATURE_FAILURE))
        return CS_CERTIFICATE_FOREIGN;
    if (verdict & GNUTLS_CERT_EXPIRED)
        return CS_CERTIFICATE_EXPIRED;
    return verdict & GNUTLS_CERT_NOT_ACTIVATED ? CS_CERTIFICATE_EARLY : CS_CERTIFICATE_FOREIGN;
}

static int check_certificate(struct MHD_Connection *connection, struct acquaintance *known,
                             struct cs_error *error)
{
    if ((uint64_t)time(NULL) < known->certificate.expires)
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
    known->certificate = cs_certificate_of_der(chain->data, chain->size);
    return known->certificate.expires > 0
               ? 0
               : cs_fail(error, CS_DENIED, "the caller's certificate cannot be read");
}

static int check_token(const struct rpc_service *service, const struct token_digest *token,
                       struct caller *caller, struct cs_error *error)
{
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

/* A Master that cannot judge tokens still knows the first administrator's, so any failure counts. */
static unsigned identify_client(const struct rpc_service *service, const char *header, const char *address,
                                struct caller *caller, struct token_digest *token, struct cs_error *error)
{
    static const char scheme[] = "Bearer ";

    if (strncasecmp(header, scheme, strlen(scheme)) != 0) {
        cs_error_set(error, CS_DENIED, 0, "the request carries no bearer token");
        cs_error_advise(error, "send it in the header Authorization: Bearer TOKEN");
        return MHD_HTTP_UNAUTHORIZED;
    }
    *token = token_digest_of(header + strlen(scheme));
    if (service->throttle && !login_throttle_admit(service->throttle, address, token, cs_now_ms())) {
        cs_error_set(error, CS_UNAVAILABLE, 0, "too many wrong tokens have come from %s", address);
        cs_error_advise(error, "try again in a second, and find out who there is sending them");
        return MHD_HTTP_TOO_MANY_REQUESTS;
    }
    if (check_token(service, token, caller, error) < 0)
        return error->code == CS_DENIED ? MHD_HTTP_UNAUTHORIZED : http_status_of(error->code);
    if (service->throttle)
        login_throttle_accept(service->throttle, address, token, cs_now_ms());
    return 0;
}

unsigned rpc_identify_caller(const struct rpc_service *service, struct MHD_Connection *connection,
                             const char *address, struct caller *caller, struct token_digest *token,
                             struct cs_error *error)
{
    const char *header =
        MHD_lookup_connection_value(connection, MHD_HEADER_KIND, MHD_HTTP_HEADER_AUTHORIZATION);
    struct acquaintance *known =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context;

    if (header)
        return identify_client(service, header, address, caller, token, error);
    if (check_certificate(connection, known, error) < 0)
        return MHD_HTTP_UNAUTHORIZED;
    if (cs_identity_refuses(known->identity, &known->certificate)) {
        CS_FREED char *subject = cs_sprintf("the certificate of machine %s", known->certificate.machine);

        cs_certificate_refuse(error, subject, CS_CERTIFICATE_REVOKED);
        return MHD_HTTP_UNAUTHORIZED;
    }
    *caller = (struct caller){.role = ROLE_DAEMON, .certificate = known->certificate};
    return 0;
}

unsigned rpc_machines_among(unsigned callers)
{
    unsigned named = callers >> MACHINE_SHIFT & MACHINE_ANY;

    return named || !(callers & FOR_DAEMONS) ? named : MACHINE_ANY;
}

static int check_machine(const struct cs_certificate *certificate, unsigned wanted, struct cs_error *error)
{
    if (certificate->roles == 0 || (certificate->roles & wanted))
        return 0;
    cs_error_set(error, CS_DENIED, 0, "only a %s may do that, and the certificate of machine %s is not one's",
                 wanted == MACHINE_MASTER ? "Master" : "host", certificate->machine);
    return cs_hint(error,
                   "if the machine has taken that role, run `coldstore init` and give it its new files");
}

int rpc_check_caller(const struct caller *caller, unsigned callers, struct cs_error *error)
{
    if (caller->role == ROLE_DAEMON && (callers & FOR_DAEMONS))
        return check_machine(&caller->certificate, rpc_machines_among(callers), error);
    if (callers & 1U << caller->role)
        return 0;
    if ((callers & FOR_ALL) == FOR_DAEMONS)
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
