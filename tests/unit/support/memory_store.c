#include "tests/unit/support/memory_store.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/records/gateway_report.h"

enum {
    PAGE_BYTES = 4096
};

struct late_write {
    struct cs_id volume;
    struct cs_range range;
    uint8_t *bytes;
};

struct memory_link {
    struct link link;
    struct store_client *client;
    char names[APPEND_COLUMNS_MAX][PACK_NAME_SIZE];
    size_t count;
    struct sent_row {
        uint64_t offset;
        uint8_t *bytes; /* or NULL once its commit has come */
    } * rows;           /* a row's tag is its place here, from 1 */
    size_t row_count;
};

/* All that is static and takes the cluster is called with its lock. */

static bool strikes(struct memory_store *cluster, uint64_t odds)
{
    return odds != 0 && rng_below(&cluster->rng, odds) == 0;
}

/* Disks and volumes */

static void use_disk(struct memory_store *cluster, uint64_t disk)
{
    size_t spinning = 0;
    uint64_t oldest = disk;

    cluster->spin_ups[disk] += cluster->asleep[disk];
    cluster->asleep[disk] = false;
    cluster->used_at[disk] = cluster->reads + cluster->writes;
    for (unsigned i = 0; i < cluster->data_disks + STORE_PARITY_DISKS; i++) {
        spinning += !cluster->asleep[i];
        if (!cluster->asleep[i] && cluster->used_at[i] < cluster->used_at[oldest])
            oldest = i;
    }
    if (cluster->budget && spinning > cluster->budget && oldest != disk)
        cluster->asleep[oldest] = true;
}

static void use_disks(struct memory_store *cluster, const struct write_set *set)
{
    cluster->writes++;
    for (size_t i = 0; i < set->count; i++)
        use_disk(cluster, set->disks[i]);
}

static struct write_set write_set_of(const struct memory_store *cluster, unsigned disk)
{
    return (struct write_set){{disk, cluster->data_disks, cluster->data_disks + 1}, 1 + STORE_PARITY_DISKS};
}

static uint64_t room_on(const struct memory_store *cluster, uint64_t disk)
{
    uint64_t room = cluster->disk_bytes;

    foreach (const struct memory_pack *pack, IN_ARRAY(cluster->packs, cluster->pack_count))
        room -= pack->volume.disks.disks[0] == disk ? pack->volume.size : 0;
    return room;
}

struct memory_pack *memory_store_find(struct memory_store *cluster, const char *name)
{
    foreach (struct memory_pack *pack, IN_ARRAY(cluster->packs, cluster->pack_count))
        if (strcmp(pack->volume.name, name) == 0)
            return pack;
    return NULL;
}

struct memory_pack *memory_store_add(struct memory_store *cluster, const char *name, uint64_t size,
                                     unsigned disk)
{
    struct memory_pack pack = {
        .volume = {.id = cs_id_random(), .size = size, .disks = write_set_of(cluster, disk), .sound = true},
        .bytes = cs_alloc(size, 1)};

    assert(!memory_store_find(cluster, name));
    CS_COPY(pack.volume.name, name);
    cluster->packs = cs_resize(cluster->packs, cluster->pack_count + 1, sizeof pack);
    cluster->packs[cluster->pack_count] = pack;
    use_disks(cluster, &pack.volume.disks);
    return &cluster->packs[cluster->pack_count++];
}

/* Faults */

static void write_some_pages(struct memory_store *cluster, struct memory_pack *pack, struct cs_range range,
                             const uint8_t *bytes)
{
    uint64_t quarters = rng_below(&cluster->rng, 6);

    for (uint64_t at = 0; at < range.length; at += PAGE_BYTES)
        if (rng_below(&cluster->rng, 4) < quarters)
            memcpy(pack->bytes + range.offset + at, bytes + at, cs_min(PAGE_BYTES, range.length - at));
}

static void land_late_writes(struct memory_store *cluster)
{
    while (cluster->late_count > 0) {
        struct late_write *late = &cluster->late_writes[--cluster->late_count];

        foreach (struct memory_pack *pack, IN_ARRAY(cluster->packs, cluster->pack_count))
            if (cs_id_equal(&pack->volume.id, &late->volume))
                write_some_pages(cluster, pack, late->range, late->bytes);
        free(late->bytes);
    }
}

