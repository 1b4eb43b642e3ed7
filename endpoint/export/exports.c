#include "endpoint/export/exports.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/file.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "endpoint/export/files.h"
#include "endpoint/export/target.h"

enum {
    PREDECESSOR_WAIT_MS = 5000
};

struct offer {
    struct target target;
    uint64_t size; /* in tgtd; 0 if only the file exists */
    uint64_t sealed;
};

struct exports {
    struct exports_setup setup;
    int run_fd;
    char *run_alias;
    char *pid_file;
    struct files *files;
    struct tgtd tgtd;
    atomic_bool cut;
    bool portal_open;
    struct offer *offers;
    size_t count;
};

static int take_run_directory(struct exports *exports, struct cs_error *error)
{
    const char *run = exports->setup.run;
    int64_t deadline = cs_now_ms() + PREDECESSOR_WAIT_MS;

    if (cs_make_directory(run, 0700, error) < 0)
        return -1;
    exports->run_fd = open(run, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (exports->run_fd < 0)
        return cs_fail_errno(error, errno, "%s", run);
    while (flock(exports->run_fd, LOCK_EX | LOCK_NB) < 0) {
        if (cs_now_ms() > deadline)
            return cs_fail(error, CS_BUSY, "another endpoint is running in %s", run);
        cs_sleep_ms(10);
    }
    /* tgt cannot take a long path for its socket, or a comma in a file's. */
    exports->run_alias = cs_sprintf("/proc/%d/fd/%d", getpid(), exports->run_fd);
    return 0;
}

static int start(struct exports *exports, struct cs_error *error)
{
    const struct exports_setup *setup = &exports->setup;
    CS_FREED char *mount_point = cs_sprintf("%s/volumes", setup->run);

    if (take_run_directory(exports, error) < 0)
        return -1;
    exports->files = files_mount(mount_point, error);
    if (!exports->files)
        return -1;
    exports->pid_file =
        setup->tgtd_pid_file ? cs_strdup(setup->tgtd_pid_file) : cs_sprintf("%s/tgtd.pid", setup->run);

    struct tgtd_setup tgtd = {exports->run_alias, exports->pid_file, setup->tgtd_log,
                              files_descriptor(exports->files)};

    return tgtd_init(&exports->tgtd, &tgtd, error) < 0 ? -1 : tgtd_start(&exports->tgtd, error);
}

struct exports *exports_start(const struct exports_setup *setup, struct cs_error *error)
{
    struct exports *exports = cs_alloc(1, sizeof *exports);

    exports->setup = *setup;
    exports->run_fd = -1;
    if (start(exports, error) < 0) {
        exports_stop(exports);
        return NULL;
    }
    return exports;
}

static void kill_tgtd(const struct exports *exports)
{
    pid_t tgtd;

    if (exports->pid_file && cs_pid_file_held(exports->pid_file, &tgtd) && tgtd > 0)
        kill(tgtd, SIGKILL);
}

void exports_cut(struct exports *exports)
{
    exports->cut = true;
    kill_tgtd(exports);
}

void exports_tick(struct exports *exports)
{
    tgtd_tick(&exports->tgtd);
}

/* It cannot end while I/O is held, and must not hear that this has failed. */
static void forget_tgtd(struct exports *exports)
{
    if (tgtd_runs(&exports->tgtd))
        kill_tgtd(exports);
    for (size_t i = 0; i < exports->count; i++)
        volume_give_up_before(exports->offers[i].target.contents, UINT64_MAX);
    tgtd_stop(&exports->tgtd);
    exports->portal_open = false;
    for (size_t i = 0; i < exports->count; i++) {
        struct volume *volume = exports->offers[i].target.contents;

        volume_give_up_before(volume, volume_next_number(volume));
        exports->offers[i].size = 0;
    }
}

void exports_stop(struct exports *exports)
{
    if (!exports)
        return;
    forget_tgtd(exports);
    tgtd_clear(&exports->tgtd);
    files_unmount(exports->files);
    cs_close_descriptor(&exports->run_fd);
    free(exports->run_alias);
    free(exports->pid_file);
    for (size_t i = 0; i < exports->count; i++)
        allow_list_clear(&exports->offers[i].target.allowed);
    free(exports->offers);
    free(exports);
}

bool exports_serving(struct exports *exports)
{
    if (!tgtd_runs(&exports->tgtd))
        forget_tgtd(exports);
    return exports->portal_open;
}

static struct offer *find_offer(const struct exports *exports, const struct cs_id *id)
{
    for (size_t i = 0; i < exports->count; i++)
        if (cs_id_equal(&exports->offers[i].target.volume, id))
            return &exports->offers[i];
    return NULL;
}

uint64_t exports_size(const struct exports *exports, const struct cs_id *id)
{
    const struct offer *offer = find_offer(exports, id);

    return offer && exports->portal_open ? offer->size : 0;
}

static bool is_wanted(const struct offer *offer, const struct export *wanted, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (cs_id_equal(&wanted[i].record->id, &offer->target.volume))
            return true;
    return false;
}

void exports_keep_only(struct exports *exports, const struct export *wanted, size_t count)
{
    struct cs_error error;

    for (size_t i = exports->count; i-- > 0;) {
        struct offer *offer = &exports->offers[i];

        if (is_wanted(offer, wanted, count))
            continue;
        if (offer->size > 0 && target_remove(&exports->tgtd, &offer->target, &error) < 0) {
            cs_log("%s; restarting tgtd", error.message);
            forget_tgtd(exports);
        }
        files_remove(exports->files, &offer->target.volume);
        allow_list_clear(&offer->target.allowed);
        *offer = exports->offers[--exports->count];
    }
}

void exports_disconnect_held(struct exports *exports, int64_t held_ms)
{
    struct cs_error error;

    foreach (const struct offer *offer, IN_ARRAY(exports->offers, exports->count)) {
        if (offer->size == 0 || volume_held_ms(offer->target.contents) < held_ms)
            continue;
        cs_log("dropping the connections to %s, which may be served elsewhere", offer->target.login.target);
        if (target_reopen(&exports->tgtd, &offer->target, &error) < 0) {
            cs_log("%s; restarting tgtd", error.message);
            forget_tgtd(exports);
        }
    }
}

static int update_target(const struct exports *exports, struct offer *offer, const struct export *export,
                         struct cs_error *error)
{
    const struct volume_record *record = export->record;
    struct cs_login login = volume_record_login(record, exports->setup.secret);
    struct target *target = &offer->target;

    if (offer->size == 0) {
        allow_list_clear(&target->allowed);
        target->allowed = allow_list_copy(&record->allowed);
        target->login = login;
        return target_add(&exports->tgtd, target, error);
    }
    if (strcmp(login.secret, target->login.secret) != 0 ||
        !allow_list_equal(&record->allowed, &target->allowed))
        return target_readmit(&exports->tgtd, target, &login, &record->allowed, error);
    return offer->size == volume_size(export->volume) ? 0 : target_reopen(&exports->tgtd, target, error);
}

static int offer_one(struct exports *exports, const struct export *export, struct cs_error *error)
{
    const struct volume_record *record = export->record;
    struct offer *offer = find_offer(exports, &record->id);
    uint64_t size = volume_size(export->volume);

    if (!offer) {
        offer = CS_APPEND(exports->offers, exports->count);
        offer->target = (struct target){.number = record->target_id,
                                        .volume = record->id,
                                        .contents = export->volume,
                                        .read_only = record->sealed == SEALED_FOR_GOOD};
        files_add(exports->files, &record->id, export->volume);
    }
    if (record->sealed > offer->sealed)
        files_seal(exports->files, &record->id, offer->sealed = record->sealed);
    if (size > 0 && update_target(exports, offer, export, error) < 0)
        return -1;
    offer->size = size;
    return 0;
}

static int open_portal(struct exports *exports, struct cs_error *error)
{
    CS_FREED char *parameter = cs_sprintf("portal=%s", exports->setup.portal);

    if (exports->portal_open)
        return 0;
    tgtd_tick(&exports->tgtd); /* the watchdog counts from the first */
    if (tgtd_order(&exports->tgtd, NULL, error, "portal", "new", "--param", parameter, NULL) < 0)
        return cs_fail(error, CS_FAILED,
                       "tgtd cannot listen on %s: the address is taken, or is not this host's",
                       exports->setup.portal);
    exports->portal_open = true;
    return 0;
}

int exports_offer(struct exports *exports, const struct export *wanted, size_t count, struct cs_error *error)
{
    if (exports->cut)
        return 0;
    if (!tgtd_runs(&exports->tgtd)) {
        cs_log("tgtd is not running; starting it again");
        forget_tgtd(exports);
        if (tgtd_start(&exports->tgtd, error) < 0)
            return -1;
    }
    for (size_t i = 0; i < count; i++) {
        if (offer_one(exports, &wanted[i], error) < 0) {
            forget_tgtd(exports);
            return -1;
        }
    }
    return open_portal(exports, error);
}
