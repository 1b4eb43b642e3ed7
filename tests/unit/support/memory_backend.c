#include "tests/unit/support/memory_backend.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "common/base/memory.h"

/* A write that is not durable yet, with what it replaced. */
struct undo {
    char name[BACKEND_NAME_SIZE];
    uint64_t offset;
    size_t size;
    uint8_t *former;
};

struct memory_backend {
    struct backend backend;
    struct linker linker;
    struct memory_cluster *cluster;
    uint64_t epoch;
    bool killed;
    bool was_summarized; /* by the holder before */
    struct undo *undos;
    size_t undo_count;
};

struct memory_volume *memory_volume_named(const struct memory_cluster *cluster, const char *name)
{
    for (size_t i = 0; i < cluster->volume_count; i++)
        if (strcmp(cluster->volumes[i].name, name) == 0)
            return &cluster->volumes[i];
    return NULL;
}

static void forget_undos(struct memory_backend *self)
{
    while (self->undo_count > 0)
        free(self->undos[--self->undo_count].former);
}

static void kill_writer(struct memory_backend *self)
{
    struct memory_cluster *cluster = self->cluster;

    for (size_t i = self->undo_count; i-- > 0;) {
        const struct undo *undo = &self->undos[i];
        struct memory_volume *volume = memory_volume_named(cluster, undo->name);
        size_t choices[] = {0, rng_below(&cluster->rng, undo->size + 1), undo->size};

        if (volume)
            memcpy(volume->bytes + undo->offset, undo->former, choices[rng_below(&cluster->rng, 3)]);
    }
    forget_undos(self);
    self->killed = true;
    cluster->lease.held = false;
}

static int check_alive(const struct memory_backend *self, struct cs_error *error)
{
    if (self->killed || (self->epoch && self->epoch != self->cluster->lease.epoch))
        return cs_fail(error, CS_STALE, "this writer is %s", self->killed ? "killed" : "fenced");
    return 0;
}

static int take_step(struct memory_backend *self, struct cs_error *error)
{
    assert(self->epoch);
    if (!self->killed && self->cluster->steps_to_kill && --self->cluster->steps_to_kill == 0)
        kill_writer(self);
    return check_alive(self, error);
}

static void describe(const struct memory_cluster *cluster, const struct memory_volume *volume,
                     struct backend_volume *out)
{
    *out = (struct backend_volume){.size = volume->size,
                                   .disks = cs_alloc(1, sizeof *out->disks),
                                   .disk_count = 1,
                                   .readable = !cluster->dead[volume->disk],
                                   .sound = !cluster->dead[volume->disk] && volume->rot.count == 0,
                                   .damage = volume->rot,
                                   .sealed = volume->sealed,
                                   .locked_until = volume->locked_until,
                                   .restored = volume->restored,
                                   .awake = !cluster->asleep[volume->disk]};
    CS_COPY(out->name, volume->name);
    if (volume->row)
        cs_format(out->row, sizeof out->row, "%llu", (unsigned long long)volume->row);
    cs_format(out->disks[0], CS_NAME_SIZE, "%u", volume->disk);
}

static size_t budget(struct backend *backend)
{
    return ((struct memory_backend *)backend)->cluster->one_spins ? 1 : SIZE_MAX;
}

static int offers_parity(struct backend *backend, bool *offers, struct cs_error *error)
{
    *offers = true;
    return check_alive((struct memory_backend *)backend, error);
}

static int list(struct backend *backend, struct backend_volume **volumes, size_t *count,
                struct cs_error *error)
{
    const struct memory_cluster *cluster = ((struct memory_backend *)backend)->cluster;

    (void)error;
    for (size_t i = 0; i < cluster->volume_count; i++)
        describe(cluster, &cluster->volumes[i], CS_APPEND(*volumes, *count));
    return 0;
}

static int look(struct backend *backend, struct service_lease *lease, struct cs_error *error)
{
    (void)error;
    *lease = ((struct memory_backend *)backend)->cluster->lease;
    lease->has_seals = true;
    return 0;
}

static int acquire(struct backend *backend, struct service_lease *former, uint64_t *epoch,
                   struct cs_error *error)
{
    struct memory_backend *self = (struct memory_backend *)backend;

    if (self->cluster->append_only && !backend->only_adds)
        return cs_fail(error, CS_DENIED, "the token is append-only");
    look(backend, former, error);
    self->was_summarized = former->summarized;
    self->cluster->lease.summarized = false;
    self->cluster->lease.append_only = backend->is_append_only = self->cluster->append_only;
    if (!backend->is_append_only)
        self->cluster->lease.epoch = cs_max(former->epoch + 1, self->cluster->clock);
    *epoch = self->epoch = self->cluster->lease.epoch;
    self->cluster->lease.held = true;
    return 0;
}

