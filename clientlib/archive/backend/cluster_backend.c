/* The backend of an archive in a real cluster: the volumes and the lease of the service "archive.NAME". */
#include <stdlib.h>
#include <string.h>

#include "clientlib/append/cluster_link.h"
#include "clientlib/append/row_set.h"
#include "clientlib/archive/backend/lease.h"
#include "clientlib/io/volume.h"
#include "clientlib/replies.h"
#include "clientlib/scoped.h"
#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/json/message.h"
#include "common/records/geometry.h"

enum {
    HANDLES_MAX = 16,
    FAILOVER_MS = 4000,
    ASK_EVERY_MS = 200,
    LINK_WRITE_LEAST = 128 << 10,
    IN_FLIGHT_MAX = 24 << 20,
    TIMEOUT_MS = 180000, /* beside the time that disks may take to spin up */
};

struct handle {
    char name[BACKEND_NAME_SIZE];
    struct coldstore_volume *volume; /* or NULL */
    uint64_t used;                   /* when, by `uses` */
};

struct cluster_backend {
    struct backend backend;
    struct coldstore_cluster *cluster;
    char service[CS_NAME_SIZE];
    char prefix[CS_NAME_SIZE + 1]; /* of its volumes' names */
    struct held_lease held;
    struct cluster_linker linker;
    bool has_deferred;                    /* volumes */
    char (*unsettled)[BACKEND_NAME_SIZE]; /* if so, those that were written since the last flush */
    size_t unsettled_count;
    struct handle handles[HANDLES_MAX];
    uint64_t uses;
    unsigned waited_ms; /* for volumes, in this command */

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t landed;
    size_t in_flight;
    struct cs_error failure; /* of the first write that failed under this lease */
};

struct flight {
    struct cluster_backend *self;
    void *bytes;
    size_t size;
};

struct full_name {
    char text[CS_NAME_SIZE + BACKEND_NAME_SIZE];
};

static struct full_name full_name(const struct cluster_backend *self, const char *name)
{
    struct full_name full;

    cs_format(full.text, sizeof full.text, "%s%s", self->prefix, name);
    return full;
}

/* Volumes */

static const struct coldstore_disk_info *find_disk(struct coldstore_disk_info *const *disks, const char *name)
{
    while (*disks && strcmp((*disks)->name, name) != 0)
        disks++;
    return *disks;
}

/* What only the JSON has. One host has to export all the volumes of a row. */
static void describe_from_json(const struct coldstore_volume_info *info, struct backend_volume *volume)
{
    json_auto_t *json = json_loads(info->json, 0, NULL);
    const char *row = json_string_value(json_object_get(json, "row"));

    volume->sealed = (uint64_t)json_integer_value(json_object_get(json, "sealed"));
    volume->locked_until = (uint64_t)json_integer_value(json_object_get(json, "locked_until"));
    volume->restored = json_is_true(json_object_get(json, "restored"));
    if (row && *row && strcmp(info->protect, "sync") == 0)
        cs_format(volume->row, sizeof volume->row, "%s@%s", row, info->host);
    while (info->parity_disks[volume->parity_count])
        volume->parity_count++;
}

static void describe(const struct coldstore_volume_info *info, struct backend_volume *volume)
{
    bool offline = strcmp(info->state, "offline") == 0;
    uint64_t unreadable = 0;

    for (const struct coldstore_range *const *range = info->unreadable; *range; range++) {
        unreadable += (*range)->length;
        cs_ranges_add(&volume->damage, (*range)->offset, (*range)->length);
    }
    volume->size = info->size;
    volume->readable = !offline && unreadable < info->size;
    volume->sound = !offline && unreadable == 0 && strcmp(info->state, "damaged") != 0;
    volume->awake = true;
    describe_from_json(info, volume);
    for (const char *const *disk = info->disks; *disk || volume->disk_count == 0; disk += *disk != NULL)
        CS_COPY(*CS_APPEND(volume->disks, volume->disk_count), *disk ? *disk : "");
}