static int enter(struct store_client *client, bool is_io, struct cs_error *error)
{
    struct memory_store *cluster = client->cluster;

    cluster->held_calls += is_io && cluster->holds_io;
    while (!client->dead && (client->frozen || (is_io && cluster->holds_io)))
        pthread_cond_wait(&cluster->resumed, &cluster->lock);
    return client->dead ? cs_fail(error, CS_UNAVAILABLE, "the gateway has been killed") : 0;
}

static int check_holder(const struct store_client *client, struct cs_error *error)
{
    return cs_id_equal(&client->holder, &client->cluster->holder)
               ? 0
               : cs_fail(error, CS_STALE, "another has the lease");
}

/* Returns 1 if the change is made, wholly or in part, but its caller is told of a failure. */
static int enter_change(struct store_client *client, bool is_io, uint64_t odds, struct cs_error *error)
{
    bool stops = client->steps_to_stop > 0 && --client->steps_to_stop == 0;

    client->frozen |= stops && client->stops_frozen;
    if (enter(client, is_io, error) < 0 || check_holder(client, error) < 0)
        return -1;
    client->dead = stops && !client->stops_frozen;
    if (strikes(client->cluster, 10))
        land_late_writes(client->cluster);
    if (!client->dead && !strikes(client->cluster, odds))
        return 0;
    cs_error_set(error, CS_UNAVAILABLE, 0, "no answer has come");
    return strikes(client->cluster, 4) ? -1 : 1;
}

/* Links */

static bool holder_is_idle(const struct memory_store *cluster)
{
    return strncmp(cluster->lease.note, GATEWAY_IDLE_NOTE, strlen(GATEWAY_IDLE_NOTE)) == 0;
}

static int write_columns(struct memory_link *link, const uint8_t *bytes, struct cs_range range, bool fails,
                         struct cs_error *error)
{
    struct memory_store *cluster = link->client->cluster;

    assert(!holder_is_idle(cluster));
    for (size_t i = 0; i < link->count; i++, bytes += range.length) {
        struct memory_pack *pack = memory_store_find(cluster, link->names[i]);

        if (!pack)
            return cs_fail(error, CS_NOT_FOUND, "there is no such volume");
        assert(range.length <= cluster->segment_bytes && range.offset + range.length <= pack->volume.size);
        use_disks(cluster, &pack->volume.disks);
        if (fails && !link->client->dead && strikes(cluster, 2))
            *CS_APPEND(cluster->late_writes, cluster->late_count) =
                (struct late_write){pack->volume.id, range, cs_duplicate(bytes, range.length, 1)};
        else if (fails)
            write_some_pages(cluster, pack, range, bytes);
        else if (!strikes(cluster, cluster->faults.lost_write))
            memcpy(pack->bytes + range.offset, bytes, range.length);
    }
    return fails ? -1 : 0;
}

static int write_range(struct link *base, uint8_t *message, struct cs_range range, uint64_t *tag,
                       struct cs_error *error)
{
    struct memory_link *link = (struct memory_link *)base;
    struct memory_store *cluster = link->client->cluster;
    CS_LOCKED(&cluster->lock);
    int fails = enter_change(link->client, true, cluster->faults.failed_write, error);

    memset(message, 0, LINK_HEADROOM);
    if (fails < 0)
        return -1;
    if (!tag || fails)
        return write_columns(link, message + LINK_HEADROOM, range, fails, error);
    *CS_APPEND(link->rows, link->row_count) =
        (struct sent_row){range.offset, cs_duplicate(message + LINK_HEADROOM, link->count, range.length)};
    *tag = link->row_count;
    return 0;
}

static int commit_rows(struct link *base, const struct append_ticket *tickets, size_t count,
                       struct cs_error *error)
{
    struct memory_link *link = (struct memory_link *)base;
    struct memory_store *cluster = link->client->cluster;
    CS_LOCKED(&cluster->lock);
    int fails = enter_change(link->client, true, cluster->faults.failed_write, error);
    int result = fails ? -1 : strikes(cluster, cluster->faults.lost_rows);

    for (size_t i = 0; i < count; i++) {
        struct sent_row *row = &link->rows[tickets[i].tag - 1];
        struct cs_range range = {row->offset, cluster->segment_bytes};

        assert(row->bytes && row->offset == tickets[i].offset);
        assert(i == 0 || tickets[i].offset > tickets[i - 1].offset);
        if (fails >= 0 && result <= 0 && write_columns(link, row->bytes, range, fails, error) < 0)
            result = -1;
        cluster->rows += result == 0;
        free(row->bytes);
        row->bytes = NULL;
    }
    return result;
}

