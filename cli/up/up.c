/* coldstore up: writes a cluster's files into a directory, and starts the daemons from them. */
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/framework/console_link.h"
#include "cli/framework/output.h"
#include "cli/setup/cluster_key.h"
#include "cli/setup/keys.h"
#include "cli/up/directory.h"
#include "cli/up/disks.h"
#include "cli/up/files.h"
#include "cli/up/keys.h"
#include "cli/up/options.h"
#include "cli/up/recovery.h"
#include "cli/up/simulator.h"
#include "cli/up/start.h"
#include "cli/up/zookeeper.h"
#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/json/message.h"

enum {
    STATUS_MS = 60000
};

/* What the command line asks for. */
struct up_request {
    struct description description;
    char key_file[CS_DEVICE_PATH_SIZE]; /* of --encrypt, or empty */
    json_t *tuning;
    bool wipe;
    struct cs_secret secret; /* of a cluster that is brought back */
};

static void up_request_clear(struct up_request *request)
{
    description_clear(&request->description);
    json_decref(request->tuning);
}

static struct master_link *link_to_masters(const struct description *description,
                                           const struct cs_credentials *admin)
{
    struct cs_masters masters = {.count = description->masters};

    for (unsigned i = 0; i < description->masters; i++)
        CS_COPY(masters.addresses[i],
                daemon_address(description_daemon(description, DAEMON_MASTER, i + 1)).text);
    return master_link_new(&masters, admin);
}

static json_t *start_with_disks(struct description *description, const char *root, bool wipe,
                                const struct cs_credentials *admin, struct master_link *link,
                                struct cs_error *error)
{
    if (!description->complete) {
        json_auto_t *status = disks_make_images(description, root, error) < 0
                                  ? NULL
                                  : start_daemons(description, admin, link, error);

        if (!status || disks_add(description, root, wipe, link, error) < 0)
            return NULL;
        description->complete = true;
        if (description_save(description, error) < 0)
            return NULL;
    }
    return start_daemons(description, admin, link, error);
}

/* A Master reads its file only when it starts. Daemons that remember a lost ZooKeeper would refuse the new
 * one, whose numbers begin again. */
static int stop_the_outdated(const struct description *description, json_t *tuning, struct cs_error *error)
{
    if (description->complete && !zookeeper_has_data())
        return daemon_stop_all(DAEMON_ZOOKEEPER, error);
    for (unsigned number = 1; number <= description->masters; number++) {
        const struct daemon *master = description_daemon(description, DAEMON_MASTER, number);

        if (!files_have_tuning(master, tuning) && daemon_stop(master, error) < 0)
            return -1;
    }
    return 0;
}

/* The description is saved before anything else is made, so that the next `up` can finish the job. Returns
 * the cluster's status. */
static json_t *bring_up(struct description *description, const char *root, const struct up_request *request,
                        struct cs_error *error)
{
    struct cs_credentials admin;

    if (daemon_check_programs(description->sim.on, description->gateways > 0, error) < 0 ||
        (!description->complete && disks_check_paths(description, root, error) < 0) ||
        up_provide_key_file(description, request->key_file, error) < 0)
        return NULL;
    if (*description->key_file)
        json_object_set_new(request->tuning, "encryption_key_file", json_string(description->key_file));
    if (stop_the_outdated(description, request->tuning, error) < 0 ||
        start_choose_ports(description, error) < 0 || description_save(description, error) < 0 ||
        directory_make_subdirectories(error) < 0)
        return NULL;

    int new_keys = up_provide_keys(description, &admin, error);

    if (new_keys < 0 || (new_keys && daemon_stop_all(DAEMON_SIM, error) < 0) ||
        files_write(description, request->tuning, &admin, error) < 0)
        return NULL;

    struct master_link *link = link_to_masters(description, &admin);
    json_t *status = start_with_disks(description, root, request->wipe, &admin, link, error);