static void describe_disks(struct coldstore_disk_info *const *disks, bool local,
                           struct backend_volume *volume)
{
    for (size_t i = 0; i < volume->disk_count; i++) {
        const struct coldstore_disk_info *disk = find_disk(disks, volume->disks[i]);

        volume->awake &= disk && strcmp(disk->power, "spinning") == 0;
        if (local && (!disk || !disk->online))
            volume->readable = volume->sound = false;
        if (local && disk && disk->problem[0])
            volume->sound = false;
    }
}

static int offers_parity(struct backend *backend, bool *offers, struct cs_error *error)
{
    SCOPED_RESULT struct coldstore_status *status =
        coldstore_status_get(((struct cluster_backend *)backend)->cluster, public_error(error));

    *offers = status && status->code[0];
    return status ? 0 : -1;
}

static size_t spinning_budget(struct backend *backend)
{
    struct cs_error only_costs_time;
    json_auto_t *status =
        cluster_get(((struct cluster_backend *)backend)->cluster, "/v1/status", &only_costs_time);
    size_t budget = (size_t)json_integer_value(json_object_get(status, "max_spinning"));

    return !status ? 1 : budget == 0 ? SIZE_MAX : budget;
}

static bool is_ours(const struct cluster_backend *self, const struct coldstore_volume_info *info)
{
    struct full_name prefix = full_name(self, "");

    return strcmp(info->service, self->service) == 0 &&
           strncmp(info->name, prefix.text, strlen(prefix.text)) == 0;
}

static bool all_are_served(const struct cluster_backend *self, struct coldstore_volume_info *const *infos)
{
    while (*infos && (!is_ours(self, *infos) || strcmp((*infos)->state, "serving") == 0))
        infos++;
    return !*infos;
}

/* A volume whose disk is being switched to another host looks like one whose disk is dead. */
static struct coldstore_volume_info **await_volumes(struct cluster_backend *self, struct cs_error *error)
{
    for (;;) {
        struct coldstore_volume_info **infos = coldstore_volume_list(self->cluster, public_error(error));

        if (!infos || all_are_served(self, infos) || self->waited_ms >= FAILOVER_MS)
            return infos;
        coldstore_free(infos);
        cs_sleep_ms(ASK_EVERY_MS);
        self->waited_ms += ASK_EVERY_MS;
    }
}

static int list_volumes(struct backend *backend, struct backend_volume **volumes, size_t *count,
                        struct cs_error *error)
{
    struct cluster_backend *self = (struct cluster_backend *)backend;
    size_t length = strlen(full_name(self, "").text);
    SCOPED_RESULT struct coldstore_volume_info **infos = await_volumes(self, error);
    SCOPED_RESULT struct coldstore_disk_info **disks =
        infos ? coldstore_disk_list(self->cluster, public_error(error)) : NULL;

    if (!disks)
        return -1;
    for (struct coldstore_volume_info **info = infos; *info; info++) {
        if (!is_ours(self, *info))
            continue;

        struct backend_volume *volume = CS_APPEND(*volumes, *count);

        CS_COPY(volume->name, (*info)->name + length);
        describe(*info, volume);
        self->has_deferred |= strcmp((*info)->protect, "deferred") == 0;
        describe_disks(disks, strcmp((*info)->protect, "local") == 0, volume);
    }
    return 0;
}

static int create_as(struct cluster_backend *self, struct backend_volume *volume, const char *protect,
                     const char *const *avoid, struct cs_error *error)
{
    struct cs_id request = cs_id_random();
    json_t *disks = json_array();

    for (; *avoid; avoid++)
        json_array_append_new(disks, json_string(*avoid));

    json_auto_t *body =
        json_pack("{s:o, s:s, s:o, s:s, s:s, s:o, s:b, s:o}", "request", cs_json_id(&request), "name",
                  full_name(self, volume->name).text, "size", cs_json_u64(volume->size), "service",
                  self->service, "protect", protect, "avoid_disks", disks, "one_disk", true, "if_holder",
                  cs_json_id(&self->held.holder));
    SCOPED_RESULT struct coldstore_volume_info *info =
        volume_of_reply(cluster_post(self->cluster, "/v1/volumes", body, error), error);

    if (!info)
        return -1;
    describe(info, volume);
    return 0;
}

