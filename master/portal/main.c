/* coldstore-portal FILE: runs beside each Master, as its own process so that logins outlast the Masters. */
#include "common/base/file.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/config/daemon.h"
#include "master/portal/server.h"

struct portal_config {
    struct cs_credentials credentials;
    struct cs_masters masters;
    char listen[CS_ADDRESS_SIZE];
    bool shared;
    char pid_file[PATH_MAX]; /* may be empty */
};

static void parse(struct cs_fields *fields, const char *path, void *context)
{
    struct portal_config *config = context;

    cs_config_daemon_credentials(fields, path, &config->credentials);
    cs_config_masters(fields, &config->masters);
    cs_config_address(fields, "listen", CS_REQUIRED, config->listen);
    cs_field_bool(fields, "shared", CS_OPTIONAL, &config->shared);
    cs_config_path(fields, path, "pid_file", CS_OPTIONAL, config->pid_file);
}

static int run(const char *path, bool only_check, struct cs_error *error)
{
    struct portal_config config = {0};

    if (cs_config_load(path, parse, &config, error) < 0)
        return -1;
    if (only_check)
        return 0;

    CS_CLOSED int pid_file = *config.pid_file ? cs_pid_file_claim(config.pid_file, error) : -1;

    if (*config.pid_file && pid_file < 0)
        return -1;

    CS_AUTO(cs_identity) identity;

    cs_identity_init(&identity, &config.credentials);

    struct locator *locator = locator_new(&config.masters, &config.credentials);
    struct portal_server *server = portal_server_start(config.listen, config.shared, locator, error);
    int result = server ? 0 : -1;

    if (server) {
        cs_log("the portal (coldstore %s) listens on %s", CS_VERSION, config.listen);
        cs_daemon_wait(config.credentials.identity);
        portal_server_stop(server);
    }
    locator_free(locator);
    return result;
}

int main(int argc, char **argv)
{
    return cs_daemon_main(
        &(struct cs_daemon){"coldstore-portal", "coldstore's redirecting iSCSI portal", run}, argc, argv);
}