    master_link_free(link);
    return status;
}

static const json_t *find_problem(const json_t *status, const char *kind)
{
    foreach (const json_t *problem, IN_JSON(json_object_get(status, "problems")))
        if (strcmp(client_text(problem, "kind"), kind) == 0)
            return problem;
    return NULL;
}

static int check_key_fits(struct master_link *link, struct cs_error *error)
{
    json_auto_t *status =
        master_link_send(link, &(struct rpc_call){"GET", "/v1/status", NULL, STATUS_MS}, error);
    const json_t *missing = find_problem(status, "missing-key");

    if (!missing)
        return status ? 0 : -1;
    cs_error_set(error, CS_DENIED, 0, "%s", client_text(missing, "what"));
    return cs_hint(error, "name the latest copy of this cluster's key file with --encrypt");
}

/* The gateways and the budget of spinning disks come afterwards: a rescue reads every disk at once. */
static int refill_records(const struct invocation *call, struct description *description, const char *root,
                          const struct up_request *request, struct cs_error *error)
{
    struct up_request unlimited = *request;
    json_auto_t *tuning = unlimited.tuning = json_copy(request->tuning);
    struct cs_credentials admin;

    json_object_del(tuning, "max_spinning");
    if (directory_make_subdirectories(error) < 0 ||
        keys_write_secret(SECRET_FILE, &request->secret, error) < 0)
        return -1;

    json_auto_t *status = bring_up(description, root, &unlimited, error);

    if (!status || up_provide_keys(description, &admin, error) < 0)
        return -1;

    struct master_link *link = link_to_masters(description, &admin);
    json_auto_t *refill = recovery_refill(call, link, error);
    int result = refill ? check_key_fits(link, error) : -1;

    master_link_free(link);
    return result;
}

/* A failure before the records are back leaves no directory, so that the same command can be run again. */
static json_t *recover(const struct invocation *call, const char *root, struct up_request *request,
                       struct cs_error *error)
{
    struct description *description = &request->description;
    unsigned gateways = description->gateways;

    description->gateways = 0;
    description->complete = true; /* so that no device is formatted */
    description_list_daemons(description);
    if (refill_records(call, description, root, request, error) < 0) {
        description->complete = false;
        return NULL;
    }
    /* The Masters may now be stopped on purpose, which must not look like a failed start. */
    foreach (struct daemon *daemon, IN_ARRAY(description->daemons, description->daemon_count))
        daemon->child = 0;
    description_add_gateways(description, gateways);
    return bring_up(description, root, request, error);
}

static int look_at_devices(struct invocation *call, const char *root, struct up_request *request,
                           struct cs_error *error)
{
    struct description *description = &request->description;

    if (options_check_new(call, description, error) < 0 || disks_check_paths(description, root, error) < 0)
        return -1;
    return recovery_offer(call, request->key_file, description, error);
}

static json_t *create(struct invocation *call, const struct directory *directory, struct up_request *request,
                      struct cs_error *error)
{
    struct description *description = &request->description;
    struct cs_error trouble;

    description->id = cs_id_random();
    CS_COPY(description->home, directory->path);

    int recovers = look_at_devices(call, directory->path, request, error);

    if (recovers < 0) {
        directory_erase(directory);
        return NULL;
    }
    if (!recovers)
        description_list_daemons(description);

    json_t *status = recovers ? recover(call, directory->path, request, error)
                              : bring_up(description, directory->path, request, error);

    if (status || description->complete)
        return status;
    if (daemon_stop_all(DAEMON_ZOOKEEPER, &trouble) < 0 || directory_unmount(directory, &trouble) < 0) {
        output_warning("%s", trouble.message);
        return NULL;
    }
    simulator_remove_testbeds();
    directory_erase(directory);
    return NULL;
}

