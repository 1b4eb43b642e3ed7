#include "cli/up/options.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "cli/framework/client.h"
#include "cli/setup/cluster_key.h"
#include "cli/up/simulator.h"
#include "common/base/memory.h"
#include "common/base/quote.h"
#include "common/base/size.h"
#include "common/config/config.h"
#include "common/records/geometry.h"
#include "common/records/group_record.h"
#include "common/reliability/default_code.h"

enum {
    DEFAULT_DISKS = 8,
    DEFAULT_DISK_GIB = 4,
    SPARE_DISKS = 1,
    PARITY_LAG_MAX = 24 * 60 * 60,
    REALISTIC_SPIN_UP_MS = 20000,
    REALISTIC_ENUMERATION_MS = 2000,
    IDLE_MAX = 7 * 24 * 60 * 60,
};

const struct command_option up_options[] = {
    {"hosts", "N", "hosts, each with an endpoint (default 1)", false},
    {"masters", "N", "Masters, of which one is active (default 1)", false},
    {"disks", "N", "sparse disk images (default 8)", false},
    {"disk-size", "SIZE", "the size of each image, from 1G (default 4G)", false},
    {"device", "PATH", "use this device or file instead of images", true},
    {"wipe", NULL, "format a --device even if it holds something", false},
    {"recover", NULL, "bring back the cluster whose disks the devices are", false},
    {"secret", "FILE", "with its former secret, so that S3 keys work again", false},
    {"yes", NULL, "if the devices are a cluster's, bring it back without asking", false},
    {"local-parity", "N", "parity blocks for each 62 on a disk, 0 to 3 (default 2)", false},
    {"code", "K+M", "data and parity disks of a group (default: by the reliability model)", false},
    {"max-data", "K", "widen groups up to so many data disks (default 13, or --code's)", false},
    {"spare", "N", "keep room to rebuild N disks: 1 (default), or 0 for more space", false},
    {"rebuild-delay", "SECONDS", "how long a disk may be away before a rebuild (default 600)", false},
    {"rebuild", "HOW", "parallel (default), or staggered: one source at a time", false},
    {"parity-lag", "SECONDS", "how long a deferred write may lack parity (default 10)", false},
    {"idle", "SECONDS", "before a disk spins down, or 0 for never (default 120)", false},
    {"standby", "SECONDS", "and then before it loses power (default: 4 times that)", false},
    {"max-spinning", "N", "disks that may spin at once (default 0: no limit)", false},
    {"s3", NULL, "also run an S3 gateway, in plain HTTP on loopback", false},
    {"gateways", "N", "run N of them, which take over from each other", false},
    {"s3-tls", NULL, "have them speak HTTPS, with the cluster's certificates", false},
    OPTION_ENCRYPT,
    {"sim", NULL, "put the disks behind a simulated USB fabric", false},
    {"realistic", NULL, "with real spin-up times, seeks, bootloader and mixed bridges", false},
    {"spin-up", "SECONDS", "how long a simulated disk takes to spin up (default 0)", false},
    {"enumeration", "SECONDS", "how long one takes to show on a host (default 0)", false},
    {"disk-speed", NULL, "make them as slow as 7200 rpm drives of 185 MB/s", false},
    {"slowdown", "N", "and then N times slower than that (default 1)", false},
    {0},
};

/* Symbolic links are kept: /dev/disk/by-id/ outlasts the names that it points to. */
static int read_device(const char *text, struct device_path *device, struct cs_error *error)
{
    CS_FREED char *directory = text[0] == '/' ? cs_strdup("") : getcwd(NULL, 0);

    if (!text[0])
        return cs_fail(error, CS_INVALID, "--device needs a path");
    if (!directory)
        return cs_fail_errno(error, errno, "cannot find the working directory");
    if (!cs_format(device->text, sizeof device->text, "%s%s%s", directory, *directory ? "/" : "", text))
        return cs_fail(error, CS_INVALID, "the path of a --device is longer than %zu bytes",
                       sizeof device->text - 1);
    return 0;
}

