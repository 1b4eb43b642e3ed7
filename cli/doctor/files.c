/* A daemon is the only judge of its file, so each is asked. What no single daemon can see is checked here. */
#include <dirent.h>
#include <errno.h>
#include <fnmatch.h>
#include <pwd.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "cli/doctor/checks.h"
#include "common/base/memory.h"
#include "common/base/process.h"
#include "common/config/credentials.h"
#include "common/json/json.h"

enum {
    CHECK_TIMEOUT_MS = 30000,
    DAY = 24 * 60 * 60,
};

/* Runs a program with two arguments as the daemons' user. */
static int run_as_user(const struct report *report, const char *program, const char *option, const char *path,
                       struct cs_error *error)
{
    if (!report->user)
        return cs_run((const char *const[]){program, option, path, NULL}, NULL, CHECK_TIMEOUT_MS, NULL,
                      error);

    CS_FREED char *setpriv = cs_system_program("setpriv", "util-linux", error);
    const struct passwd *user = getpwnam(report->user);
    CS_FREED char *group = cs_sprintf("%u", user ? user->pw_gid : 0);
    const char *const argv[] = {setpriv,         "--reuid", report->user, "--regid", group,
                                "--init-groups", program,   option,       path,      NULL};

    return setpriv ? cs_run(argv, NULL, CHECK_TIMEOUT_MS, NULL, error) : -1;
}

/* A daemon complains with "PROGRAM: what" and "  hint", which cs_run() has joined into one line. */
static void note_complaint(struct report *report, const char *name, struct cs_error *error)
{
    CS_FREED char *prefix = cs_sprintf(": %s: ", name);
    CS_FREED char *ownership = cs_sprintf("give the files to the daemons' user: chown -R %s: DIR",
                                          report->user ? report->user : "USER");
    char *start = strstr(error->message, prefix);
    char *what = start ? start + strlen(prefix) : error->message;
    char *hint = strstr(what, "   ");
    const char *action =
        hint ? hint + strlen("   ") : "correct the file: see docs/reference/configuration.md";

    if (hint)
        *hint = '\0';
    report_add(report, RESULT_FAULT, strstr(what, strerror(EACCES)) ? ownership : action, "%s", what);
}

static void ask_daemon(struct report *report, enum role role, const char *path)
{
    CS_FREED char *name = cs_sprintf("coldstore-%s", role_names[role]);
    struct cs_error error;
    CS_FREED char *program = cs_own_program(name, &error);

    if (!program)
        report_add(report, RESULT_FAULT, "install coldstore-daemons, or remove the file", "%s, for %s",
                   error.message, path);
    else if (run_as_user(report, program, "--check", path, &error) < 0)
        note_complaint(report, name, &error);
    else
        report_pass(report, "%s is valid", path);
}

static void read_file(struct report *report, enum role role, const char *directory, const char *name)
{
    CS_FREED char *path = cs_sprintf("%s/%s", directory, name);
    struct cs_error error;
    json_t *json = cs_json_load(path, &error);

    if (!json) {
        report_add_error(report, RESULT_FAULT, &error,
                         error.code == CS_DENIED ? "run this as root" : "correct the file");
        return;
    }
    *CS_APPEND(report->files, report->file_count) = (struct role_file){role, cs_strdup(path), json};
    if (role != ROLE_CLIENT)
        ask_daemon(report, role, path);
}

static bool is_file_of(enum role role, const char *name)
{
    CS_FREED char *pattern = cs_sprintf("%s?(-*).json", role_names[role]);

    return fnmatch(pattern, name, FNM_EXTMATCH) == 0;
}

static int read_directory(struct report *report, const char *directory, struct cs_error *error)
{
    CS_FREED struct dirent **entries = NULL;
    int count = scandir(directory, &entries, NULL, versionsort);

    if (count < 0)
        return cs_fail_errno(error, errno, "cannot read %s", directory);
    for (enum role role = 0; role < ROLE_COUNT; role++)
        for (int i = 0; i < count; i++)
            if (is_file_of(role, entries[i]->d_name))
                read_file(report, role, directory, entries[i]->d_name);
    for (int i = 0; i < count; i++) {
        report->simulated |= strcmp(entries[i]->d_name, "sim.json") == 0;
        free(entries[i]);
    }
    return 0;
}

