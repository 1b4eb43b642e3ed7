#include "clientlib/archive/backend/volume_set.h"

#include <stdlib.h>
#include <time.h>

#include "common/base/memory.h"

static_assert((int)COPIES_MAX == (int)ARCHIVE_COPIES_MAX, "the Master knows every copy by its name");

static void give_name(struct volume *volume)
{
    struct archive_volume role = {ARCHIVE_VOLUME_DATA, volume->number, 0, 0};

    if (volume->generation)
        role =
            (struct archive_volume){volume->is_appendix ? ARCHIVE_VOLUME_APPENDIX : ARCHIVE_VOLUME_CATALOGUE,
                                    volume->generation, volume->tag, volume->number};
    CS_COPY(volume->at.name, archive_volume_name(role).text);
}

/* Returns false for a name that give_name() does not give. */
static bool read_name(struct volume *volume)
{
    struct archive_volume role = archive_volume_parse(volume->at.name);

    volume->generation = archive_volume_is_log(role) ? role.number : 0;
    volume->number = archive_volume_is_log(role) ? role.copy : role.number;
    volume->is_appendix = role.kind == ARCHIVE_VOLUME_APPENDIX;
    volume->tag = role.tag;
    return role.kind != ARCHIVE_VOLUME_NONE;
}

static int compare_volumes(const void *left, const void *right)
{
    const struct volume *a = *(struct volume *const *)left;
    const struct volume *b = *(struct volume *const *)right;

    if (a->generation != b->generation)
        return a->generation < b->generation ? -1 : 1;
    return (a->number > b->number) - (a->number < b->number);
}

static void sort(struct volume_set *volumes)
{
    if (volumes->count > 0)
        qsort(volumes->all, volumes->count, sizeof(struct volume *), compare_volumes);
}

static struct volume *add(struct volume_set *volumes, const struct volume *like)
{
    struct volume *volume = cs_duplicate(like, 1, sizeof *volume);

    volume->spool = -1;
    volume->usage.volume = volume->number;
    if (volume->is_appendix) {
        volumes->appendices =
            cs_resize(volumes->appendices, volumes->appendix_count + 1, sizeof(struct volume *));
        return volumes->appendices[volumes->appendix_count++] = volume;
    }
    volumes->all = cs_resize(volumes->all, volumes->count + 1, sizeof(struct volume *));
    volumes->all[volumes->count++] = volume;
    if (!volume->generation)
        cs_table_put(&volumes->data, volume->number, volume);
    return volume;
}

int volumes_list(struct volume_set *volumes, struct backend *backend, struct cs_error *error)
{
    CS_FREED struct backend_volume *listed = NULL;
    size_t count = 0;

    volume_set_clear(volumes);
    if (backend->ops->list(backend, &listed, &count, error) < 0)
        return -1;
    for (size_t i = 0; i < count; i++) {
        struct volume volume = {.at = listed[i]};

        if (read_name(&volume))
            add(volumes, &volume);
        else
            free(listed[i].disks);
    }
    sort(volumes);
    return 0;
}

static void free_volume(void *pointer)
{
    struct volume *volume = pointer;

    cs_close_descriptor(&volume->spool);
    free(volume->at.disks);
    free(volume);
}

void volume_set_clear(struct volume_set *volumes)
{
    for (size_t i = 0; i < volumes->count; i++)
        if (volumes->all[i]->generation)
            free_volume(volumes->all[i]);
    for (size_t i = 0; i < volumes->appendix_count; i++)
        free_volume(volumes->appendices[i]);
    free(volumes->appendices);
    cs_table_empty(&volumes->data, free_volume);
    free(volumes->all);
    *volumes = (struct volume_set){0};
}

struct volume_set volumes_copy(const struct volume_set *volumes)
{
    struct volume_set copy = {0};

    for (size_t i = 0; i < volumes->data.count; i++) {
        struct backend_volume *at = &add(&copy, volumes->all[i])->at;

        at->disks = cs_duplicate(at->disks, at->disk_count, sizeof *at->disks);
    }
    return copy;
}