static void release(struct backend *backend, const char *note)
{
    struct memory_backend *self = (struct memory_backend *)backend;

    if (take_step(self, &(struct cs_error){0}) == 0) {
        self->cluster->lease.held = false;
        if (note && !backend->is_append_only)
            CS_COPY(self->cluster->lease.note, note);
    }
    forget_undos(self);
    self->killed = false;
    self->epoch = 0;
}

static bool takes(const struct memory_cluster *cluster, unsigned disk, uint64_t size,
                  const char *const *avoid)
{
    uint64_t used = 0;

    for (; *avoid; avoid++)
        if (strtoul(*avoid, NULL, 10) == disk)
            return false;
    for (size_t i = 0; i < cluster->volume_count; i++)
        used += cluster->volumes[i].disk == disk ? cluster->volumes[i].size : 0;
    return !cluster->dead[disk] && (cluster->disk_bytes ? used + size <= cluster->disk_bytes : used == 0);
}

static void add_volume(struct memory_cluster *cluster, struct memory_volume volume,
                       struct backend_volume *wanted)
{
    assert(!memory_volume_named(cluster, wanted->name));
    CS_COPY(volume.name, wanted->name);
    volume.bytes = cs_alloc(volume.size, 1);
    cluster->volumes = cs_resize(cluster->volumes, cluster->volume_count + 1, sizeof volume);
    cluster->volumes[cluster->volume_count++] = volume;
    describe(cluster, &volume, wanted);
}

static int create(struct backend *backend, struct backend_volume *wanted, bool parity,
                  const char *const *avoid, struct cs_error *error)
{
    struct memory_cluster *cluster = ((struct memory_backend *)backend)->cluster;
    struct memory_volume volume = {.size = wanted->size};

    (void)parity;
    if (take_step((struct memory_backend *)backend, error) < 0)
        return -1;
    while (volume.disk < cluster->disk_count && !takes(cluster, volume.disk, volume.size, avoid))
        volume.disk++;
    if (volume.disk == cluster->disk_count)
        return cs_fail(error, CS_FULL, "no disk has room");
    add_volume(cluster, volume, wanted);
    return 0;
}

static int create_row_set(struct backend *backend, struct backend_volume *wanted, size_t count,
                          struct cs_error *error)
{
    struct memory_cluster *cluster = ((struct memory_backend *)backend)->cluster;
    struct memory_volume volume = {.size = cluster->row_segments * backend->linker->segment_bytes, .row = 1};
    unsigned disks[APPEND_COLUMNS_MAX];
    size_t width = 0;

    if (take_step((struct memory_backend *)backend, error) < 0)
        return -1;
    for (unsigned disk = 0; disk < cluster->disk_count && width < cs_min(count, cluster->row_width); disk++)
        if (takes(cluster, disk, volume.size, &(const char *){NULL}))
            disks[width++] = disk;
    if (width < 2 || cluster->one_spins)
        return cs_fail(error, CS_FULL, "no row set is possible");
    for (size_t i = 0; i < cluster->volume_count; i++)
        volume.row = cs_max(volume.row, cluster->volumes[i].row + 1);
    for (size_t i = 0; i < width; i++) {
        volume.disk = disks[i];
        add_volume(cluster, volume, &wanted[i]);
    }
    return (int)width;
}

static int remove_volume(struct backend *backend, const char *name, struct cs_error *error)
{
    struct memory_cluster *cluster = ((struct memory_backend *)backend)->cluster;
    struct memory_volume *volume = memory_volume_named(cluster, name);

    if (take_step((struct memory_backend *)backend, error) < 0)
        return -1;
    if (backend->is_append_only || (volume && volume->locked_until > (uint64_t)time(NULL)))
        return cs_fail(error, CS_DENIED, "volume %s may not be deleted", name);
    if (volume) {
        free(volume->bytes);
        *volume = cluster->volumes[--cluster->volume_count];
    }
    return 0;
}

static uint8_t *reach(struct memory_backend *self, const char *name, size_t size, uint64_t offset,
                      struct cs_error *error)
{
    struct memory_cluster *cluster = self->cluster;
    struct memory_volume *volume = memory_volume_named(cluster, name);

    if (check_alive(self, error) < 0)
        return NULL;
    if (!volume || cluster->dead[volume->disk]) {
        cs_error_set(error, volume ? CS_UNAVAILABLE : CS_NOT_FOUND, 0, "volume %s is not there", name);
        return NULL;
    }
    assert(offset + size <= volume->size);
    cluster->spin_ups[volume->disk] += cluster->asleep[volume->disk];
    for (unsigned disk = 0; disk < cluster->disk_count; disk++)
        cluster->asleep[disk] = disk != volume->disk && (cluster->asleep[disk] || cluster->one_spins);
    return volume->bytes + offset;
}

