#include "cli/up/recovery.h"

#include <string.h>
#include <unistd.h>

#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "cli/framework/refill_report.h"
#include "common/base/memory.h"
#include "common/base/process.h"
#include "common/records/gateway_report.h"
#include "common/records/group_record.h"

enum {
    IDENTIFY_MS = 60000,
    START_MS = 30000, /* more for each device, which may have to spin up */
    REFILL_MS = 600000,
    NAMES_SHOWN = 5,
};

/* The answer is the last line. Before it there may be notes on damage that was repaired. */
static json_t *identify(const struct description *description, struct cs_error *error)
{
    CS_FREED char *program = cs_own_program("coldstore-rescue", error);
    CS_FREED const char **words = NULL;
    CS_FREED char *output = NULL;
    size_t count = 0;

    if (!program)
        return NULL;
    *CS_APPEND(words, count) = program;
    *CS_APPEND(words, count) = "identify";
    *CS_APPEND(words, count) = "--";
    for (unsigned i = 0; i < description->disks; i++)
        *CS_APPEND(words, count) = description->devices[i].text;
    *CS_APPEND(words, count) = NULL;
    if (cs_run(words, NULL, IDENTIFY_MS + START_MS * (int)description->disks, &output, error) < 0)
        return NULL;

    const char *line = strrchr(output, '\n');
    json_t *found = json_loads(line ? line : output, 0, NULL);

    return found ? found : cs_fail_null(error, CS_FAILED, "the answer of %s makes no sense", program);
}

/* The first device that is a cluster's disk, or NULL. */
static const json_t *first_disk(const json_t *found)
{
    foreach (const json_t *device, IN_JSON(json_object_get(found, "devices")))
        if (json_object_get(device, "cluster"))
            return device;
    return NULL;
}

static int check_devices(const json_t *found, const json_t *first, struct cs_error *error)
{
    foreach (const json_t *device, IN_JSON(json_object_get(found, "devices"))) {
        const json_t *cluster = json_object_get(device, "cluster");

        if (json_is_true(json_object_get(device, "busy"))) {
            cs_error_set(error, CS_BUSY, 0, "%s", client_text(device, "problem"));
            return cs_hint(error, "name each disk once, and stop the cluster that is using it");
        }
        if (cluster && !json_equal(cluster, json_object_get(first, "cluster"))) {
            cs_error_set(error, CS_EXISTS, 0, "%s is disk %s of cluster %s, and %s is disk %s of cluster %s",
                         client_text(first, "path"), client_text(first, "name"),
                         client_text(first, "cluster"), client_text(device, "path"),
                         client_text(device, "name"), client_text(device, "cluster"));
            return cs_hint(error, "name only one cluster's disks to bring it back: coldstore rescue list "
                                  "DEVICE... shows what each holds");
        }
    }
    return 0;
}

/* "d1, d2, d3, d4, d5 and 7 more", of the items that have a name. */
static char *some_names(const json_t *items)
{
    json_auto_t *shown = json_array();
    size_t more = 0;

    foreach (const json_t *item, IN_JSON(items)) {
        if (json_object_get(item, "name") && json_array_size(shown) < NAMES_SHOWN)
            json_array_append(shown, json_object_get(item, "name"));
        else if (json_object_get(item, "name"))
            more++;
    }

    CS_FREED char *joined = client_join_array(shown);

    return more > 0 ? cs_sprintf("%s and %zu more", joined, more) : cs_strdup(joined);
}

static bool has_volume(const json_t *found, const char *key, json_t *value)
{
    json_auto_t *held = value;

    foreach (const json_t *volume, IN_JSON(json_object_get(found, "volumes")))
        if (json_equal(json_object_get(volume, key), held))
            return true;
    return false;
}