/* An endpoint looks for a disk first where it was added, so a copy would write to the original's disks. */
static int check_not_a_copy(const struct description *description, struct cs_error *error)
{
    CS_FREED char *path = cs_sprintf("%s/%s", description->home, DESCRIPTION_FILE);
    CS_AUTO(description) original = {0};
    struct stat ours;
    struct stat theirs;

    if (stat(".", &ours) < 0 || stat(description->home, &theirs) < 0 ||
        (ours.st_dev == theirs.st_dev && ours.st_ino == theirs.st_ino) ||
        description_load(path, &original, error) < 0 || !cs_id_equal(&original.id, &description->id))
        return 0;
    cs_error_set(error, CS_EXISTS, 0, "this is a copy of the cluster in %s, and would use that one's disks",
                 description->home);
    return cs_hint(error, "take the original down and rename its directory; then either can be started");
}

static json_t *resume(const struct invocation *call, const struct directory *directory,
                      const struct up_request *request, struct cs_error *error)
{
    CS_AUTO(description) description = {0};

    if (description_load(DESCRIPTION_FILE, &description, error) < 0) {
        cs_error_prefix(error, "cannot read the cluster in %s", directory->path);
        return NULL;
    }
    if (options_compare(call, &request->description, &description, error) < 0 ||
        check_not_a_copy(&description, error) < 0)
        return NULL;
    if (request->description.s3_tls && !description.s3_tls && daemon_stop_all(DAEMON_GATEWAY, error) < 0)
        return NULL;
    description.s3_tls |= request->description.s3_tls;
    description_add_gateways(&description, request->description.gateways);
    return bring_up(&description, directory->path, request, error);
}

static void print_state(const struct invocation *call, json_t *status)
{
    const char *health = "";
    json_int_t online = 0;
    json_int_t disks = 0;
    json_int_t free_bytes = 0;
    json_t *problems = NULL;

    json_unpack(status, "{s:s, s:I, s:I, s:I, s:o}", "health", &health, "disks_online", &online, "disk_count",
                &disks, "free_bytes", &free_bytes, "problems", &problems);
    output_line(call, "The cluster is up%s%s: %lld of %lld disks online, %s free.",
                strcmp(health, "ok") != 0 ? " but " : "", strcmp(health, "ok") != 0 ? health : "", online,
                disks - client_number(status, "disks_gone"), cs_size_text((uint64_t)free_bytes).text);
    for (size_t i = 0; i < json_array_size(problems); i++) {
        const char *what = "";
        const char *action = "";

        json_unpack(json_array_get(problems, i), "{s:s, s:s}", "what", &what, "action", &action);
        output_line(call, "  %s\n    %s", what, action);
    }
}

/* A link that signs in is for a person, and must not get into a script's log. */
static void print_console(const struct invocation *call, const char *root, const json_t *status)
{
    CS_FREED char *word = output_shell_word(root);
    SCOPED_CLUSTER struct coldstore_cluster *cluster =
        isatty(STDOUT_FILENO) && !call->json ? coldstore_open(root, NULL) : NULL;
    json_auto_t *link = cluster ? console_link_make(cluster, CS_IGNORED) : NULL;

    if (link)
        output_line(call,
                    "This link signs in to the console once; `coldstore -c %s console` prints another:\n  %s",
                    word, client_text(link, "url"));
    else
        output_line(call, "The console is at %s. For a link that signs in: coldstore -c %s console",
                    client_text(status, "console"), word);
}

/* The daemons are left running, since the Master reads the file again by itself. */
static int check_key(const json_t *status, const struct up_request *request, const char *root,
                     struct cs_error *error)
{
    const json_t *missing = find_problem(status, "missing-key");
    const char *key_file = json_string_value(json_object_get(request->tuning, "encryption_key_file"));

    if (missing) {
        cs_error_set(error, CS_DENIED, 0, "%s", client_text(missing, "what"));
        return cs_hint(error, "put your saved copy of the key file there, or name it with --encrypt");
    }
    if (key_file && find_problem(status, "unsaved-key"))
        cluster_key_insist(key_file, root);
    return 0;
}