static bool fails_to_read(struct memory_cluster *cluster, const struct memory_volume *volume, size_t size,
                          uint64_t offset)
{
    struct cs_ranges elsewhere = volume->rot;

    cs_ranges_remove(&elsewhere, offset, size);
    return (volume->unreadable > offset && volume->unreadable <= offset + size) ||
           !cs_ranges_equal(&elsewhere, &volume->rot) ||
           (cluster->read_error_odds && rng_below(&cluster->rng, cluster->read_error_odds) == 0);
}

static int read_volume(struct backend *backend, const char *name, void *bytes, size_t size, uint64_t offset,
                       struct cs_error *error)
{
    struct memory_backend *self = (struct memory_backend *)backend;
    const uint8_t *stored = reach(self, name, size, offset, error);

    if (!stored)
        return -1;
    if (fails_to_read(self->cluster, memory_volume_named(self->cluster, name), size, offset))
        return cs_fail(error, CS_DAMAGED, "volume %s is damaged", name);
    memcpy(bytes, stored, size);
    return 0;
}

static int write_volume(struct backend *backend, const char *name, void *bytes, size_t size, uint64_t offset,
                        struct cs_error *error)
{
    struct memory_backend *self = (struct memory_backend *)backend;
    CS_FREED void *owned = bytes;
    uint8_t *stored = take_step(self, error) < 0 ? NULL : reach(self, name, size, offset, error);

    if (!stored)
        return -1;
    if (offset < memory_volume_named(self->cluster, name)->sealed ||
        (backend->is_append_only && *name == 'c'))
        return cs_fail(error, CS_DENIED, "volume %s is sealed", name);

    struct undo undo = {.offset = offset, .size = size, .former = cs_duplicate(stored, size, 1)};

    CS_COPY(undo.name, name);
    self->undos = cs_resize(self->undos, self->undo_count + 1, sizeof undo);
    self->undos[self->undo_count++] = undo;
    memcpy(stored, owned, size);
    cs_ranges_remove(&memory_volume_named(self->cluster, name)->rot, offset, size);
    return 0;
}

static int flush(struct backend *backend, struct cs_error *error)
{
    if (take_step((struct memory_backend *)backend, error) < 0)
        return -1;
    forget_undos((struct memory_backend *)backend);
    return 0;
}

static int seal(struct backend *backend, const struct backend_sealing *sealing, struct cs_error *error)
{
    struct memory_backend *self = (struct memory_backend *)backend;
    struct memory_cluster *cluster = self->cluster;

    if (take_step(self, error) < 0)
        return -1;
    foreach (const struct backend_seal *raised, IN_ARRAY(sealing->seals, sealing->count)) {
        struct memory_volume *volume = memory_volume_named(cluster, raised->name);

        volume->sealed = cs_max(volume->sealed, raised->sealed);
        volume->locked_until = cs_max(volume->locked_until, raised->locked_until);
    }
    cluster->lease.summarized |= sealing->summary || (sealing->unchanged && self->was_summarized);
    return take_step(self, error); /* its answer may be lost */
}

static void close_backend(struct backend *backend)
{
    free(((struct memory_backend *)backend)->undos);
    free(backend);
}

/* Links. A row cannot be read until it is committed, and a kill may tear the write or the commit that it
 * meets. */

struct sent_row {
    struct append_ticket ticket;
    uint8_t *bytes;
};

struct memory_link {
    struct link link;
    struct memory_backend *self;
    char names[APPEND_COLUMNS_MAX][BACKEND_NAME_SIZE];
    size_t count;
    struct sent_row *rows;
    size_t row_count;
};

static uint8_t *link_read(struct link *link, struct cs_range range, struct cs_error *error)
{
    struct memory_link *own = (struct memory_link *)link;
    uint8_t *message = cs_resize(NULL, LINK_HEADROOM + range.length, 1);

    own->self->cluster->link_reads++;
    if (read_volume(&own->self->backend, own->names[0], message + LINK_HEADROOM, range.length, range.offset,
                    error) == 0)
        return message;
    free(message);
    return NULL;
}

static int write_columns(struct memory_link *own, const uint8_t *bytes, struct cs_range range,
                         struct cs_error *error)
{
    for (size_t i = 0; i < own->count; i++)
        if (write_volume(&own->self->backend, own->names[i],
                         cs_duplicate(bytes + i * range.length, range.length, 1), range.length, range.offset,
                         error) < 0)
            return -1;
    return 0;
}

/* Makes the writes durable that came after the first `kept`. */
static int flush_from(struct memory_backend *self, size_t kept, struct cs_error *error)
{
    if (take_step(self, error) < 0)
        return -1;
    while (self->undo_count > kept)
        free(self->undos[--self->undo_count].former);
    return 0;
}

