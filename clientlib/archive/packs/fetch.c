#include "clientlib/archive/packs/fetch.h"

#include <stdlib.h>
#include <unistd.h>

#include "clientlib/archive/packs/read_ahead.h"
#include "common/base/memory.h"

enum {
    GAP_MAX = 128 << 10, /* is read, to save a request */
    READ_MAX = 8 << 20,
    HAUL_BYTES = 8 << 20,
    HAUL_CHUNKS = 4096,
    WORKLIST_NUMBER_BITS = 37,
    SPOOLS_TRIED = 1 << ADDRESSES_MAX, /* in `tried`; it stands for what was read ahead too */
};

struct attempt {
    struct blob_address address;
    struct fetch *fetch;
};

int fetch_best_address(const struct volume_set *volumes, const struct chunk *chunk, unsigned tried)
{
    int best = -1;
    int best_merit = -1;

    for (unsigned i = 0; i < chunk->address_count; i++) {
        const struct volume *volume = volumes_data(volumes, chunk->addresses[i].volume);

        if (!volume || !volume->at.readable || (tried >> i & 1))
            continue;

        int merit = 4 * !volume_is_damaged_at(volume, chunk->addresses[i].offset, chunk->stored) +
                    2 * volume->planned + volume->at.awake;

        if (merit > best_merit) {
            best = (int)i;
            best_merit = merit;
        }
    }
    return best;
}

unsigned fetch_addresses_on(const struct chunk *chunk, uint32_t volume)
{
    unsigned addresses = 0;

    for (unsigned i = 0; i < chunk->address_count; i++)
        addresses |= (unsigned)(chunk->addresses[i].volume == volume) << i;
    return addresses;
}

static void accept_if_right(struct fetch *fetch, const uint8_t *bytes)
{
    size_t size = fetch->chunk->stored;

    if (blob_checksum(bytes, size) == fetch->chunk->checksum)
        fetch->blob = memcpy(cs_resize(NULL, size, 1), bytes, size);
}

static void read_spools(const struct volume_set *volumes, struct fetch *fetch, struct buffer *bytes)
{
    const struct chunk *chunk = fetch->chunk;

    for (unsigned i = 0; i < chunk->address_count && !fetch->blob && !(fetch->tried & SPOOLS_TRIED); i++) {
        const struct volume *volume = volumes_data(volumes, chunk->addresses[i].volume);

        bytes->size = 0;
        if (volume && volume->spool >= 0 &&
            pread(volume->spool, buffer_grow(bytes, chunk->stored), chunk->stored,
                  (off_t)chunk->addresses[i].offset) == (ssize_t)chunk->stored)
            accept_if_right(fetch, bytes->bytes);
    }
}

static void take_what_was_read_ahead(const struct volume_set *volumes, struct fetch *fetch)
{
    const struct chunk *chunk = fetch->chunk;

    for (unsigned i = 0; i < chunk->address_count && !fetch->blob && !(fetch->tried & SPOOLS_TRIED); i++) {
        struct volume *volume = volumes_data(volumes, chunk->addresses[i].volume);
        const uint8_t *bytes =
            volume && volume->ahead && volume->at.readable
                ? read_ahead_take(volume->ahead, volume,
                                  (struct cs_range){chunk->addresses[i].offset, chunk->stored})
                : NULL;

        if (bytes) {
            volume->at.awake = true;
            accept_if_right(fetch, bytes);
        }
    }
}

static int compare_attempts(const void *left, const void *right)
{
    const struct blob_address *a = &((const struct attempt *)left)->address;
    const struct blob_address *b = &((const struct attempt *)right)->address;

    if (a->volume != b->volume)
        return a->volume < b->volume ? -1 : 1;
    return (a->offset > b->offset) - (a->offset < b->offset);
}

static uint64_t end_of(const struct attempt *attempt)
{
    return attempt->address.offset + attempt->fetch->chunk->stored;
}

/* How many of them one request should cover. */
static size_t count_neighbours(const struct attempt *attempts, size_t count)
{
    size_t taken = 1;

    while (taken < count && attempts[taken].address.volume == attempts->address.volume &&
           attempts[taken].address.offset <= end_of(&attempts[taken - 1]) + GAP_MAX &&
           end_of(&attempts[taken]) >= end_of(&attempts[taken - 1]) &&
           end_of(&attempts[taken]) <= attempts->address.offset + READ_MAX)
        taken++;
    return taken;
}

static int read_neighbours(struct packer *packer, const struct attempt *attempts, size_t count,
                           struct buffer *bytes, struct cs_error *error)
{
    struct volume *volume = volumes_data(&packer->archive->volumes, attempts->address.volume);
    uint64_t start = attempts->address.offset;
    uint64_t end = end_of(&attempts[count - 1]);

    if (!volume->at.readable || end > volume->at.size)
        return cs_fail(error, CS_DAMAGED, "volume %s cannot be read there", volume->at.name);
    bytes->size = 0;
    if (packer_read(packer, volume, buffer_grow(bytes, end - start), (struct cs_range){start, end - start},
                    error) < 0) {
        volume->at.sound = false;
        volume->at.readable = error->code == CS_DAMAGED;
        if (count == 1)
            cs_ranges_add(&volume->at.damage, start, end - start);
        return -1;
    }
    volume->at.awake = true;
    for (size_t i = 0; i < count; i++)
        accept_if_right(attempts[i].fetch, bytes->bytes + (attempts[i].address.offset - start));
    return 0;
}