static void report(struct invocation *call, const char *root, json_t *status)
{
    CS_FREED char *word = output_shell_word(root);
    json_t *gateways = json_object_get(status, "gateways");

    print_state(call, status);
    if (json_is_string(json_object_get(status, "code_reason")))
        output_line(call, "Its code is %s: %s.", client_text(status, "code"),
                    client_text(status, "code_reason"));
    print_console(call, root, status);
    if (json_integer_value(json_object_get(status, "disk_count")) == 0)
        output_warning("ZooKeeper has lost the cluster's records, and the disks are untouched\n"
                       "  refill it from them: coldstore -c %s rescue metadata",
                       word);
    else if (json_is_true(json_object_get(status, "records_outdated")))
        output_warning("ZooKeeper's records are older than the disks, so the cluster changes nothing\n"
                       "  bring them up to date: coldstore -c %s rescue metadata",
                       word);
    else if (json_array_size(gateways) > 0)
        output_line(call,
                    "S3 is at %s.\n"
                    "\n  export COLDSTORE_CLUSTER=%s\n"
                    "  eval \"$(coldstore s3 key create laptop --env)\"\n"
                    "  aws --endpoint-url \"$AWS_ENDPOINT_URL\" s3 mb s3://photos\n"
                    "  coldstore down %s",
                    client_text(json_array_get(gateways, 0), "url"), word, word);
    else
        output_line(call,
                    "\n  export COLDSTORE_CLUSTER=%s\n"
                    "  coldstore volume create photos 500M\n"
                    "  coldstore volume url photos\n"
                    "  coldstore down %s",
                    word, word);
    output_document(call,
                    json_pack("{s:o, s:s, s:O, s:O, s:O*}", "directory", cs_json_text(root), "console",
                              client_text(status, "console"), "health", json_object_get(status, "health"),
                              "problems", json_object_get(status, "problems"), "gateways",
                              json_array_size(gateways) > 0 ? gateways : NULL));
    json_object_set(call->document, "code", json_object_get(status, "code"));
    json_object_set(call->document, "code_reason", json_object_get(status, "code_reason"));
}

static int run_up(struct invocation *call, struct cs_error *error)
{
    CS_AUTO(up_request) request = {.wipe = option_given(call, "wipe"), .secret = cs_secret_generate()};
    const char *secret_file = option_text(call, "secret");
    CS_AUTO(directory) directory = DIRECTORY_UNOPENED;

    if (options_read(call, &request.description, error) < 0 ||
        options_read_key_file(call, request.key_file, error) < 0 ||
        !(request.tuning = options_read_tuning(call, error)) ||
        (secret_file && cs_secret_load(secret_file, &request.secret, error) < 0) ||
        directory_enter(&directory, call->arguments[0], true, error) < 0)
        return -1;

    json_auto_t *status = directory.has_cluster ? resume(call, &directory, &request, error)
                                                : create(call, &directory, &request, error);

    if (!status || check_key(status, &request, directory.path, error) < 0)
        return -1;
    report(call, directory.path, status);
    return 0;
}

const struct command up_command = {
    .words = "up",
    .arguments = "DIR",
    .summary = "start a cluster on this machine, with its files in DIR",
    .details = "The first time, DIR must be new or empty. After that no options are needed:\n"
               "whatever is not running is started again, and no disk is made or formatted.\n"
               "It returns once volumes can be created and the existing ones are served.\n"
               "If the devices are the disks of a cluster, it offers to bring that back.\n"
               "A later `up` may change --spare, --rebuild-delay, --rebuild, --parity-lag,\n"
               "--idle, --standby and --max-spinning, and add --s3, --gateways and --s3-tls.\n"
               "With --encrypt it may say where the key file now is, or encrypt future volumes.",
    .options = up_options,
    .run = run_up,
};