static int settle(struct link *base, struct cs_error *error)
{
    struct store_client *client = ((struct memory_link *)base)->client;
    CS_LOCKED(&client->cluster->lock);

    return enter_change(client, true, client->cluster->faults.failed_write, error) == 0 ? 0 : -1;
}

static void close_link(struct link *base)
{
    struct memory_link *link = (struct memory_link *)base;

    for (size_t i = 0; i < link->row_count; i++)
        free(link->rows[i].bytes);
    free(link->rows);
    free(link);
}

static struct link *open_link(struct linker *linker, const char *const *names, size_t count)
{
    static const struct link_ops operations = {NULL, write_range, commit_rows, settle, close_link};
    struct memory_link *link = cs_alloc(1, sizeof *link);

    link->link.ops = &operations;
    link->client = (struct store_client *)((char *)linker - offsetof(struct store_client, linker));
    link->count = count;
    for (size_t i = 0; i < count; i++)
        CS_COPY(link->names[i], names[i]);
    return &link->link;
}

/* The backend */

static struct store_client *client_of(struct store_backend *backend)
{
    return (struct store_client *)backend;
}

static int enter_master(struct store_client *client, struct cs_error *error)
{
    if (enter(client, false, error) < 0)
        return -1;
    return strikes(client->cluster, client->cluster->faults.failed_request)
               ? cs_fail(error, CS_UNAVAILABLE, "the Master does not answer")
               : 0;
}

static int list_volumes(struct store_backend *backend, struct volume_survey *survey, struct cs_error *error)
{
    struct memory_store *cluster = client_of(backend)->cluster;
    CS_LOCKED(&cluster->lock);

    if (enter_master(client_of(backend), error) < 0)
        return -1;
    for (size_t i = 0; i < cluster->pack_count; i++)
        *CS_APPEND(survey->volumes, survey->count) = cluster->packs[i].volume;
    for (unsigned disk = 0; disk < cluster->data_disks; disk++)
        *CS_APPEND(survey->write_sets, survey->write_set_count) = write_set_of(cluster, disk);
    return 0;
}

static int look_at_power(struct store_backend *backend, struct power_survey *survey, struct cs_error *error)
{
    struct memory_store *cluster = client_of(backend)->cluster;
    CS_LOCKED(&cluster->lock);

    if (enter_master(client_of(backend), error) < 0)
        return -1;
    survey->budget = cluster->budget ? cluster->budget : SIZE_MAX;
    survey->capacity_bytes = cluster->data_disks * cluster->disk_bytes;
    for (unsigned disk = 0; disk < cluster->data_disks + STORE_PARITY_DISKS; disk++) {
        survey->free_bytes += disk < cluster->data_disks ? room_on(cluster, disk) : 0;
        if (cluster->asleep[disk])
            *CS_APPEND(survey->asleep, survey->asleep_count) = disk;
    }
    return 0;
}

static uint8_t *read_volume(struct store_backend *backend, const char *name, struct cs_range range,
                            struct cs_error *error)
{
    struct store_client *client = client_of(backend);
    struct memory_store *cluster = client->cluster;
    CS_LOCKED(&cluster->lock);

    if (enter(client, true, error) < 0 ||
        (!cs_id_is_zero(&client->holder) && check_holder(client, error) < 0))
        return NULL;

    const struct memory_pack *pack = memory_store_find(cluster, name);

    if (!pack)
        return cs_fail_null(error, CS_NOT_FOUND, "there is no such volume");
    if (range.offset > pack->volume.size || range.length > pack->volume.size - range.offset)
        return cs_fail_null(error, CS_INVALID, "the range is not within the volume");
    if (pack->unreadable || strikes(cluster, cluster->faults.failed_read))
        return cs_fail_null(error, pack->unreadable ? CS_DAMAGED : CS_UNAVAILABLE, "the read has failed");

    uint8_t *message = cs_resize(NULL, LINK_HEADROOM + range.length, 1);

    cluster->reads++;
    use_disk(cluster, pack->volume.disks.disks[0]);
    memcpy(message + LINK_HEADROOM, pack->bytes + range.offset, range.length);
    return message;
}

static int find_key(struct store_backend *backend, const char *name, struct secret *key,
                    struct cs_error *error)
{
    struct memory_store *cluster = client_of(backend)->cluster;
    CS_LOCKED(&cluster->lock);