static int link_write(struct link *link, uint8_t *message, struct cs_range range, uint64_t *tag,
                      struct cs_error *error)
{
    struct memory_link *own = (struct memory_link *)link;
    size_t kept = own->self->undo_count;

    if (!tag)
        return write_columns(own, message + LINK_HEADROOM, range, error) < 0
                   ? -1
                   : flush_from(own->self, kept, error);
    assert(range.offset % range.length == 0 && range.length == own->self->linker.segment_bytes);
    if (take_step(own->self, error) < 0)
        return -1;
    *tag = own->row_count + 1;
    *CS_APPEND(own->rows, own->row_count) = (struct sent_row){
        {range.offset, *tag}, cs_duplicate(message + LINK_HEADROOM, own->count, range.length)};
    return 0;
}

static int link_commit(struct link *link, const struct append_ticket *tickets, size_t count,
                       struct cs_error *error)
{
    struct memory_link *own = (struct memory_link *)link;
    struct memory_cluster *cluster = own->self->cluster;
    bool lost = cluster->lost_row_odds && rng_below(&cluster->rng, cluster->lost_row_odds) == 0;
    size_t kept = own->self->undo_count;

    assert(count > 0 && count <= APPEND_TICKETS_MAX);
    for (size_t i = 0; i < count; i++) {
        struct sent_row *row = &own->rows[tickets[i].tag - 1];
        CS_FREED uint8_t *bytes = row->bytes;

        assert(bytes && row->ticket.offset == tickets[i].offset &&
               (i == 0 || tickets[i - 1].offset < tickets[i].offset));
        row->bytes = NULL;
        if (!lost &&
            write_columns(own, bytes, (struct cs_range){tickets[i].offset, own->self->linker.segment_bytes},
                          error) < 0)
            return -1;
        cluster->lost_rows += lost;
        cluster->wide_rows += !lost && own->count > 1;
    }
    return lost ? 1 : flush_from(own->self, kept, error);
}

static int link_settle(struct link *link, struct cs_error *error)
{
    return check_alive(((struct memory_link *)link)->self, error);
}

static void link_close(struct link *link)
{
    struct memory_link *own = (struct memory_link *)link;

    for (size_t i = 0; i < own->row_count; i++)
        free(own->rows[i].bytes);
    free(own->rows);
    free(own);
}

static struct link *link_open(struct linker *linker, const char *const *names, size_t count)
{
    static const struct link_ops operations = {link_read, link_write, link_commit, link_settle, link_close};
    struct memory_link *own = cs_alloc(1, sizeof *own);

    own->link.ops = &operations;
    own->self = (struct memory_backend *)((char *)linker - offsetof(struct memory_backend, linker));
    for (; own->count < count; own->count++)
        CS_COPY(own->names[own->count], names[own->count]);
    return &own->link;
}

struct backend *memory_backend_open(struct memory_cluster *cluster)
{
    static const struct backend_ops operations = {
        budget,        offers_parity, list,         look,  acquire,       release, create, create_row_set,
        remove_volume, read_volume,   write_volume, flush, close_backend, NULL,    seal};
    struct memory_backend *self = cs_alloc(1, sizeof *self);

    /* No stream is slow, so that the clock has no say in a run. */
    self->linker =
        (struct linker){.open = link_open,
                        .segment_bytes = cluster->segment_bytes ? cluster->segment_bytes : CS_SEGMENT_BYTES,
                        .segment_ms = INT32_MAX,
                        .outrun_segments = cluster->widens_early ? 1 : 4};
    self->backend = (struct backend){.ops = &operations,
                                     .linker = &self->linker,
                                     .identity = "memory",
                                     .unit = 4096,
                                     .first_volume = cluster->volume_bytes,
                                     .largest_volume = cluster->volume_bytes,
                                     .first_row_volume = cluster->volume_bytes};
    self->cluster = cluster;
    return &self->backend;
}

void memory_cluster_new_term(struct memory_cluster *cluster)
{
    cluster->lease.term = cs_id_random();
}

void memory_cluster_copy(const struct memory_cluster *cluster, struct memory_cluster *copy)
{
    *copy = *cluster;
    copy->volumes = cs_duplicate(cluster->volumes, cluster->volume_count, sizeof *copy->volumes);
    for (size_t i = 0; i < copy->volume_count; i++)
        copy->volumes[i].bytes = cs_duplicate(cluster->volumes[i].bytes, cluster->volumes[i].size, 1);
}

void memory_cluster_clear(struct memory_cluster *cluster)
{
    for (size_t i = 0; i < cluster->volume_count; i++)
        free(cluster->volumes[i].bytes);
    free(cluster->volumes);
}
