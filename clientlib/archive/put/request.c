#include "clientlib/archive/put/request.h"

#include <jansson.h>
#include <pwd.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "clientlib/archive/format/description.h"
#include "common/base/memory.h"
#include "common/base/quote.h"

static int check_tags(const char *const *tags, struct cs_error *error)
{
    size_t total = 0;

    for (; tags && *tags; tags++) {
        json_auto_t *is_utf8 = json_string(*tags);
        size_t size = 0;

        while ((unsigned char)(*tags)[size] >= ' ' && (*tags)[size] != 0x7f)
            size++;
        if (!is_utf8 || size == 0 || size > TAG_BYTES_MAX || (*tags)[size])
            return cs_fail(error, CS_INVALID, "the tag %s is not one line of UTF-8 with 1 to %d bytes",
                           cs_quote(*tags).text, TAG_BYTES_MAX);
        total += size + 3;
    }
    return total <= ALL_TAGS_BYTES_MAX
               ? 0
               : cs_fail(error, CS_INVALID, "the tags take more than %d bytes together", ALL_TAGS_BYTES_MAX);
}

int put_request_check(const struct put_request *request, struct cs_error *error)
{
    const struct coldstore_put_options *options = &request->options;

    if (!!request->path + !!options->paths + !!options->command > 1)
        return cs_fail(error, CS_INVALID, "a put takes only one of a path, a list of paths and a command");
    if ((options->paths && !*options->paths) || (options->command && !*options->command))
        return cs_fail(error, CS_INVALID, "the list of paths, or the command, is empty");
    if (archive_check_time(options->created, error) < 0)
        return cs_fail(error, CS_INVALID, "a snapshot's time must lie from 1970 to the year 9999");
    if (request->snapshot && cs_name_check("snapshot", request->snapshot, error) < 0)
        return -1;
    return archive_check_time(options->locked_until, error) < 0 ? -1 : check_tags(options->tags, error);
}

int put_request_name(const struct put_request *request, struct cache *cache, const char *archive,
                     struct snapshot *snapshot, struct cs_error *error)
{
    CS_AUTO(buffer) bytes = {0};
    struct tm parts = {0};
    char date[32];

    gmtime_r(&(time_t){(time_t)snapshot->created}, &parts);
    strftime(date, sizeof date, "%Y-%m-%dT%H-%M-%SZ", &parts);
    CS_COPY(snapshot->name, request->snapshot ? request->snapshot : date);
    for (unsigned number = 2; catalogue_snapshot(cache, snapshot->name, &(struct snapshot){0}, &bytes);
         number++) {
        if (request->snapshot) {
            cs_error_set(error, CS_EXISTS, 0, "archive %s already has a snapshot %s", archive,
                         snapshot->name);
            return cs_hint(error, "a snapshot never changes: choose another name");
        }
        cs_format(snapshot->name, sizeof snapshot->name, "%s.%u", date, number);
    }
    return 0;
}

static void add_maker(struct buffer *description)
{
    char host[HOST_NAME_MAX + 1] = "";
    char room[4096];
    struct passwd user;
    struct passwd *found = NULL;

    getpwuid_r(geteuid(), &user, room, sizeof room, &found);
    gethostname(host, sizeof host - 1);

    CS_FREED char *name = found ? cs_sprintf("%.255s", found->pw_name) : cs_sprintf("%u", geteuid());

    description_add(description, DESCRIPTION_USER, name);
    description_add(description, DESCRIPTION_HOST, host);
}

static void add_paths(struct buffer *description, const char *const *paths)
{
    for (; *paths; paths++) {
        CS_FREED char *resolved = **paths == '/' ? NULL : realpath(*paths, NULL);

        if (!description_add(description, DESCRIPTION_PATH, resolved ? resolved : *paths)) {
            description_add(description, DESCRIPTION_PATH, "...");
            return;
        }
    }
}

/* A command's arguments are left out, since they may hold a password. */
void put_request_describe(const struct put_request *request, bool has_top, struct buffer *description)
{
    const struct coldstore_put_options *options = &request->options;

    if (!has_top)
        description_add(description, DESCRIPTION_NO_TOP, "1");
    add_maker(description);
    for (const char *const *tag = options->tags; tag && *tag; tag++)
        if (!description_has_tags(buffer_reader(description), (const char *[]){*tag, NULL}))
            description_add(description, DESCRIPTION_TAG, *tag);
    if (options->command)
        description_add(description, DESCRIPTION_COMMAND, *options->command);
    else
        add_paths(description, options->paths ? options->paths
                                              : (const char *[]){request->path ? request->path : "-", NULL});
}
