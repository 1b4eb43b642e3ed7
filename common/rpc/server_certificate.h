/* For server.c: has each new connection show the daemon's latest certificate. libmicrohttpd itself keeps the
 * one that it was started with. */
#pragma once

#include <gnutls/gnutls.h>
#include <microhttpd.h>

#include "common/config/identity.h"

/* Only the thread that accepts connections uses it. */
struct server_certificate {
    struct cs_identity *identity; /* or NULL */
    uint64_t renewals;
    gnutls_certificate_credentials_t *renewed; /* the latest last; open connections still use the others */
    size_t count;
};

/* Before the connection's handshake. */
void server_certificate_show(struct server_certificate *certificate, struct MHD_Connection *connection);
/* Once no connection is left. */
void server_certificate_clear(struct server_certificate *certificate);