static int get_consent(const struct invocation *call, const json_t *found, const json_t *first,
                       struct cs_error *error)
{
    const json_t *volumes = json_object_get(found, "volumes");
    CS_FREED char *disk_names = some_names(json_object_get(found, "devices"));
    CS_FREED char *volume_names = some_names(volumes);
    CS_FREED char *whose = cs_sprintf("disks of cluster %s (%s), with %s%s", client_text(first, "cluster"),
                                      disk_names, json_array_size(volumes) > 0 ? "the volumes " : "no volume",
                                      json_array_size(volumes) > 0 ? volume_names : "");

    if (!option_given(call, "recover") && !option_given(call, "yes") &&
        (call->json || !isatty(STDIN_FILENO))) {
        cs_error_set(error, CS_EXISTS, 0, "these devices are %s", whose);
        return cs_hint(error,
                       "to bring that cluster back here, run the same command with --recover%s; nothing has "
                       "been changed",
                       has_volume(found, "encrypted", json_true()) ? " and --encrypt KEY_FILE" : "");
    }
    output_line(call, "These devices are %s.", whose);
    return option_given(call, "recover") ? 0 : output_confirm(call, "bring that cluster back here", error);
}

/* With the file in the description, no new key is made in its place. */
static int take_key_file(const json_t *found, const char *key_file, struct description *description,
                         struct cs_error *error)
{
    if (!has_volume(found, "encrypted", json_true()))
        return 0;
    CS_COPY(description->key_file, key_file);
    if (*key_file)
        return 0;
    cs_error_set(error, CS_DENIED, 0, "the cluster on these disks is encrypted");
    return cs_hint(error, "name your saved copy of its key file with --encrypt KEY_FILE");
}

/* New groups get the code that the cluster had, unless another is asked for. */
static void take_layout(const struct invocation *call, const json_t *found, const json_t *first,
                        struct description *description)
{
    unsigned data;
    unsigned parity;

    description->id = client_id(client_text(first, "cluster"));
    if (!option_given(call, "local-parity"))
        description->local_parity = (unsigned)client_number(first, "local_parity");
    if (description->gateways == 0 && has_volume(found, "service", json_string(GATEWAY_SERVICE)))
        description->gateways = 1;
    if (option_given(call, "code") ||
        group_code_parse(client_text(found, "code"), &data, &parity, CS_IGNORED) < 0)
        return;
    CS_COPY(description->code, client_text(found, "code"));
    description->max_data =
        option_given(call, "max-data")
            ? (unsigned)cs_max(data, cs_min(description->max_data, GROUP_MEMBERS_MAX - parity))
            : 0;
}

int recovery_offer(struct invocation *call, const char *key_file, struct description *description,
                   struct cs_error *error)
{
    bool wanted = option_given(call, "recover");

    if (!description->devices || option_given(call, "wipe"))
        return 0;

    json_auto_t *found = identify(description, error);
    const json_t *first = first_disk(found);

    if (!found || ((first || wanted) && check_devices(found, first, error) < 0))
        return -1;
    if (!first && wanted) {
        cs_error_set(error, CS_NOT_FOUND, 0, "none of the devices is a cluster's disk: %s",
                     client_text(json_array_get(json_object_get(found, "devices"), 0), "problem"));
        return cs_hint(error, "check the paths; nothing has been changed");
    }
    if (!first)
        return 0;
    if (get_consent(call, found, first, error) < 0 || take_key_file(found, key_file, description, error) < 0)
        return -1;
    foreach (const json_t *device, IN_JSON(json_object_get(found, "devices")))
        if (json_object_get(device, "problem"))
            output_warning("leaving out %s", client_text(device, "problem"));
    take_layout(call, found, first, description);
    return 1;
}

json_t *recovery_refill(const struct invocation *call, struct master_link *link, struct cs_error *error)
{
    json_auto_t *order = json_pack("{s:[]}", "devices");
    json_t *refill =
        master_link_send(link, &(struct rpc_call){"POST", "/v1/rescue/metadata", order, REFILL_MS}, error);

    if (refill)
        refill_report_show(call, refill, false);
    return refill;
}
