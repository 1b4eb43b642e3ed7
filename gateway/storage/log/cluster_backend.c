/* The backend of the object store in a real cluster: the volumes and the lease of its service. */
#include <stdlib.h>
#include <string.h>

#include "clientlib/append/cluster_link.h"
#include "clientlib/append/row_set.h"
#include "clientlib/replies.h"
#include "clientlib/scoped.h"
#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/config/hexadecimal.h"
#include "common/json/message.h"
#include "common/records/gateway_report.h"
#include "gateway/storage/log/backend.h"

#define PREFIX GATEWAY_SERVICE "."

enum {
    LINKS_KEPT = 128,
    WRITE_TIMEOUT_MS = 60000, /* beside the time that disks may take to spin up */
    FAILOVER_MS = 20000,
    RETRY_MS = 100,
    AVOIDED_MAX = 4096,
};

struct read_link {
    char name[PACK_NAME_SIZE];
    struct link *link;
    size_t users; /* being kept counts as one */
};

struct cluster_backend {
    struct store_backend backend;
    struct coldstore_cluster *cluster;
    struct cluster_linker linker;
    struct cs_id holder;
    atomic_bool has_parity; /* some volume of the store has had */

    pthread_mutex_t lock;                /* guards the rest */
    struct read_link *links[LINKS_KEPT]; /* the last that was used comes last */
    size_t link_count;
};

struct full_name {
    char text[CS_NAME_SIZE];
};

static struct full_name full_name(const char *name)
{
    struct full_name full;

    cs_format(full.text, sizeof full.text, PREFIX "%s", name);
    return full;
}

/* Volumes and disks */

/* FNV-1a. */
static uint64_t number_of(const char *text)
{
    uint64_t hash = 0xcbf29ce484222325;

    for (; *text; text++)
        hash = (hash ^ (uint8_t)*text) * 0x100000001b3;
    return hash;
}

static struct write_set write_set_of(const struct coldstore_volume_info *info)
{
    struct write_set set = {.disks = {number_of(*info->disks ? *info->disks : "")}, .count = 1};

    for (const char *const *disk = info->parity_disks; *disk && set.count < WRITE_SET_MAX; disk++)
        set.disks[set.count++] = number_of(*disk);
    return set;
}

/* One host has to export all the volumes of a row. */
static void describe(struct cluster_backend *self, const struct coldstore_volume_info *info,
                     struct pack_volume *volume)
{
    json_auto_t *json = json_loads(info->json, 0, NULL);
    const char *row = json_string_value(json_object_get(json, "row"));

    *volume = (struct pack_volume){.size = info->size, .disks = write_set_of(info)};
    CS_COPY(volume->name, info->name + strlen(PREFIX));
    cs_id_parse(info->id, &volume->id);
    volume->row = row && *row ? number_of(row) ^ number_of(info->host) : 0;
    volume->sound =
        strcmp(info->state, "offline") != 0 && strcmp(info->state, "damaged") != 0 && !*info->unreadable;
    if (strcmp(info->protect, "local") != 0)
        self->has_parity = true;
}

static void add_write_set(struct volume_survey *survey, struct write_set set)
{
    for (size_t i = 0; i < survey->write_set_count; i++)
        if (memcmp(&survey->write_sets[i], &set, sizeof set) == 0)
            return;
    *CS_APPEND(survey->write_sets, survey->write_set_count) = set;
}

static int list_volumes(struct store_backend *backend, struct volume_survey *survey, struct cs_error *error)
{
    struct cluster_backend *self = (struct cluster_backend *)backend;
    SCOPED_RESULT struct coldstore_volume_info **infos =
        coldstore_volume_list(self->cluster, public_error(error));

    for (struct coldstore_volume_info **info = infos; infos && *info; info++) {
        if (*(*info)->parity_disks && *(*info)->disks && !(*info)->disks[1])
            add_write_set(survey, write_set_of(*info));
        if (strcmp((*info)->service, GATEWAY_SERVICE) == 0 &&
            strncmp((*info)->name, PREFIX, strlen(PREFIX)) == 0)
            describe(self, *info, CS_APPEND(survey->volumes, survey->count));
    }
    /* An endpoint that could not be reached gets another chance. */
    cluster_linker_forget(&self->linker);
    return infos ? 0 : -1;
}

static uint64_t number_in(const json_t *status, const char *field)
{
    return (uint64_t)json_integer_value(json_object_get(status, field));
}