/* A Master that is too old for row sets does not say where to ask for parity to catch up either. */
static bool can_settle(struct cluster_backend *self, struct cs_error *error)
{
    json_auto_t *listing = cluster_get(self->cluster, "/v1/routes", error);
    const json_t *routes = json_object_get(listing, "routes");

    for (size_t i = 0; i < json_array_size(routes); i++) {
        const char *path = json_string_value(json_object_get(json_array_get(routes, i), "path"));

        if (path && strcmp(path, "/v1/row-sets") == 0)
            return true;
    }
    return false;
}

/* The Master refuses a sync volume if the budget does not let its disk spin together with its parity. */
static int create_volume(struct backend *backend, struct backend_volume *volume, bool parity,
                         const char *const *avoid, struct cs_error *error)
{
    struct cluster_backend *self = (struct cluster_backend *)backend;

    if (create_as(self, volume, parity ? "sync" : "local", avoid, error) == 0)
        return 0;
    if (!parity || error->code != CS_INVALID || spinning_budget(backend) == SIZE_MAX ||
        !can_settle(self, &(struct cs_error){0}))
        return -1;
    self->has_deferred = true;
    return create_as(self, volume, "deferred", avoid, error);
}

static int create_row_set(struct backend *backend, struct backend_volume *volumes, size_t count,
                          struct cs_error *error)
{
    struct cluster_backend *self = (struct cluster_backend *)backend;
    struct full_name full[APPEND_COLUMNS_MAX];
    const char *names[APPEND_COLUMNS_MAX] = {0};
    size_t made = 0;

    for (size_t i = 0; i < count; i++) {
        full[i] = full_name(self, volumes[i].name);
        names[i] = full[i].text;
    }

    struct row_set_request request = {self->service, &self->held.holder, names, count, volumes->size};
    SCOPED_RESULT struct coldstore_volume_info **infos = row_set_create(self->cluster, &request, error);

    for (; infos && made < count && infos[made]; made++)
        describe(infos[made], &volumes[made]);
    return infos ? (int)made : -1;
}

/* Waits for its writes. */
static void close_handle(struct handle *handle)
{
    coldstore_volume_close(handle->volume);
    *handle = (struct handle){0};
}

static void close_handles(struct cluster_backend *self)
{
    for (size_t i = 0; i < HANDLES_MAX; i++)
        close_handle(&self->handles[i]);
}

static int remove_volume(struct backend *backend, const char *name, struct cs_error *error)
{
    struct cluster_backend *self = (struct cluster_backend *)backend;
    struct full_name full = full_name(self, name);
    SCOPED_RESULT struct coldstore_volume_info *info =
        coldstore_volume_lookup(self->cluster, full.text, public_error(error));
    struct route route;

    for (size_t i = 0; i < HANDLES_MAX; i++)
        if (strcmp(self->handles[i].name, name) == 0)
            close_handle(&self->handles[i]);
    if (!info)
        return error->code == CS_NOT_FOUND ? 0 : -1;
    if (route_to(&route, "volume", full.text, "/delete", error) < 0)
        return -1;

    json_auto_t *body = json_pack("{s:s, s:o}", "id", info->id, "if_holder", cs_json_id(&self->held.holder));
    json_auto_t *reply = cluster_post(self->cluster, route.path, body, error);

    return reply ? 0 : -1;
}

/* Waking */

struct disk_set {
    const char **names;
    size_t count;
};

