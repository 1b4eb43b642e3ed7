/* The client's configuration file. */
#pragma once

#include "common/base/name.h"
#include "common/config/config.h"
#include "common/config/credentials.h"

struct client_file {
    struct cs_credentials credentials;
    struct cs_masters masters;
    char host[CS_NAME_SIZE]; /* may be empty */
    char rack[CS_NAME_SIZE]; /* may be empty */
};

/* The absolute path of the file that `given` stands for (see coldstore_open), for the caller to free. Every
 * way to name one file gives the same path. If nothing is there, it is the absolute path of `given`. */
char *client_file_locate(const char *given);

int client_file_load(const char *given, struct client_file *file, struct cs_error *error);
/* Reads the same keys from a file that has others too. */
void client_file_read(struct cs_fields *fields, const char *path, struct client_file *file);