static int look_at_power(struct store_backend *backend, struct power_survey *survey, struct cs_error *error)
{
    struct coldstore_cluster *cluster = ((struct cluster_backend *)backend)->cluster;
    json_auto_t *status = cluster_glance(cluster, "/v1/status", error);
    SCOPED_RESULT struct coldstore_disk_info **disks =
        status ? disks_of_reply(cluster_glance_at_list(cluster, "disks", error), error) : NULL;

    if (!disks)
        return -1;
    survey->budget = number_in(status, "max_spinning") ? number_in(status, "max_spinning") : SIZE_MAX;
    survey->capacity_bytes = number_in(status, "capacity_bytes");
    survey->free_bytes = number_in(status, "free_bytes");
    survey->room_is_away = !json_is_true(json_object_get(status, "settled"));
    for (struct coldstore_disk_info **disk = disks; *disk; disk++) {
        survey->room_is_away |= !(*disk)->online && strcmp((*disk)->state, "expired") != 0;
        if ((*disk)->online && strcmp((*disk)->power, "spinning") != 0)
            *CS_APPEND(survey->asleep, survey->asleep_count) = number_of((*disk)->name);
    }
    return 0;
}

static json_t *other_disks(struct coldstore_cluster *cluster, const uint64_t *wanted, size_t count)
{
    SCOPED_RESULT struct coldstore_disk_info **disks =
        count > 0 ? coldstore_disk_list(cluster, public_error(CS_IGNORED)) : NULL;
    json_t *names = json_array();

    for (size_t i = 0; disks && disks[i] && json_array_size(names) < AVOIDED_MAX; i++) {
        size_t at = 0;

        while (at < count && wanted[at] != number_of(disks[i]->name))
            at++;
        if (at == count)
            json_array_append_new(names, json_string(disks[i]->name));
    }
    return names;
}

static int create_as(struct cluster_backend *self, struct pack_volume *volume, const char *protect,
                     json_t *avoid, struct cs_error *error)
{
    struct cs_id request = cs_id_random();
    json_auto_t *body = json_pack("{s:o, s:s, s:o, s:s, s:s, s:O, s:b, s:o}", "request", cs_json_id(&request),
                                  "name", full_name(volume->name).text, "size", cs_json_u64(volume->size),
                                  "service", GATEWAY_SERVICE, "protect", protect, "avoid_disks", avoid,
                                  "one_disk", true, "if_holder", cs_json_id(&self->holder));
    SCOPED_RESULT struct coldstore_volume_info *info =
        volume_of_reply(cluster_post(self->cluster, "/v1/volumes", body, error), error);

    if (info)
        describe(self, info, volume);
    return info ? 0 : -1;
}

/* A store that has had parity never goes without, even while too few disks are left for a new group. The
 * Master refuses a sync volume if the budget does not let its disk spin together with its parity. */
static int create_volume(struct store_backend *backend, struct pack_volume *volume, const uint64_t *disks,
                         size_t count, struct cs_error *error)
{
    struct cluster_backend *self = (struct cluster_backend *)backend;
    json_auto_t *status = cluster_get(self->cluster, "/v1/status", error);

    if (!status)
        return -1;

    json_auto_t *avoid = other_disks(self->cluster, disks, count);
    bool parity = self->has_parity || json_string_length(json_object_get(status, "code")) > 0;

    if (create_as(self, volume, parity ? "sync" : "local", avoid, error) == 0)
        return 0;
    if (!parity || error->code != CS_INVALID || number_in(status, "max_spinning") == 0)
        return -1;
    return create_as(self, volume, "deferred", avoid, error);
}

static int create_row_set(struct store_backend *backend, struct pack_volume *volumes, size_t count,
                          struct cs_error *error)
{
    struct cluster_backend *self = (struct cluster_backend *)backend;
    struct full_name full[APPEND_COLUMNS_MAX];
    const char *names[APPEND_COLUMNS_MAX] = {0};
    size_t made = 0;

    for (size_t i = 0; i < count; i++) {
        full[i] = full_name(volumes[i].name);
        names[i] = full[i].text;
    }

    struct row_set_request request = {.service = GATEWAY_SERVICE,
                                      .holder = &self->holder,
                                      .names = names,
                                      .count = count,
                                      .size = volumes->size};
    SCOPED_RESULT struct coldstore_volume_info **infos = row_set_create(self->cluster, &request, error);

    for (; infos && made < count && infos[made]; made++)
        describe(self, infos[made], &volumes[made]);
    return infos ? (int)made : -1;
}

static int remove_volume(struct store_backend *backend, const struct pack_volume *volume,
                         struct cs_error *error)
{
    struct cluster_backend *self = (struct cluster_backend *)backend;
    json_auto_t *body =
        json_pack("{s:o, s:o}", "id", cs_json_id(&volume->id), "if_holder", cs_json_id(&self->holder));
    struct route route;

    if (route_to(&route, "volume", full_name(volume->name).text, "/delete", error) < 0)
        return -1;

    json_auto_t *reply = cluster_post(self->cluster, route.path, body, error);

    return reply || error->code == CS_NOT_FOUND ? 0 : -1;
}

static int find_key(struct store_backend *backend, const char *name, struct secret *key,
                    struct cs_error *error)
{
    json_auto_t *body = json_pack("{s:s}", "volume", full_name(name).text);
    json_auto_t *reply =
        cluster_post(((struct cluster_backend *)backend)->cluster, "/v1/gateways/key", body, error);
    const char *digits = json_string_value(json_object_get(reply, "key"));