/* A volume that is wholly out of service may only be changing hosts. */
void volumes_refresh_damage(struct volume_set *volumes, struct backend *backend)
{
    CS_AUTO(volume_set) fresh = {0};

    if (volumes_list(&fresh, backend, &(struct cs_error){0}) < 0)
        return;
    for (size_t i = 0; i < fresh.data.count; i++) {
        const struct backend_volume *at = &fresh.all[i]->at;
        struct volume *volume = volumes_data(volumes, fresh.all[i]->number);

        for (size_t j = 0; volume && at->readable && j < at->damage.count; j++) {
            cs_ranges_add(&volume->at.damage, at->damage.items[j].offset, at->damage.items[j].length);
            volume->at.sound = false;
        }
    }
}

bool volumes_have_worsened(const struct volume_set *volumes, const struct volume_set *before)
{
    static const struct backend_volume pristine = {.readable = true};

    for (size_t i = 0; i < volumes->data.count; i++) {
        const struct backend_volume *now = &volumes->all[i]->at;
        const struct volume *former = volumes_data(before, volumes->all[i]->number);
        const struct backend_volume *then = former ? &former->at : &pristine;

        if (now->readable != then->readable || !cs_ranges_equal(&now->damage, &then->damage))
            return true;
    }
    return false;
}

bool volumes_repair_dropped(const struct volume_set *volumes, const struct chunk *chunk)
{
    const struct volume *only =
        chunk->address_count == 1 ? volumes_data(volumes, chunk->addresses->volume) : NULL;

    return only && only->at.restored;
}

bool volume_is_locked(const struct volume *volume)
{
    return volume->at.locked_until > (uint64_t)time(NULL);
}

bool volume_is_damaged_at(const struct volume *volume, uint64_t offset, uint64_t size)
{
    const struct cs_ranges *damage = &volume->at.damage;

    for (size_t i = 0; i < damage->count && damage->items[i].offset < offset + size; i++)
        if (offset < damage->items[i].offset + damage->items[i].length)
            return true;
    return false;
}

struct volume *volumes_data(const struct volume_set *volumes, uint32_t number)
{
    return cs_table_get(&volumes->data, number);
}

struct volume *volumes_catalogue(const struct volume_set *volumes, uint32_t generation, uint32_t number)
{
    for (size_t i = volumes->data.count; i < volumes->count; i++)
        if (volumes->all[i]->generation == generation && volumes->all[i]->number == number)
            return volumes->all[i];
    return NULL;
}

uint32_t volumes_newest_generation(const struct volume_set *volumes)
{
    return volumes->count > 0 ? volumes->all[volumes->count - 1]->generation : 0;
}

static bool share_a_disk(const struct backend_volume *a, const struct backend_volume *b)
{
    for (size_t i = 0; i < a->disk_count; i++)
        for (size_t j = 0; j < b->disk_count; j++)
            if (strcmp(a->disks[i], b->disks[j]) == 0)
                return true;
    return false;
}

void volumes_note_awake(const struct volume_set *volumes, const struct volume *volume)
{
    for (size_t i = 0; i < volumes->count; i++) {
        struct backend_volume *other = &volumes->all[i]->at;

        other->awake |= other == &volume->at || (volume->at.disk_count == 1 && other->disk_count == 1 &&
                                                 share_a_disk(other, &volume->at));
    }
}

bool copy_set_admits(const struct copy_set *copies, const struct volume *volume)
{
    for (size_t i = 0; i < copies->count; i++)
        if (share_a_disk(&copies->volumes[i]->at, &volume->at))
            return false;
    return true;
}

/* The volume of this copy, or NULL if the copy is known to be unreadable. */
static const struct volume *volume_of_copy(const struct volume_set *volumes, const struct chunk *chunk,
                                           unsigned copy)
{
    const struct blob_address *address = &chunk->addresses[copy];
    const struct volume *volume = volumes_data(volumes, address->volume);

    return volume && volume->at.readable && !volume_is_damaged_at(volume, address->offset, chunk->stored)
               ? volume
               : NULL;
}

