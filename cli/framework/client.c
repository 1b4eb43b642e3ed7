#include "cli/framework/client.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/base/name.h"
#include "common/base/size.h"
#include "common/fabric/fabric.h"

struct coldstore_cluster *client_open(const struct invocation *call, struct cs_error *error)
{
    return coldstore_open(call->cluster, public_error(error));
}

int client_check_name(struct invocation *call, const char *kind, const char *name, struct cs_error *error)
{
    return name && cs_name_check(kind, name, error) < 0 ? invocation_misuse(call) : 0;
}

struct coldstore_cluster *client_open_for(struct invocation *call, const char *kind, struct cs_error *error)
{
    return client_check_name(call, kind, call->arguments[0], error) < 0 ? NULL : client_open(call, error);
}

int client_timeout(struct invocation *call, uint32_t *milliseconds, struct cs_error *error)
{
    int64_t given = -1;

    if (option_duration(call, "timeout", &given, error) < 0)
        return -1;
    if (given == 0)
        return invocation_refuse(call, error, "--timeout must be above 0");
    if (given > 0)
        *milliseconds = (uint32_t)cs_min((uint64_t)given, UINT32_MAX);
    return 0;
}

int64_t client_longest_start_ms(const json_t *status)
{
    const json_t *units = json_object_get(status, "units");
    uint64_t longest = 0;

    for (size_t i = 0; i < json_array_size(units); i++)
        longest = cs_max(longest, client_number(json_array_get(units, i), "longest_start_ms"));
    return longest ? (int64_t)cs_min(longest, INT32_MAX / 2) : FABRIC_SPIN_UP_DEFAULT_MS;
}

/* A refusal is left to the request itself, which the caller's token may allow. */
int client_allow_for_starts(struct coldstore_cluster *cluster, uint32_t besides_ms, struct cs_error *error)
{
    json_auto_t *status = client_get(cluster, "/v1/status", error);

    if (!status && error->code == CS_UNAVAILABLE)
        return -1;
    coldstore_set_timeout(cluster, besides_ms + (uint32_t)client_longest_start_ms(status));
    return 0;
}

struct cs_id client_id(const char *text)
{
    struct cs_id id;

    return cs_id_parse(text, &id) ? id : (struct cs_id){0};
}

json_t *client_json(const char *text)
{
    return json_loads(text, 0, NULL);
}

json_t *client_get(struct coldstore_cluster *cluster, const char *path, struct cs_error *error)
{
    SCOPED_RESULT char *reply = coldstore_call(cluster, path, NULL, public_error(error));

    return reply ? client_json(reply) : NULL;
}

static json_t *get_page(void *cluster, const char *path, struct cs_error *error)
{
    return client_get(cluster, path, error);
}

json_t *client_get_list(struct coldstore_cluster *cluster, const char *kind, struct page_request wanted,
                        struct cs_error *error)
{
    return pages_collect(get_page, cluster, kind, wanted, error);
}

json_t *client_post(struct coldstore_cluster *cluster, const char *path, const json_t *body,
                    struct cs_error *error)
{
    CS_FREED char *text = body ? json_dumps(body, JSON_COMPACT) : NULL;
    SCOPED_RESULT char *reply = coldstore_call(cluster, path, text ? text : "{}", public_error(error));

    return reply ? client_json(reply) : NULL;
}

const char *client_text(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));

    return text ? text : "-";
}

bool client_lists(const json_t *object, const char *key, const char *name)
{
    const json_t *list = json_object_get(object, key);

    for (size_t i = 0; i < json_array_size(list); i++)
        if (strcmp(client_text(json_array_get(list, i), "name"), name) == 0)
            return true;
    return false;
}

long long client_number(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

struct client_time client_time(const json_t *object, const char *key)
{
    time_t seconds = client_number(object, key);
    struct client_time shown = {"-"};
    struct tm parts;

    if (seconds > 0 && localtime_r(&seconds, &parts))
        strftime(shown.text, sizeof shown.text, "%F %R", &parts);
    return shown;
}

char *client_join_array(const json_t *names)
{
    CS_FREED const char **list = cs_alloc(json_array_size(names) + 1, sizeof *list);

    for (size_t i = 0; i < json_array_size(names); i++)
        list[i] = json_string_value(json_array_get(names, i));
    return client_join(list);
}

char *client_join(const char *const *names)
{
    char *text = cs_strdup(names[0] ? names[0] : "-");

    for (size_t i = 1; names[0] && names[i]; i++) {
        CS_FREED char *before = text;

        text = cs_sprintf("%s, %s", before, names[i]);
    }
    return text;
}

char *client_absolute_path(const char *path, struct cs_error *error)
{
    if (path[0] == '/')
        return cs_strdup(path);

    CS_FREED char *here = getcwd(NULL, 0);

    if (here)
        return cs_sprintf("%s/%s", here, path);
    cs_error_set(error, CS_FAILED, errno, "cannot find the working directory");
    return NULL;
}

void client_add_unreadable(struct table *table, const struct coldstore_range *range)
{
    table_pair(table, "unreadable", "bytes %" PRIu64 " to %" PRIu64 " (%s)", range->offset,
               range->offset + range->length - 1, cs_size_text(range->length).text);
}