static void compare_clusters(struct report *report)
{
    const char *first_cluster = "";
    const char *first_path = "";

    for (size_t i = 0; i < report->file_count; i++) {
        const char *cluster = role_file_text(&report->files[i], "cluster");

        if (!*first_cluster) {
            first_cluster = cluster;
            first_path = report->files[i].path;
        } else if (*cluster && strcasecmp(cluster, first_cluster) != 0) {
            report_add(report, RESULT_FAULT, "copy all of this host's files from one run of coldstore init",
                       "%s and %s are of different clusters", first_path, report->files[i].path);
        }
    }
}

/* One that has ended already is refused by its daemon. */
static void check_expiry(struct report *report, const struct role_file *file)
{
    struct cs_error shows_as_a_fault_of_the_file;
    struct cs_fields fields = cs_fields_of(file->json, &shows_as_a_fault_of_the_file);
    struct cs_credentials credentials = {0};

    cs_config_daemon_credentials(&fields, file->path, &credentials);
    explicit_bzero(credentials.key, sizeof credentials.key);

    CS_FREED char *path = role_file_path(file, json_object_get(file->json, "certificate_file"));
    long days = (cs_credentials_expiry(&credentials) - time(NULL) + DAY - 1) / DAY;

    if (!fields.failed && days <= CS_CERTIFICATE_WARNING_DAYS)
        report_add(report, RESULT_WARNING, "run coldstore certificate renew: see docs/operating/security.md",
                   "the certificate %s ends within %ld days", path, days);
}

static void check_hook(struct report *report, const struct role_file *file)
{
    CS_FREED char *hook = role_file_path(file, json_array_get(json_object_get(file->json, "alert_hook"), 0));
    struct cs_error error;
    CS_FREED char *test = hook ? cs_system_program("test", "coreutils", &error) : NULL;

    if (test && (run_as_user(report, test, "-f", hook, &error) < 0 ||
                 run_as_user(report, test, "-x", hook, &error) < 0))
        report_add(report, RESULT_FAULT,
                   "give \"alert_hook\" the path of a program that the Master's user may run",
                   "the alert hook %s cannot be run", hook);
}

static void check_endpoint_paths(struct report *report, const struct role_file *file)
{
    static const char *const keys[] = {"flash", "run"};
    const json_t *search = json_object_get(file->json, "search");
    struct stat status;

    for (size_t i = 0; i < CS_COUNT(keys); i++) {
        CS_FREED char *path = role_file_path(file, json_object_get(file->json, keys[i]));

        if (path && (stat(path, &status) == 0 ? !S_ISDIR(status.st_mode) : errno == ENOTDIR))
            report_add(report, RESULT_FAULT, "move it away, or name another path in the daemon's file",
                       "a file is in the way of the \"%s\" directory %s", keys[i], path);
    }
    /* A path outside /dev may be on a disk that sleeps. */
    for (size_t i = 0; i < json_array_size(search); i++) {
        CS_FREED char *path = role_file_path(file, json_array_get(search, i));

        if (path && strncmp(path, "/dev/", strlen("/dev/")) == 0 && stat(path, &status) < 0)
            report_add(report, RESULT_WARNING,
                       "connect the disk, or correct \"search\" in the endpoint's file",
                       "%s, where disks are looked for, does not exist", path);
    }
}

void check_files(struct report *report, const char *directory)
{
    CS_FREED char *below = cs_sprintf("%s/etc", directory);
    struct cs_error error;

    report->topic = "files";
    if (read_directory(report, directory, &error) < 0) {
        report_add_error(report, RESULT_FAULT, &error,
                         error.code == CS_DENIED ? "run this as root"
                                                 : "name the directory with this host's files");
        return;
    }
    if (read_directory(report, below, &error) < 0 && error.code == CS_DENIED)
        report_add_error(report, RESULT_FAULT, &error, "run this as root");
    if (report->file_count + report->finding_count == 0)
        report_add(report, RESULT_FAULT, "copy this host's folder from coldstore init there",
                   "%s has no master.json, portal.json, endpoint.json, controller.json, gateway.json or "
                   "client.json",
                   directory);
    compare_clusters(report);
    for (const struct role_file *file = report->files; file < report->files + report->file_count; file++) {
        check_expiry(report, file);
        check_hook(report, file);
        check_endpoint_paths(report, file);
    }
}