    *key = (struct secret){.is_set = cluster->encrypts};
    if (enter_master(client_of(backend), error) < 0)
        return -1;

    const struct memory_pack *pack = memory_store_find(cluster, name);

    if (cluster->encrypts && !pack)
        return cs_fail(error, CS_NOT_FOUND, "there is no volume %s", name);
    if (cluster->encrypts)
        memcpy(key->bytes, &pack->volume.id, sizeof pack->volume.id);
    return 0;
}

static int create_volume(struct store_backend *backend, struct pack_volume *volume, const uint64_t *disks,
                         size_t count, struct cs_error *error)
{
    struct memory_store *cluster = client_of(backend)->cluster;
    CS_LOCKED(&cluster->lock);
    int fails = enter_change(client_of(backend), false, cluster->faults.failed_request, error);
    uint64_t best = count > 0 ? disks[0] : 0;

    if (fails < 0)
        return -1;
    if (memory_store_find(cluster, volume->name))
        return cs_fail(error, CS_EXISTS, "there is a volume %s already", volume->name);
    for (size_t i = 0; i < (count > 0 ? count : cluster->data_disks); i++)
        if (room_on(cluster, count > 0 ? disks[i] : i) > room_on(cluster, best))
            best = count > 0 ? disks[i] : i;
    if (room_on(cluster, best) < volume->size)
        return cs_fail(error, CS_FULL, "there is no room");
    *volume = memory_store_add(cluster, volume->name, volume->size, (unsigned)best)->volume;
    return -fails;
}

static int create_row_set(struct store_backend *backend, struct pack_volume *volumes, size_t count,
                          struct cs_error *error)
{
    struct memory_store *cluster = client_of(backend)->cluster;
    CS_LOCKED(&cluster->lock);
    int fails = enter_change(client_of(backend), false, cluster->faults.failed_request, error);
    uint64_t row = rng_next(&cluster->rng) | 1;

    if (fails < 0)
        return -1;
    count = cs_min(count, cluster->data_disks);
    for (unsigned disk = 0; disk < count; disk++)
        if (!cluster->makes_rows || room_on(cluster, disk) < volumes[disk].size)
            return cs_fail(error, CS_FULL, "there is no room");
    for (unsigned disk = 0; disk < count; disk++) {
        struct memory_pack *pack = memory_store_add(cluster, volumes[disk].name, volumes[disk].size, disk);

        pack->volume.row = row;
        volumes[disk] = pack->volume;
    }
    return fails ? -1 : (int)count;
}

static int remove_volume(struct store_backend *backend, const struct pack_volume *volume,
                         struct cs_error *error)
{
    struct memory_store *cluster = client_of(backend)->cluster;
    CS_LOCKED(&cluster->lock);
    int fails = enter_change(client_of(backend), false, cluster->faults.failed_request, error);
    struct memory_pack *pack = memory_store_find(cluster, volume->name);

    if (fails >= 0 && pack) {
        use_disks(cluster, &pack->volume.disks);
        free(pack->bytes);
        *pack = cluster->packs[--cluster->pack_count];
        cluster->deleted_packs++;
    }
    return fails ? -1 : 0;
}

/* The lease */

static bool lease_runs(const struct memory_store *cluster)
{
    return !cs_id_is_zero(&cluster->holder) && !cluster->holding->dead &&
           cs_now_ms() < cluster->lease_until_ms;
}

static int look_at_lease(struct store_backend *backend, struct service_lease *lease, struct cs_error *error)
{
    struct memory_store *cluster = client_of(backend)->cluster;
    CS_LOCKED(&cluster->lock);

    if (enter_master(client_of(backend), error) < 0)
        return -1;
    *lease = cluster->lease;
    lease->held = lease_runs(cluster);
    return 0;
}

/* A holder that has released it, or is idle, is not fenced. So it must have no write on its way. */
static int ask_for_lease(struct store_backend *backend, const struct lease_request *request,
                         struct service_lease *lease, struct cs_error *error)
{
    struct memory_store *cluster = client_of(backend)->cluster;
    CS_LOCKED(&cluster->lock);