static void add_disks(struct disk_set *set, const char *const *names)
{
    for (; *names; names++) {
        size_t at = 0;

        while (at < set->count && strcmp(set->names[at], *names) != 0)
            at++;
        if (at == set->count)
            *CS_APPEND(set->names, set->count) = *names;
    }
}

static void wake_sleepers(struct coldstore_cluster *cluster, const struct disk_set *set)
{
    struct coldstore_error only_costs_time;
    SCOPED_RESULT struct coldstore_disk_info **disks = coldstore_disk_list(cluster, &only_costs_time);

    for (size_t i = 0; disks && i < set->count; i++) {
        const struct coldstore_disk_info *disk = find_disk(disks, set->names[i]);

        if (disk && disk->online && strcmp(disk->power, "spinning") != 0)
            coldstore_free(coldstore_disk_power(cluster, disk->name, COLDSTORE_PREWAKE, &only_costs_time));
    }
}

static size_t wake_volumes(struct backend *backend, const char *const *names, size_t count, size_t written)
{
    struct cluster_backend *self = (struct cluster_backend *)backend;
    struct cs_error only_costs_time;
    size_t budget = spinning_budget(backend);
    SCOPED_RESULT struct coldstore_volume_info **infos =
        coldstore_volume_list(self->cluster, public_error(&only_costs_time));
    struct disk_set set = {0};
    size_t taken = 0;

    if (!infos)
        return count;
    for (; taken < count; taken++) {
        struct coldstore_volume_info **info = infos;
        size_t before = set.count;

        while (*info && strcmp((*info)->name, full_name(self, names[taken]).text) != 0)
            info++;
        if (*info)
            add_disks(&set, (*info)->disks);
        if (*info && taken < written)
            add_disks(&set, (*info)->parity_disks);
        if (set.count > budget) {
            set.count = before;
            break;
        }
    }
    if (set.count > 1) /* one alone is woken by its first request */
        wake_sleepers(self->cluster, &set);
    free(set.names);
    return taken;
}

/* I/O */

static struct coldstore_volume *volume_named(struct cluster_backend *self, const char *name,
                                             struct cs_error *error)
{
    struct handle *oldest = self->handles;

    for (struct handle *handle = self->handles; handle < self->handles + HANDLES_MAX; handle++) {
        if (handle->volume && strcmp(handle->name, name) == 0) {
            handle->used = ++self->uses;
            return handle->volume;
        }
        if (handle->used < oldest->used)
            oldest = handle;
    }

    struct coldstore_open_options options = {.struct_size = sizeof options,
                                             .timeout_ms =
                                                 TIMEOUT_MS + cluster_spin_ups(self->cluster).allowance_ms};

    close_handle(oldest);
    CS_COPY(oldest->name, name);
    oldest->used = ++self->uses;
    oldest->volume =
        volume_open_leased(self->cluster, full_name(self, name).text, &options, &self->held.holder, error);
    return oldest->volume;
}

static int read_volume(struct backend *backend, const char *name, void *bytes, size_t size, uint64_t offset,
                       struct cs_error *error)
{
    struct coldstore_volume *volume = volume_named((struct cluster_backend *)backend, name, error);

    return volume ? coldstore_read(volume, bytes, size, offset, public_error(error)) : -1;
}

static void land(void *context, const struct coldstore_error *error)
{
    struct flight *flight = context;
    struct cluster_backend *self = flight->self;
    CS_LOCKED(&self->lock);

    if (error && self->failure.code == CS_OK)
        self->failure = *(const struct cs_error *)error;
    self->in_flight -= flight->size;
    pthread_cond_signal(&self->landed);
    free(flight->bytes);
    free(flight);
}

/* Waits until `most` bytes at most are in flight, and then counts `more`. */
static int await_flights(struct cluster_backend *self, size_t most, size_t more, struct cs_error *error)
{
    CS_LOCKED(&self->lock);

    while (self->in_flight > most)
        pthread_cond_wait(&self->landed, &self->lock);
    self->in_flight += more;
    if (self->failure.code == CS_OK)
        return 0;
    *error = self->failure;
    return -1;
}

