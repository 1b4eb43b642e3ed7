#include "master/console/listener.h"

#include "common/base/linear_hash.h"
#include "common/base/log.h"
#include "common/base/memory.h"

enum {
    FIRST_PORT = 61000, /* Linux gives outgoing connections the ports below */
    PORTS = 4096,
    ATTEMPTS = 3,
    CONNECTIONS_MAX = 256,
};

/* The port follows from the API's address, so that it is the same after a restart. */
struct rpc_server *console_listen(const struct master_config *config, const struct rpc_service *service,
                                  char *address)
{
    struct rpc_service plain = *service;
    bool is_given = *config->console_listen;
    unsigned attempts = is_given ? 1 : address_is_loopback(config->listen) ? ATTEMPTS : 0;
    struct cs_error error;

    plain.connections = CONNECTIONS_MAX;
    for (unsigned attempt = 0; attempt < attempts; attempt++) {
        if (is_given)
            cs_format(address, CS_ADDRESS_SIZE, "%s", config->console_listen);
        else
            cs_format(address, CS_ADDRESS_SIZE, "127.0.0.1:%u",
                      FIRST_PORT + lh_shard(config->listen, PORTS) + attempt);

        struct rpc_server *server = rpc_server_start(address, NULL, &plain, &error);

        if (server)
            return server;
        cs_log("the console has no plain listener there: %s", error.message);
    }
    *address = '\0';
    return NULL;
}