static int read_devices(const struct invocation *call, struct description *wanted, struct cs_error *error)
{
    size_t count = 0;

    for (const char *text; (text = option_text_at(call, "device", count));)
        if (read_device(text, CS_APPEND(wanted->devices, count), error) < 0)
            return -1;
    if (count > UP_DISKS_MAX)
        return cs_fail(error, CS_INVALID, "--device may be given %d times at most", UP_DISKS_MAX);
    if (option_given(call, "disk-size") || (option_given(call, "disks") && wanted->disks != count)) {
        cs_error_set(error, CS_INVALID, 0,
                     "--disks and --disk-size describe images, and with --device there are none");
        return cs_hint(error, "leave them out; `coldstore disk add` adds more disks later");
    }
    wanted->disks = (unsigned)count;
    wanted->disk_size = 0;
    return 0;
}

int options_read_key_file(struct invocation *call, char key_file[CS_DEVICE_PATH_SIZE], struct cs_error *error)
{
    const char *text = option_text(call, "encrypt");

    if (!text)
        return 0;
    if (!*text)
        return invocation_refuse(call, error, "--encrypt needs the path of a key file");

    CS_FREED char *path = client_absolute_path(text, error);
    json_auto_t *storable = path ? json_string(path) : NULL;

    if (!path)
        return -1;
    if (storable && cs_format(key_file, CS_DEVICE_PATH_SIZE, "%s", path))
        return 0;
    return invocation_refuse(call, error, "the path of the key file must be UTF-8, of %d bytes at most",
                             CS_DEVICE_PATH_SIZE - 1);
}

static int read_spare(struct invocation *call, unsigned *spare, struct cs_error *error)
{
    *spare = SPARE_DISKS;
    if (option_number(call, "spare", 0, INT_MAX, spare, error) < 0)
        return -1;
    if (*spare <= SPARE_DISKS)
        return 0;
    cs_error_set(error, CS_INVALID, 0, "--spare must be 0 or 1: room cannot be kept for more than one disk");
    cs_error_advise(error, "to outlast more losses, give --code more parity disks, such as 5+3");
    return invocation_misuse(call);
}

/* With no code the Masters make narrower groups when few disks have room left, which disks of mixed sizes
 * need. */
static int read_code(struct invocation *call, struct description *wanted, struct cs_error *error)
{
    const char *text = option_text(call, "code");
    unsigned data;
    unsigned parity = DEFAULT_PARITY;
    unsigned spare;

    if (read_spare(call, &spare, error) < 0)
        return -1;
    if (text) {
        if (group_code_parse(text, &data, &parity, error) < 0)
            return cs_wrap(error, "--code");
    } else if (wanted->disks > parity + spare) {
        wanted->max_data = DEFAULT_DATA_MAX;
        if (option_number(call, "max-data", 1, GROUP_MEMBERS_MAX - parity, &wanted->max_data, error) < 0)
            return -1;

        struct default_code chosen = default_code_for(wanted->disks, spare, wanted->max_data);

        data = chosen.data;
        parity = chosen.parity;
    } else {
        return option_number(call, "max-data", 1, GROUP_MEMBERS_MAX - parity, &wanted->max_data, error);
    }
    if (text || (!wanted->devices && spare > 0))
        cs_format(wanted->code, sizeof wanted->code, "%u+%u", data, parity);
    return option_number(call, "max-data", data, GROUP_MEMBERS_MAX - parity, &wanted->max_data, error);
}

static int check_simulation(const struct invocation *call, const struct description *wanted,
                            struct cs_error *error)
{
    static const char *const options[] = {"realistic", "spin-up", "enumeration", "disk-speed", "slowdown"};

    for (size_t i = 0; !wanted->sim.on && i < CS_COUNT(options); i++)
        if (option_given(call, options[i]))
            return cs_fail(error, CS_INVALID, "--%s is about simulated disks, and needs --sim", options[i]);
    if (!wanted->sim.on)
        return 0;
    if (option_given(call, "slowdown") && !wanted->sim.disk_speed)
        return cs_fail(error, CS_INVALID,
                       "--slowdown multiplies a real disk's times, and needs --disk-speed or --realistic");
    if (wanted->devices)
        return cs_fail(error, CS_INVALID, "--sim works on images, and cannot go with --device");

    CS_FREED char *unit = simulator_unit(wanted, error);