static void note_unsettled(struct cluster_backend *self, const char *name)
{
    for (size_t i = 0; i < self->unsettled_count; i++)
        if (strcmp(self->unsettled[i], name) == 0)
            return;
    CS_COPY(*CS_APPEND(self->unsettled, self->unsettled_count), name);
}

static void forget_unsettled(struct cluster_backend *self)
{
    free(self->unsettled);
    self->unsettled = NULL;
    self->unsettled_count = 0;
}

/* Over iSCSI, a write that is not aligned becomes several commands that share pages, and so several commits.
 */
static int write_through_link(struct backend *backend, const char *name, const void *bytes,
                              struct cs_range range, struct cs_error *error)
{
    CS_FREED uint8_t *message = cs_resize(NULL, LINK_HEADROOM + range.length, 1);
    struct link *link = backend->linker->open(backend->linker, &name, 1);

    memcpy(message + LINK_HEADROOM, bytes, range.length);

    int result = link->ops->write(link, message, range, NULL, error);

    link->ops->close(link);
    return result;
}

static int start_flight(struct flight *flight, const char *name, uint64_t offset, struct cs_error *error)
{
    struct cluster_backend *self = flight->self;

    if (flight->size >= LINK_WRITE_LEAST && flight->size <= CS_SEGMENT_BYTES) {
        if (write_through_link(&self->backend, name, flight->bytes, (struct cs_range){offset, flight->size},
                               error) < 0)
            return -1;
        land(flight, NULL);
        return 0;
    }

    struct coldstore_volume *volume = volume_named(self, name, error);

    return volume ? coldstore_write_async(volume, flight->bytes, flight->size, offset, land, flight,
                                          public_error(error))
                  : -1;
}

static int write_volume(struct backend *backend, const char *name, void *bytes, size_t size, uint64_t offset,
                        struct cs_error *error)
{
    struct cluster_backend *self = (struct cluster_backend *)backend;
    struct flight *flight = cs_duplicate(&(struct flight){self, bytes, size}, 1, sizeof *flight);

    if (self->has_deferred)
        note_unsettled(self, name);
    if (await_flights(self, IN_FLIGHT_MAX, size, error) == 0 &&
        start_flight(flight, name, offset, error) == 0)
        return 0;
    land(flight, public_error(error));
    return -1;
}

static int flush_volumes(struct backend *backend, struct cs_error *error)
{
    struct cluster_backend *self = (struct cluster_backend *)backend;
    int result = await_flights(self, 0, 0, error);

    for (size_t i = 0; i < self->unsettled_count && result == 0; i++) {
        struct link *link = backend->linker->open(backend->linker, &(const char *){self->unsettled[i]}, 1);

        result = link->ops->settle(link, error);
        link->ops->close(link);
    }
    if (result == 0)
        forget_unsettled(self);
    return result;
}

/* The lease */

static int look_at_lease(struct backend *backend, struct service_lease *lease, struct cs_error *error)
{
    struct cluster_backend *self = (struct cluster_backend *)backend;

    close_handles(self); /* their names may have passed to other volumes since */
    cluster_linker_forget(&self->linker);
    self->waited_ms = 0;
    return lease_look(&self->held, lease, error);
}

static int acquire_lease(struct backend *backend, struct service_lease *former, uint64_t *epoch,
                         struct cs_error *error)
{
    struct cluster_backend *self = (struct cluster_backend *)backend;

    close_handles(self);
    self->waited_ms = 0;
    self->failure.code = CS_OK;
    cluster_linker_forget(&self->linker);
    forget_unsettled(self);
    self->held.only_adds = backend->only_adds;
    if (lease_acquire(&self->held, former, error) < 0)
        return -1;
    *epoch = self->held.epoch;
    backend->is_append_only = self->held.is_append_only;
    return 0;
}

