#include "clientlib/client_file.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/memory.h"

static char *choose(const char *given)
{
    const char *path = given ? given : getenv("COLDSTORE_CLUSTER");
    struct stat status;

    if (!path || (!given && !path[0]))
        path = "/etc/coldstore/client.json";
    if (stat(path, &status) == 0 && S_ISDIR(status.st_mode))
        return cs_sprintf("%s/client.json", path);
    return cs_strdup(path);
}

char *client_file_locate(const char *given)
{
    CS_FREED char *path = choose(given);
    CS_FREED char *here = getcwd(NULL, 0);
    char *real = realpath(path, NULL);

    if (real)
        return real;
    return path[0] == '/' || !here ? cs_strdup(path) : cs_sprintf("%s/%s", here, path);
}

void client_file_read(struct cs_fields *fields, const char *path, struct client_file *file)
{
    struct cs_id cluster;

    cs_field_id(fields, "cluster", CS_OPTIONAL, &cluster);
    cs_config_client_credentials(fields, path, &file->credentials);
    cs_config_masters(fields, &file->masters);
    cs_field_name(fields, "host", CS_OPTIONAL, file->host);
    cs_field_name(fields, "rack", CS_OPTIONAL, file->rack);
}

static void parse(struct cs_fields *fields, const char *path, void *file)
{
    client_file_read(fields, path, file);
}

int client_file_load(const char *given, struct client_file *file, struct cs_error *error)
{
    CS_FREED char *path = client_file_locate(given);

    *file = (struct client_file){0};
    if (access(path, F_OK) < 0 && errno == ENOENT) {
        cs_error_set(error, CS_NOT_FOUND, 0, "cannot find a cluster: %s does not exist", path);
        return cs_hint(error, "name one with -c PATH or $COLDSTORE_CLUSTER, or make one: coldstore up DIR");
    }
    return cs_config_load(path, parse, file, error);
}