struct copy_set volumes_copies_of(const struct volume_set *volumes, const struct chunk *chunk)
{
    struct copy_set copies = {0};

    for (unsigned i = 0; i < chunk->address_count; i++) {
        const struct volume *volume = volume_of_copy(volumes, chunk, i);

        if (volume && !volume->leaving && copy_set_admits(&copies, volume))
            copies.volumes[copies.count++] = volume;
    }
    return copies;
}

bool volumes_have_copy(const struct volume_set *volumes, const struct chunk *chunk, bool awake)
{
    for (unsigned i = 0; i < chunk->address_count; i++) {
        const struct volume *volume = volume_of_copy(volumes, chunk, i);

        if (volume && (volume->at.awake || !awake))
            return true;
    }
    return false;
}

struct volume *volumes_create(struct volume_set *volumes, struct backend *backend, struct volume wanted,
                              bool parity, const struct copy_set *copies, struct cs_error *error)
{
    CS_FREED const char **avoid = NULL;
    size_t count = 0;

    for (size_t i = 0; i < copies->count; i++)
        for (size_t j = 0; j < copies->volumes[i]->at.disk_count; j++)
            *CS_APPEND(avoid, count) = copies->volumes[i]->at.disks[j];
    *CS_APPEND(avoid, count) = NULL;
    give_name(&wanted);
    if (backend->ops->create(backend, &wanted.at, parity, avoid, error) < 0)
        return NULL;

    struct volume *volume = add(volumes, &wanted);

    sort(volumes);
    return volume;
}

static bool lie_side_by_side(const struct volume *a, const struct volume *b)
{
    return *a->at.row && a->usage.sealed && b->usage.sealed && a->at.size == b->at.size &&
           strcmp(a->at.row, b->at.row) == 0;
}

/* They were given consecutive numbers. */
struct row_set volumes_row_set_of(const struct volume_set *volumes, struct volume *volume)
{
    uint32_t first = volume->number - (uint32_t)cs_min(volume->number, APPEND_COLUMNS_MAX - 1);
    struct row_set set = {0};

    for (uint32_t number = first; number < volume->number + APPEND_COLUMNS_MAX; number++) {
        struct volume *other = volumes_data(volumes, number);

        if (other && (other == volume || lie_side_by_side(other, volume)) && set.count < APPEND_COLUMNS_MAX)
            set.volumes[set.count++] = other;
    }
    return set;
}

int volumes_create_row_set(struct volume_set *volumes, struct backend *backend, struct volume wanted,
                           struct row_set *set, struct cs_error *error)
{
    CS_FREED struct backend_volume *made = cs_alloc(APPEND_COLUMNS_MAX, sizeof *made);
    uint32_t first = wanted.number;

    for (uint32_t i = 0; i < APPEND_COLUMNS_MAX; i++) {
        wanted.number = first + i;
        give_name(&wanted);
        made[i] = wanted.at;
    }

    int count = backend->ops->create_row_set(backend, made, APPEND_COLUMNS_MAX, error);

    if (count < 0)
        return -1;
    for (*set = (struct row_set){0}; set->count < (size_t)count; set->count++) {
        wanted.number = first + (uint32_t)set->count;
        wanted.at = made[set->count];
        wanted.usage.sealed = true;
        set->volumes[set->count] = add(volumes, &wanted);
    }
    sort(volumes);
    return 0;
}

int volumes_remove(struct volume_set *volumes, struct backend *backend, struct volume *volume,
                   struct cs_error *error)
{
    struct volume **list = volume->is_appendix ? volumes->appendices : volumes->all;
    size_t *count = volume->is_appendix ? &volumes->appendix_count : &volumes->count;
    size_t kept = 0;

    if (backend->ops->remove(backend, volume->at.name, error) < 0)
        return -1;
    for (size_t i = 0; i < *count; i++)
        if (list[i] != volume)
            list[kept++] = list[i];
    *count = kept;
    if (!volume->generation)
        cs_table_take(&volumes->data, volume->number);
    free_volume(volume);
    return 0;
}