static void release_lease(struct backend *backend, const char *note)
{
    struct cluster_backend *self = (struct cluster_backend *)backend;

    close_handles(self);
    /* A write that timed out may yet land, so the next writer has to fence this one. */
    lease_end(&self->held, note, self->failure.code != CS_UNAVAILABLE && !self->linker.in_doubt);
}

static int seal_volumes(struct backend *backend, const struct backend_sealing *sealing,
                        struct cs_error *error)
{
    struct cluster_backend *self = (struct cluster_backend *)backend;
    json_t *volumes = json_array();
    struct route route;

    foreach (const struct backend_seal *seal, IN_ARRAY(sealing->seals, sealing->count))
        json_array_append_new(volumes, json_pack("{s:s, s:o, s:o}", "name", full_name(self, seal->name).text,
                                                 "sealed", cs_json_u64(seal->sealed), "locked_until",
                                                 cs_json_u64(seal->locked_until)));

    json_auto_t *body =
        json_pack("{s:o, s:o, s:o*, s:b, s:b, s:o}", "holder", cs_json_id(&self->held.holder), "volumes",
                  volumes, "summary", sealing->summary ? archive_summary_to_json(sealing->summary) : NULL,
                  "unchanged", sealing->unchanged, "added_snapshots", sealing->added_snapshots, "added_bytes",
                  cs_json_u64(sealing->added_bytes));
    json_auto_t *reply = route_to(&route, "lease", self->service, "/seal", error) < 0
                             ? NULL
                             : cluster_post(self->cluster, route.path, body, error);

    return reply ? 0 : -1;
}

static void close_backend(struct backend *backend)
{
    struct cluster_backend *self = (struct cluster_backend *)backend;

    close_handles(self);
    forget_unsettled(self);
    cluster_linker_clear(&self->linker);
    coldstore_close(self->cluster);
    free(self);
}

static const struct backend_ops operations = {
    .budget = spinning_budget,
    .offers_parity = offers_parity,
    .list = list_volumes,
    .look = look_at_lease,
    .acquire = acquire_lease,
    .release = release_lease,
    .create = create_volume,
    .create_row_set = create_row_set,
    .remove = remove_volume,
    .read = read_volume,
    .write = write_volume,
    .flush = flush_volumes,
    .close = close_backend,
    .wake = wake_volumes,
    .seal = seal_volumes,
};

struct backend *cluster_backend_open(struct coldstore_cluster *cluster, const char *archive,
                                     struct cs_error *error)
{
    json_auto_t *master = cluster_get(cluster, "/v1/master", error);
    struct cs_id identity;

    if (!master)
        return NULL;

    struct cs_fields fields = cs_fields_of(master, error);

    cs_field_id(&fields, "cluster", CS_REQUIRED, &identity);
    if (cs_fields_done(&fields) < 0)
        return NULL;

    struct cluster_backend *self = cs_alloc(1, sizeof *self);

    self->backend = (struct backend){.ops = &operations,
                                     .linker = &self->linker.linker,
                                     .unit = CS_SEGMENT_BYTES,
                                     .first_volume = 8 * CS_SEGMENT_BYTES,
                                     .largest_volume = 32768 * CS_SEGMENT_BYTES,
                                     .first_row_volume = 64 * CS_SEGMENT_BYTES};
    CS_COPY(self->backend.identity, cs_id_text(&identity).text);
    cs_format(self->service, sizeof self->service, "archive.%s", archive);
    cs_format(self->prefix, sizeof self->prefix, "%s.", self->service);
    self->cluster = cluster_hold(cluster);
    cluster_linker_init(&self->linker, cluster, self->prefix, &self->held.holder, TIMEOUT_MS);
    self->held = (struct held_lease){.cluster = cluster, .service = self->service};
    pthread_mutex_init(&self->lock, NULL);
    pthread_cond_init(&self->landed, NULL);
    return &self->backend;
}