    return unit ? 0 : cs_wrap(error, "--sim");
}

int options_check_new(struct invocation *call, const struct description *wanted, struct cs_error *error)
{
    unsigned data;
    unsigned parity;

    if (check_simulation(call, wanted, error) < 0)
        return invocation_misuse(call);
    if (option_given(call, "recover") && (!wanted->devices || option_given(call, "wipe")))
        return invocation_refuse(call, error,
                                 "--recover needs each disk as a --device, and cannot go with --wipe");
    if (option_given(call, "secret") && !option_given(call, "recover"))
        return invocation_refuse(call, error, "--secret is for --recover");
    if (!wanted->code[0])
        return 0;
    if (group_code_parse(wanted->code, &data, &parity, error) < 0)
        return -1;
    if (data + parity <= wanted->disks)
        return 0;
    cs_error_set(error, CS_INVALID, 0, "--code %s needs %u disks, and the cluster would have %u",
                 wanted->code, data + parity, wanted->disks);
    cs_error_advise(error, "choose a narrower code, or give it %u disks: one more leaves room for a rebuild",
                    data + parity);
    return invocation_misuse(call);
}

static int read_whole(struct invocation *call, const char *option, unsigned most, const char *key,
                      json_t *tuning, struct cs_error *error)
{
    unsigned number = 0;

    if (option_number(call, option, 0, most, &number, error) < 0)
        return -1;
    if (option_given(call, option))
        json_object_set_new(tuning, key, json_integer(number));
    return 0;
}

static int read_fraction(struct invocation *call, const char *option, json_t *tuning, struct cs_error *error)
{
    int64_t milliseconds = -1;

    if (option_duration(call, option, &milliseconds, error) < 0)
        return -1;
    if (milliseconds > INT64_C(1000) * IDLE_MAX)
        return invocation_refuse(call, error, "--%s may be %d seconds at most", option, IDLE_MAX);
    if (milliseconds >= 0)
        json_object_set_new(tuning, option,
                            milliseconds % 1000 ? json_real((double)milliseconds / 1000)
                                                : json_integer(milliseconds / 1000));
    return 0;
}

json_t *options_read_tuning(struct invocation *call, struct cs_error *error)
{
    const char *rebuild = option_text(call, "rebuild");

    if (rebuild && strcmp(rebuild, "parallel") != 0 && strcmp(rebuild, "staggered") != 0) {
        cs_error_set(error, CS_INVALID, 0, "--rebuild must be parallel or staggered, not %s",
                     cs_quote(rebuild).text);
        invocation_misuse(call);
        return NULL;
    }

    json_auto_t *tuning = json_pack("{s:s*}", "rebuild", rebuild);

    if (read_whole(call, "rebuild-delay", INT_MAX, "rebuild_delay", tuning, error) < 0 ||
        read_whole(call, "spare", SPARE_DISKS, "spare", tuning, error) < 0 ||
        read_whole(call, "parity-lag", PARITY_LAG_MAX, "parity_lag", tuning, error) < 0 ||
        read_whole(call, "max-spinning", INT_MAX, "max_spinning", tuning, error) < 0 ||
        read_fraction(call, "idle", tuning, error) < 0 || read_fraction(call, "standby", tuning, error) < 0)
        return NULL;
    return json_incref(tuning);
}

static int read_delay(struct invocation *call, const char *option, unsigned *milliseconds,
                      struct cs_error *error)
{
    int64_t given = *milliseconds;

    if (option_duration(call, option, &given, error) < 0)
        return -1;
    *milliseconds = (unsigned)given;
    if (given <= UP_DELAY_MAX_MS)
        return 0;
    return invocation_refuse(call, error, "--%s may be %d seconds at most", option, UP_DELAY_MAX_MS / 1000);
}

