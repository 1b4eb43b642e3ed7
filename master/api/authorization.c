#include "master/api/authorization.h"

#include <string.h>

#include "common/base/memory.h"

static int refuse(const struct caller *caller, const char *kind, const char *name, struct cs_error *error)
{
    cs_error_set(error, CS_DENIED, 0, "token %s does not reach %s %s", caller->name, kind, name);
    return cs_hint(error, "coldstore token whoami shows the services that it is for");
}

int authorize_service(const struct caller *caller, const char *service, struct cs_error *error)
{
    if (cs_name_check("service", service, error) < 0)
        return -1;
    return caller_reaches(caller, service) ? 0 : refuse(caller, "service", service, error);
}

/* Objects */

/* With `lock`. */
static int check_guarded(const struct term *term, const struct caller *caller, const char *service,
                         const char *kind, const char *name, struct cs_error *error)
{
    if (caller->gateway || !gateway_table_guards(&term->cluster.s3, service))
        return 0;
    cs_error_set(error, CS_DENIED, 0, "%s %s holds the S3 gateway's objects, and is for the gateway alone",
                 kind, name);
    return cs_hint(error, "use an S3 client: the space of deleted objects comes back by itself");
}

int protect_objects(struct term *term, const struct caller *caller, const char *service,
                    struct cs_error *error)
{
    CS_LOCKED(&term->lock);

    return check_guarded(term, caller, service, "service", service, error);
}

int protect_objects_on(struct term *term, const struct caller *caller, const char *volume,
                       struct cs_error *error)
{
    CS_LOCKED(&term->lock);
    const struct volume *present = index_find(&term->cluster.volumes, volume);

    return present ? check_guarded(term, caller, present->record.service, "volume", volume, error) : 0;
}

/* Volumes */

/* With `lock`. */
static int pin_set(struct pin *pin, struct term *term, const char *volume, const char *service,
                   struct cs_error *error)
{
    for (const struct pin *other = term->pins; other; other = other->next)
        if (strcmp(other->volume, volume) == 0 && strcmp(other->service, service) != 0)
            return cs_fail(error, CS_UNAVAILABLE, "another service's request about volume %s is under way",
                           volume);
    *pin = (struct pin){.term = term, .next = term->pins};
    CS_COPY(pin->volume, volume);
    CS_COPY(pin->service, service);
    term->pins = pin;
    return 0;
}

void pin_clear(struct pin *pin)
{
    if (!pin->term)
        return;

    CS_LOCKED(&pin->term->lock);
    struct pin **link = &pin->term->pins;

    while (*link != pin)
        link = &(*link)->next;
    *link = pin->next;
}

int authorize_volume(struct pin *pin, struct term *term, const struct caller *caller, const char *volume,
                     struct cs_error *error)
{
    if (caller->role != ROLE_SERVICE)
        return 0;
    if (cs_name_check("volume", volume, error) < 0)
        return -1;

    CS_LOCKED(&term->lock);
    const struct volume *present = index_find(&term->cluster.volumes, volume);
    const char *service = present ? present->record.service : caller->services[0];

    return caller_reaches(caller, service) ? pin_set(pin, term, volume, service, error)
                                           : refuse(caller, "volume", volume, error);
}

int authorize_new_volume(struct pin *pin, struct term *term, const struct caller *caller, const char *volume,
                         char *service, struct cs_error *error)
{
    if (!*service && caller->service_count > 1) {
        cs_error_set(error, CS_INVALID, 0, "token %s is for several services", caller->name);
        return cs_hint(error, "say whose the volume is, with --service");
    }
    if (!*service && caller->service_count == 1)
        cs_format(service, CS_NAME_SIZE, "%s", caller->services[0]);
    if (!caller_reaches(caller, service))
        return refuse(caller, "service", service, error);

    CS_LOCKED(&term->lock);
    const struct volume *present = index_find(&term->cluster.volumes, volume);

    if (present && !caller_reaches(caller, present->record.service))
        return refuse(caller, "volume", volume, error);
    if (check_guarded(term, caller, service, "service", service, error) < 0)
        return -1;
    return pin_set(pin, term, volume, service, error);
}

/* Disks */

struct tenants {
    bool own;
    bool others;
};

static void count_tenants(const struct cluster *cluster, const struct caller *caller, const struct disk *disk,
                          const struct index *volumes, struct tenants *tenants)
{
    foreach (const struct volume *volume, IN_INDEX(volumes)) {
        const struct volume_record *record = &volume->record;

        for (size_t j = 0; j < record->extent_count && !record->deleting; j++)
            if (cluster_disk_of(cluster, &record->extents[j]) == disk)
                *(caller_reaches(caller, record->service) ? &tenants->own : &tenants->others) = true;
    }
}

static struct tenants tenants_of(const struct cluster *cluster, const struct caller *caller, const char *name)
{
    const struct disk *disk = index_find(&cluster->disks, name);
    struct tenants tenants = {0};

    if (!disk)
        return tenants;
    count_tenants(cluster, caller, disk, &disk->volumes, &tenants);
    foreach (const struct group *group, IN_INDEX(&disk->groups))
        count_tenants(cluster, caller, disk, &group->volumes, &tenants);
    return tenants;
}

int authorize_disk(struct term *term, const struct caller *caller, const char *disk, bool alone,
                   struct cs_error *error)
{
    if (caller->role != ROLE_SERVICE)
        return 0;
    if (cs_name_check("disk", disk, error) < 0)
        return -1;

    CS_LOCKED(&term->lock);
    struct tenants tenants = tenants_of(&term->cluster, caller, disk);

    if (!tenants.own)
        return refuse(caller, "disk", disk, error);
    if (!alone || !tenants.others)
        return 0;
    cs_error_set(error, CS_DENIED, 0, "disk %s also has volumes that token %s does not reach", disk,
                 caller->name);
    return cs_hint(error, "leave it to spin down when it is idle");
}

/* Views */

typedef bool ownership_test(const struct cluster *cluster, const struct caller *caller, const char *name);

bool caller_has_volume(const struct cluster *cluster, const struct caller *caller, const char *name)
{
    const struct volume *volume = index_find(&cluster->volumes, name);

    return volume && caller_reaches(caller, volume->record.service);
}

bool caller_has_disk(const struct cluster *cluster, const struct caller *caller, const char *name)
{
    /* A gateway places objects by which disks spin, parity disks and unused ones too. */
    return caller->gateway || tenants_of(cluster, caller, name).own;
}

static bool has_service(const struct cluster *cluster, const struct caller *caller, const char *name)
{
    (void)cluster;
    return caller_reaches(caller, name);
}

json_t *filter_for_caller(const struct cluster *cluster, const struct caller *caller, json_t *view)
{
    static const struct {
        const char *list;
        const char *key;
        ownership_test *keeps;
    } lists[] = {
        {"archives", "service", has_service},      {"mirrors", "service", has_service},
        {"problems", "volume", caller_has_volume}, {"waiting", "disk", caller_has_disk},
        {"tasks", "subject", caller_has_disk},
    };

    for (size_t i = 0; i < CS_COUNT(lists) && caller->role == ROLE_SERVICE; i++) {
        json_t *list = json_object_get(view, lists[i].list);

        for (size_t at = json_array_size(list); at-- > 0;) {
            const char *name = json_string_value(json_object_get(json_array_get(list, at), lists[i].key));

            if (!name || !lists[i].keeps(cluster, caller, name))
                json_array_remove(list, at);
        }
    }
    return view;
}