    *key = (struct secret){.is_set = digits};
    if (digits && !cs_hex_decode(digits, key->bytes, sizeof key->bytes))
        return cs_fail(error, CS_FAILED, "the Master's answer has a key that is not well formed");
    return reply ? 0 : -1;
}

/* Reading */

/* With the lock. */
static void let_go(struct read_link *link)
{
    if (--link->users > 0)
        return;
    link->link->ops->close(link->link);
    free(link);
}

/* With the lock. */
static struct read_link *take_out(struct cluster_backend *self, size_t at)
{
    struct read_link *link = self->links[at];

    memmove(self->links + at, self->links + at + 1, (--self->link_count - at) * sizeof(struct read_link *));
    return link;
}

static struct read_link *borrow_link(struct cluster_backend *self, const char *name)
{
    CS_LOCKED(&self->lock);
    struct read_link *link = NULL;

    for (size_t i = self->link_count; i-- > 0 && !link;)
        if (strcmp(self->links[i]->name, name) == 0)
            link = take_out(self, i);
    if (!link) {
        link = cs_duplicate(&(struct read_link){.users = 1}, 1, sizeof *link);
        CS_COPY(link->name, name);
        link->link = self->linker.linker.open(&self->linker.linker, &name, 1);
    }
    if (self->link_count == LINKS_KEPT)
        let_go(take_out(self, 0));
    link->users++;
    return self->links[self->link_count++] = link;
}

/* One that has failed is not kept, since it would stay with iSCSI for good. */
static void return_link(struct cluster_backend *self, struct read_link *link, bool failed)
{
    CS_LOCKED(&self->lock);

    for (size_t i = 0; failed && i < self->link_count; i++)
        if (self->links[i] == link)
            take_out(self, i)->users--;
    let_go(link);
}

static uint8_t *read_volume(struct store_backend *backend, const char *name, struct cs_range range,
                            struct cs_error *error)
{
    struct cluster_backend *self = (struct cluster_backend *)backend;

    for (int64_t deadline_ms = 0;; cs_sleep_ms(RETRY_MS)) {
        struct read_link *link = borrow_link(self, name);
        uint8_t *message = link->link->ops->read(link->link, range, error);

        return_link(self, link, !message);
        if (message)
            return message;
        cluster_linker_forget(&self->linker);
        deadline_ms = deadline_ms ? deadline_ms : cs_now_ms() + FAILOVER_MS;
        if (error->code == CS_DAMAGED || error->code == CS_NOT_FOUND || error->code == CS_STALE ||
            backend->giving_up || cs_now_ms() >= deadline_ms)
            return NULL;
    }
}

/* The lease */

static int look_at_lease(struct store_backend *backend, struct service_lease *lease, struct cs_error *error)
{
    return service_lease_look(((struct cluster_backend *)backend)->cluster, GATEWAY_SERVICE, lease, error);
}

static int ask_for_lease(struct store_backend *backend, const struct lease_request *request,
                         struct service_lease *lease, struct cs_error *error)
{
    return service_lease_ask(((struct cluster_backend *)backend)->cluster, GATEWAY_SERVICE, request, lease,
                             error);
}

static void release_lease(struct store_backend *backend, const struct cs_id *holder, const char *note)
{
    service_lease_release(((struct cluster_backend *)backend)->cluster, GATEWAY_SERVICE, holder, note);
}

static void act_for(struct store_backend *backend, const struct cs_id *holder)
{
    struct cluster_backend *self = (struct cluster_backend *)backend;
    CS_LOCKED(&self->lock);

    while (self->link_count > 0)
        let_go(take_out(self, 0));
    self->holder = *holder;
}

static void close_backend(struct store_backend *backend)
{
    struct cluster_backend *self = (struct cluster_backend *)backend;

    act_for(backend, &(struct cs_id){0});
    cluster_linker_clear(&self->linker);
    coldstore_close(self->cluster);
    free(self);
}

struct store_backend *cluster_store_backend(struct coldstore_cluster *cluster)
{
    static const struct store_backend_ops operations = {
        .list = list_volumes,
        .look_at_power = look_at_power,
        .find_key = find_key,
        .read = read_volume,
        .create = create_volume,
        .create_row_set = create_row_set,
        .remove = remove_volume,
        .look_at_lease = look_at_lease,
        .ask_for_lease = ask_for_lease,
        .release_lease = release_lease,
        .act_for = act_for,
        .close = close_backend,
    };
    struct cluster_backend *self = cs_alloc(1, sizeof *self);

    self->backend =
        (struct store_backend){.ops = &operations, .linker = &self->linker.linker, .second_ms = 1000};
    self->cluster = cluster_hold(cluster);
    cluster_linker_init(&self->linker, cluster, PREFIX, &self->holder, WRITE_TIMEOUT_MS);
    pthread_mutex_init(&self->lock, NULL);
    return &self->backend;
}