int options_read(struct invocation *call, struct description *wanted, struct cs_error *error)
{
    *wanted = (struct description){.hosts = 1,
                                   .masters = 1,
                                   .disks = DEFAULT_DISKS,
                                   .local_parity = CS_LOCAL_PARITY_DEFAULT,
                                   .disk_size = DEFAULT_DISK_GIB * CS_GIB};
    if (option_given(call, "realistic"))
        wanted->sim = (struct simulation){.spin_up_ms = REALISTIC_SPIN_UP_MS,
                                          .enumeration_ms = REALISTIC_ENUMERATION_MS,
                                          .realistic = true};
    wanted->sim.slowdown = 1;
    wanted->s3_tls = option_given(call, "s3-tls");
    wanted->gateways = wanted->s3_tls || option_given(call, "s3");
    if (option_number(call, "hosts", 1, UP_HOSTS_MAX, &wanted->hosts, error) < 0 ||
        option_number(call, "masters", 1, CS_MASTERS_MAX, &wanted->masters, error) < 0 ||
        option_number(call, "gateways", 1, UP_GATEWAYS_MAX, &wanted->gateways, error) < 0 ||
        option_number(call, "disks", 1, UP_DISKS_MAX, &wanted->disks, error) < 0 ||
        option_number(call, "local-parity", 0, CS_LOCAL_PARITY_MAX, &wanted->local_parity, error) < 0 ||
        option_number(call, "slowdown", 1, UP_SLOWDOWN_MAX, &wanted->sim.slowdown, error) < 0 ||
        option_size(call, "disk-size", &wanted->disk_size, error) < 0 ||
        read_delay(call, "spin-up", &wanted->sim.spin_up_ms, error) < 0 ||
        read_delay(call, "enumeration", &wanted->sim.enumeration_ms, error) < 0)
        return -1;
    wanted->sim.on = option_given(call, "sim");
    wanted->sim.disk_speed = wanted->sim.realistic || option_given(call, "disk-speed");
    if (wanted->disk_size < CS_DISK_MIN_BYTES) {
        cs_error_set(error, CS_INVALID, 0, "--disk-size is %s, and a disk needs %s at least",
                     cs_size_text(wanted->disk_size).text, cs_size_text(CS_DISK_MIN_BYTES).text);
        cs_error_advise(error, "images are sparse, so a larger one takes no more room");
        return invocation_misuse(call);
    }
    if (option_given(call, "device") && read_devices(call, wanted, error) < 0)
        return invocation_misuse(call);
    return read_code(call, wanted, error) < 0 ? invocation_misuse(call) : 0;
}

static bool same_devices(const struct description *wanted, const struct description *existing)
{
    if (!existing->devices || wanted->disks != existing->disks)
        return false;
    for (unsigned i = 0; i < wanted->disks; i++)
        if (strcmp(wanted->devices[i].text, existing->devices[i].text) != 0)
            return false;
    return true;
}

int options_compare(const struct invocation *call, const struct description *wanted,
                    const struct description *existing, struct cs_error *error)
{
    const struct {
        const char *option;
        bool same;
    } comparisons[] = {
        {"hosts", wanted->hosts == existing->hosts},
        {"masters", wanted->masters == existing->masters},
        {"gateways", wanted->gateways >= existing->gateways},
        {"device", !wanted->devices || same_devices(wanted, existing)},
        {"disks", wanted->disks == existing->disks},
        {"disk-size", wanted->disk_size == existing->disk_size},
        {"local-parity", wanted->local_parity == existing->local_parity},
        {"code", strcmp(wanted->code, existing->code) == 0},
        {"max-data", wanted->max_data == existing->max_data},
        {"sim", existing->sim.on},
        {"realistic", existing->sim.realistic},
        {"spin-up", wanted->sim.spin_up_ms == existing->sim.spin_up_ms},
        {"enumeration", wanted->sim.enumeration_ms == existing->sim.enumeration_ms},
        {"disk-speed", existing->sim.disk_speed},
        {"slowdown", wanted->sim.slowdown == existing->sim.slowdown},
    };

    for (size_t i = 0; i < CS_COUNT(comparisons); i++) {
        if (option_given(call, comparisons[i].option) && !comparisons[i].same) {
            cs_error_set(error, CS_EXISTS, 0, "the cluster in %s was made with a different --%s (see its %s)",
                         call->arguments[0], comparisons[i].option, DESCRIPTION_FILE);
            return cs_hint(error,
                           "leave the options out to start it as it is; `coldstore disk add` adds disks");
        }
    }
    return 0;
}