/* A request that meets damage is halved until the blobs that it spares have been read. */
static int read_attempts(struct packer *packer, const struct attempt *attempts, size_t count,
                         struct buffer *bytes, struct cs_error *error)
{
    for (size_t done = 0, most = count; done < count;) {
        size_t taken = count_neighbours(attempts + done, cs_min(most, count - done));
        bool failed = read_neighbours(packer, attempts + done, taken, bytes, error) < 0;

        if (failed && error->code == CS_STALE)
            return -1;
        done += !failed || taken == 1 ? taken : 0;
        most = failed ? cs_max(taken / 2, 1) : cs_min(2 * most, count);
    }
    return 0;
}

int fetch_blobs(struct packer *packer, struct fetch *fetches, size_t count, struct cs_error *error)
{
    CS_FREED struct attempt *attempts = cs_alloc(count, sizeof *attempts);
    CS_AUTO(buffer) bytes = {0};

    for (size_t i = 0; i < count; i++) {
        read_spools(&packer->archive->volumes, &fetches[i], &bytes);
        take_what_was_read_ahead(&packer->archive->volumes, &fetches[i]);
        fetches[i].tried |= SPOOLS_TRIED;
    }
    for (;;) {
        size_t due = 0;

        for (struct fetch *fetch = fetches; fetch < fetches + count; fetch++) {
            int address =
                fetch->blob ? -1 : fetch_best_address(&packer->archive->volumes, fetch->chunk, fetch->tried);

            if (address >= 0) {
                fetch->tried |= 1U << address;
                attempts[due++] = (struct attempt){fetch->chunk->addresses[address], fetch};
            }
        }
        if (due == 0 && packer->archive->fetch_moved)
            packer->archive->fetch_moved(packer->archive, fetches, count);
        if (due == 0)
            return 0;
        qsort(attempts, due, sizeof *attempts, compare_attempts);
        if (read_attempts(packer, attempts, due, &bytes, error) < 0)
            return -1;
    }
}

bool fetch_batch_add(struct fetch_batch *batch, const struct chunk *chunk, unsigned tried)
{
    if (!batch->chunks) {
        batch->chunks = cs_resize(NULL, HAUL_CHUNKS, sizeof *batch->chunks);
        batch->fetches = cs_resize(NULL, HAUL_CHUNKS, sizeof *batch->fetches);
    }
    batch->chunks[batch->count] = *chunk;
    batch->fetches[batch->count] = (struct fetch){.chunk = &batch->chunks[batch->count], .tried = tried};
    batch->bytes += chunk->stored;
    return ++batch->count < HAUL_CHUNKS && batch->bytes < HAUL_BYTES;
}

void fetch_batch_clear(struct fetch_batch *batch)
{
    for (size_t i = 0; i < batch->count; i++)
        free(batch->fetches[i].blob);
    free(batch->chunks);
    free(batch->fetches);
    *batch = (struct fetch_batch){0};
}

/* Chunks are numbered as they are written, so this order is close to that on the disk. */
static uint64_t worklist_key(uint32_t volume, uint64_t number)
{
    return (uint64_t)volume << WORKLIST_NUMBER_BITS | number;
}

void worklist_add(struct coldstore_archive *archive, const struct chunk *chunk, uint32_t volume)
{
    cache_put(archive->cache, TABLE_SCRATCH, worklist_key(volume, chunk->number), NULL);
}

void worklist_set_digest(struct coldstore_archive *archive, const struct chunk *chunk, uint32_t volume,
                         const struct digest *digest)
{
    CS_AUTO(buffer) value = {0};

    buffer_add(&value, digest, sizeof *digest);
    cache_put(archive->cache, TABLE_SCRATCH, worklist_key(volume, chunk->number), &value);
}

bool worklist_digest(struct coldstore_archive *archive, const struct chunk *chunk, uint32_t volume,
                     struct digest *digest)
{
    CS_AUTO(buffer) value = {0};

    if (!cache_get(archive->cache, TABLE_SCRATCH, worklist_key(volume, chunk->number), &value) ||
        value.size != sizeof *digest)
        return false;
    memcpy(digest, value.bytes, sizeof *digest);
    return true;
}

void worklist_remove(struct coldstore_archive *archive, const struct chunk *chunk, uint32_t volume)
{
    cache_remove(archive->cache, TABLE_SCRATCH, worklist_key(volume, chunk->number));
}

bool worklist_has_any(struct coldstore_archive *archive, uint32_t volume)
{
    uint64_t key = worklist_key(volume, 0);

    return cache_next(archive->cache, TABLE_SCRATCH, &key, NULL) && key >> WORKLIST_NUMBER_BITS == volume;
}

bool worklist_take(struct coldstore_archive *archive, uint32_t volume, uint64_t *after,
                   struct fetch_batch *batch)
{
    uint64_t key = worklist_key(volume, *after);
    struct chunk chunk;

    while (cache_next(archive->cache, TABLE_SCRATCH, &key, NULL) && key >> WORKLIST_NUMBER_BITS == volume) {
        *after = key - worklist_key(volume, 0);
        if (!catalogue_chunk(archive->cache, *after, &chunk))
            continue;
        if (!fetch_batch_add(batch, &chunk, ~fetch_addresses_on(&chunk, volume)))
            break;
    }
    return batch->count > 0;
}
