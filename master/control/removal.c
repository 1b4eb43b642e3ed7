#include "master/control/removal.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "master/plan/outdated_records.h"
#include "master/plan/upkeep/removal.h"

#define FORGOTTEN_DOCUMENT "forgotten"

enum {
    NUMBER_DIGITS_MAX = 9,
    SESSION_MARGIN_MS = 5000,
};

unsigned last_forgotten_number(const struct term *term)
{
    return (unsigned)json_integer_value(term_document(term, FORGOTTEN_DOCUMENT, "disk_number"));
}

static unsigned number_in(const char *name)
{
    size_t digits = *name == 'd' ? strspn(name + 1, "0123456789") : 0;

    return digits > 0 && digits <= NUMBER_DIGITS_MAX && !name[1 + digits]
               ? (unsigned)strtoul(name + 1, NULL, 10)
               : 0;
}

int disk_remove(struct term *term, struct disk *disk, struct cs_error *error)
{
    CS_FREED char *news = cs_sprintf("disk %s of host %s is forgotten, as the operator has asked",
                                     disk->record.name, disk->record.host);
    unsigned number = number_in(disk->record.name);

    if (records_check_changeable(&term->cluster, cs_now_ms(), error) < 0)
        return -1;
    /* A cluster with no disk on record is taken for one whose records are lost. */
    if (term->cluster.disks.count == 1) {
        cs_error_set(error, CS_BUSY, 0, "disk %s is the cluster's last", disk->record.name);
        return cs_hint(error, "add another first (coldstore disk add PATH)");
    }
    if (number > last_forgotten_number(term) &&
        term_put_document(term, FORGOTTEN_DOCUMENT, json_pack("{s:i}", "disk_number", (int)number), error) <
            0)
        return -1;
    return term_remove_disk(term, disk, error) < 0 ? -1 : term_put_event(term, "forget", news, error);
}

int disk_forget(struct term *term, const char *name, struct cs_error *error)
{
    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    struct disk *disk = cluster_disk_named(&term->cluster, name, error);

    return !disk || disk_check_forgettable(disk, error) < 0 ? -1 : disk_remove(term, disk, error);
}

/* An endpoint that has just been stopped still counts as running for a moment. */
static void await_silence(struct term *term, const char *name)
{
    CS_LOCKED(&term->lock);
    const struct host *host = index_find(&term->cluster.hosts, name);
    int64_t began_ms = cs_now_ms();
    int64_t deadline = began_ms + term->config->zookeeper.session_timeout_ms + SESSION_MARGIN_MS;

    while (
        host &&
        (host->up ? host->heard_ms <= began_ms : host->present || (!host->lost && host->volumes.count > 0)) &&
        term_wait_briefly(term, deadline, "the host to fall silent", CS_IGNORED) == 0)
        ;
}

static int drop_claims_of(struct term *term, const char *host, struct cs_error *error)
{
    for (size_t i = 0; i < term->cluster.disks.count; i++) {
        const struct disk *disk = term->cluster.disks.items[i];
        struct disk_record record = disk->record;
        struct disk_annotations annotations = disk->annotations;

        annotations.home[0] = '\0';
        if (strcmp(disk->annotations.home, host) == 0 &&
            term_put_disk(term, &record, &annotations, error) < 0)
            return -1;
    }
    return 0;
}

int host_forget(struct term *term, const char *name, json_t *disks, struct cs_error *error)
{
    await_silence(term, name);

    CS_LOCKED(&term->change_lock);
    CS_LOCKED(&term->lock);
    struct host *host = cluster_host_named(&term->cluster, name, error);
    CS_FREED char *news = cs_sprintf("host %s is forgotten, as the operator has asked", name);

    if (!host || records_check_changeable(&term->cluster, cs_now_ms(), error) < 0 ||
        host_check_forgettable(host, error) < 0)
        return -1;
    while (host->disks.count > 0) {
        struct disk *disk = host->disks.items[0];

        json_array_append_new(disks, json_string(disk->record.name));
        if (disk_remove(term, disk, error) < 0)
            return -1;
    }
    if (drop_claims_of(term, name, error) < 0 || term_remove_host(term, host, error) < 0)
        return -1;
    foreach (struct unit *unit, IN_INDEX(&term->cluster.units))
        unit_forget_controller(unit, name, cs_now_ms());
    return term_put_event(term, "forget", news, error);
}