    if (enter_master(client_of(backend), error) < 0)
        return -1;
    if (!cs_id_equal(&cluster->holder, &request->holder)) {
        if (request->epoch != 0 || lease_runs(cluster))
            return cs_fail(error, request->epoch != 0 ? CS_STALE : CS_BUSY, "another has the lease");
        if (!cs_id_is_zero(&cluster->holder) && !holder_is_idle(cluster))
            land_late_writes(cluster);
        assert(cluster->late_count == 0);
        cluster->holder = request->holder;
        cluster->holding = client_of(backend);
        cluster->lease.epoch++;
        cluster->note_serial = 0;
        CS_COPY(cluster->lease.who, request->who);
    } else if (request->note && request->note_serial > cluster->note_serial) {
        cluster->note_serial = request->note_serial;
        CS_COPY(cluster->lease.note, request->note);
    }
    cluster->lease_until_ms = cs_now_ms() + (int64_t)request->seconds * cluster->second_ms;
    *lease = cluster->lease;
    return enter_master(client_of(backend), error);
}

static void release_lease(struct store_backend *backend, const struct cs_id *holder, const char *note)
{
    struct memory_store *cluster = client_of(backend)->cluster;
    CS_LOCKED(&cluster->lock);

    if (enter_master(client_of(backend), CS_IGNORED) < 0 || !cs_id_equal(&cluster->holder, holder))
        return;
    cluster->holder = (struct cs_id){0};
    if (note)
        CS_COPY(cluster->lease.note, note);
}

static void act_for(struct store_backend *backend, const struct cs_id *holder)
{
    CS_LOCKED(&client_of(backend)->cluster->lock);

    client_of(backend)->holder = *holder;
}

static void close_backend(struct store_backend *backend)
{
    (void)backend;
}

void store_client_init(struct store_client *client, struct memory_store *cluster)
{
    static const struct store_backend_ops operations = {
        list_volumes,  look_at_power, find_key,      read_volume,   create_volume, create_row_set,
        remove_volume, look_at_lease, ask_for_lease, release_lease, act_for,       close_backend};
    CS_LOCKED(&cluster->lock);

    if (cluster->holding == client)
        cluster->lease_until_ms = 0;
    *client = (struct store_client){
        .backend = {.ops = &operations, .linker = &client->linker, .second_ms = cluster->second_ms},
        .linker = {.open = open_link, .segment_bytes = cluster->segment_bytes, .segment_ms = 250},
        .cluster = cluster};
}

/* For the test */

void memory_store_init(struct memory_store *cluster)
{
    pthread_mutex_init(&cluster->lock, NULL);
    pthread_cond_init(&cluster->resumed, NULL);
    cluster->lease.term = cs_id_random();
}

void memory_store_clear(struct memory_store *cluster)
{
    land_late_writes(cluster);
    for (size_t i = 0; i < cluster->pack_count; i++)
        free(cluster->packs[i].bytes);
    free(cluster->packs);
    free(cluster->late_writes);
}

void memory_store_set(struct memory_store *cluster, bool *flag, bool value)
{
    CS_LOCKED(&cluster->lock);

    *flag = value;
    pthread_cond_broadcast(&cluster->resumed);
}

uint64_t memory_store_figure(struct memory_store *cluster, const uint64_t *figure)
{
    CS_LOCKED(&cluster->lock);

    return *figure;
}

void memory_store_set_asleep(struct memory_store *cluster, bool asleep)
{
    CS_LOCKED(&cluster->lock);

    for (size_t i = 0; i < STORE_DISKS_MAX; i++) {
        cluster->asleep[i] = asleep;
        cluster->spin_ups[i] = 0;
    }
}

unsigned memory_store_spin_ups(struct memory_store *cluster)
{
    CS_LOCKED(&cluster->lock);
    unsigned count = 0;

    for (size_t i = 0; i < STORE_DISKS_MAX; i++)
        count += cluster->spin_ups[i];
    return count;
}

uint64_t memory_store_taken_bytes(struct memory_store *cluster)
{
    CS_LOCKED(&cluster->lock);
    uint64_t bytes = 0;

    for (size_t i = 0; i < cluster->pack_count; i++)
        bytes += cluster->packs[i].volume.size;
    return bytes;
}

struct memory_pack *memory_store_corrupt(struct memory_store *cluster, const void *bytes, size_t size)
{
    CS_LOCKED(&cluster->lock);

    foreach (struct memory_pack *pack, IN_ARRAY(cluster->packs, cluster->pack_count)) {
        uint8_t *place = memmem(pack->bytes, pack->volume.size, bytes, size);

        if (place) {
            *place ^= 1;
            return pack;
        }
    }
    return NULL;
}
