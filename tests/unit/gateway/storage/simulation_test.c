/* Clients put, copy, upload, read and delete through two gateways, which are killed and frozen in the middle
 * of their writes, and come back with their index as it was, older, damaged or gone. Meanwhile writes fail
 * and land in part or late, rows are lost, the Master does not answer, disks sleep, and the cluster fills.
 *
 * Each key must hold what was last acknowledged, or what a later request tried to put there. In the end all
 * is deleted, the room must come back, and the store must come to rest. A seed chooses the requests and the
 * faults, but not the timing of the threads. */
#include <inttypes.h>
#include <stdarg.h>

#include "common/base/concurrent.h"
#include "common/base/file.h"
#include "gateway/index/database.h"
#include "tests/unit/scratch.h"
#include "tests/unit/support/object_rig.h"
#include "tests/unit/support/random.h"

enum {
    CLIENTS_MAX = 3,
    KEYS = 8, /* of each client */
    ROUNDS = 8,
    REQUESTS = 25, /* of a client in a round */
    CANDIDATES_MAX = REQUESTS * ROUNDS + 2,
    GATEWAYS = 2,
    EMPTY_SEGMENTS_MOST = 48,
};

/* What it may hold: first what it is known to have held, and then what was tried since. Seed 0 is nothing. */
struct key_model {
    char name[16];
    struct content candidates[CANDIDATES_MAX];
    size_t count;
};

struct client {
    struct world *world;
    struct rng rng;
    struct key_model keys[KEYS];
    struct object_reader *held; /* since some requests ago; or NULL */
    struct content held_content;
};

struct tally {
    uint64_t acknowledged, in_doubt, refused_as_full, rows, deleted_packs, kills, freezes;
};

struct world {
    struct memory_store cluster;
    struct rng rng;
    struct rig_gateway gateways[GATEWAYS];
    struct rig_gateway *owner;
    uint64_t bucket;
    struct client clients[CLIENTS_MAX];
    size_t client_count;
    int64_t patience_ms;
    atomic_size_t clients_at_work;

    pthread_mutex_t lock; /* guards the rest */
    char violation[1024];
    struct tally *tally;
};

static void CS_PRINTF(2, 3) violate(struct world *world, const char *format, ...)
{
    CS_LOCKED(&world->lock);
    va_list arguments;

    va_start(arguments, format);
    if (!*world->violation)
        vsnprintf(world->violation, sizeof world->violation, format, arguments);
    va_end(arguments);
}

/* The model */

static void note_change(struct world *world, struct key_model *key, struct content content, int result,
                        const struct object_error *error)
{
    CS_LOCKED(&world->lock);

    if (result == 0)
        key->count = 0;
    if (result == 0 || error->refusal == REFUSED_SLOW_DOWN || error->refusal == REFUSED_FAILED)
        key->candidates[key->count++] = content;
    world->tally->acknowledged += result == 0;
    world->tally->in_doubt += result < 0 && error->refusal == REFUSED_SLOW_DOWN;
    world->tally->refused_as_full += result < 0 && error->refusal == REFUSED_FULL;
}

/* What came before it can never be seen again. */
static void note_seen(struct world *world, struct key_model *key, struct content content)
{
    for (size_t i = 0; i < key->count; i++) {
        if (memcmp(&key->candidates[i], &content, sizeof content) == 0) {
            memmove(key->candidates, key->candidates + i, (key->count -= i) * sizeof content);
            return;
        }
    }
    violate(world, "%s holds '%s', and not '%s'", key->name, content_etag(content).text,
            content_etag(key->candidates[0]).text);
}

/* Requests */

static struct content some_content(struct rng *rng)
{
    static const uint64_t sizes[] = {
        2, 5000, 5000, RIG_SEGMENT, (uint64_t)3 * RIG_SEGMENT, (uint64_t)14 * RIG_SEGMENT};
    uint64_t seed = 1 + rng_below(rng, UINT32_MAX);

    return (struct content){seed, rng_below(rng, sizes[rng_below(rng, CS_COUNT(sizes))]), 0};
}

static struct cs_range some_range(struct rng *rng, uint64_t size)
{
    uint64_t offset = rng_one_in(rng, 2) ? 0 : rng_below(rng, size + 1);

    return (struct cs_range){offset, rng_one_in(rng, 2) ? size - offset : rng_below(rng, size - offset + 1)};
}

static void read_held(struct client *client)
{
    struct cs_range range = some_range(&client->rng, client->held_content.size);
    struct object_error error;

    if (client->held && rig_read(client->held, client->held_content, range, &error) < 0 &&
        error.refusal != REFUSED_SLOW_DOWN)
        violate(client->world, "an open object cannot be read: %s", error.cause.message);
    object_reader_close(client->held);
    client->held = NULL;
}

static void hold(struct client *client, struct object_store *store, struct key_model *key)
{
    CS_AUTO(object_info) info = {0};
    struct object_error error;

    read_held(client);
    client->held = object_reader_open(store, (struct object_name){client->world->bucket, key->name, NULL},
                                      &info, &error);
    client->held_content = content_of_etag(info.etag);
    if (client->held || error.refusal == REFUSED_NO_KEY)
        note_seen(client->world, key, client->held_content);
}

/* Its source may have been replaced and compacted away meanwhile. */
static void copy_held(struct client *client, struct object_store *store, struct key_model *key)
{
    struct cs_range range = some_range(&client->rng, client->held_content.size);
    struct content content = {client->held_content.seed, range.length,
                              client->held_content.offset + range.offset};
    CS_AUTO(object_info) info = {0};
    struct object_error error;
    struct object_writer *writer = object_writer_open(
        store, &(struct put_request){.bucket = client->world->bucket, .key = key->name}, &error);

    if (writer && object_writer_share(writer, client->held, range, &error) == 0)
        note_change(client->world, key, content,
                    object_writer_commit(writer, content_etag(content).text, NULL, &info, &error), &error);
    object_writer_close(writer);
}

/* The first of its two parts is left out. */
static void upload(struct client *client, struct object_store *store, struct key_model *key)
{
    char id[UPLOAD_ID_SIZE];
    struct put_request request = {.bucket = client->world->bucket, .key = key->name, .upload_id = id};
    struct part_info part = {.number = 2};
    CS_AUTO(object_info) info = {0};
    struct content content = {0};
    struct object_error error;

    if (upload_create(store, request.bucket, key->name, &(struct object_attributes){0}, NULL, id, &error) < 0)
        return;
    while (++request.part_number <= 2)
        if (rig_put(store, request, content = some_content(&client->rng), &error) < 0)
            return;
    CS_COPY(part.etag, content_etag(content).text);
    note_change(client->world, key, content,
                upload_complete(store, (struct upload_name){request.bucket, key->name, id},
                                &(struct completion){.parts = &part, .part_count = 1, .etag = part.etag},
                                &info, &error),
                &error);
}

static void cut_off_put(struct object_store *store, const struct put_request *request, struct content content)
{
    CS_FREED uint8_t *bytes = content_bytes(content);
    struct object_error error;
    struct object_writer *writer = object_writer_open(store, request, &error);

    if (writer)
        object_writer_add(writer, bytes, content.size, &error);
    object_writer_close(writer);
}

/* So that the store's key changes under the other requests. */
static void make_and_delete_bucket(struct object_store *store)
{
    struct bucket_info bucket = {0};
    struct object_error error;

    if (bucket_create(store, "passing", "me", false, &bucket, &error) == 0 ||
        error.refusal == REFUSED_BUCKET_EXISTS)
        bucket_delete(store, bucket.id, &error);
}

static void make_request(struct client *client, struct object_store *store)
{
    struct world *world = client->world;
    struct key_model *key = &client->keys[rng_below(&client->rng, KEYS)];
    struct put_request request = {.bucket = world->bucket, .key = key->name};
    struct content content = some_content(&client->rng);
    uint64_t kind = rng_below(&client->rng, 12);
    struct object_error error;

    if (world->cluster.encrypts && rng_one_in(&client->rng, 10))
        make_and_delete_bucket(store);
    if (kind < 2)
        hold(client, store, key);
    else if (kind < 4 && client->held)
        copy_held(client, store, key);
    else if (kind < 6)
        note_change(world, key, (struct content){0}, rig_delete(store, world->bucket, key->name, &error),
                    &error);
    else if (kind == 6)
        upload(client, store, key);
    else if (kind == 7)
        cut_off_put(store, &request, content);
    else
        note_change(world, key, content, rig_put(store, request, content, &error), &error);
    if (rng_one_in(&client->rng, REQUESTS))
        cs_sleep_ms((int64_t)2 * RIG_SECOND_MS);
}

/* Gateways */

static bool is_set(struct world *world, const bool *flag)
{
    CS_LOCKED(&world->cluster.lock);

    return *flag;
}

static bool is_owner(struct rig_gateway *gateway)
{
    return object_store_role(gateway->store, 0, (char[GATEWAY_ADDRESS_SIZE]){0}) == STORE_OWNER;
}

/* Returns NULL if there is none in time. */
static struct rig_gateway *await_owner(struct world *world, const struct rig_gateway *other_than)
{
    for (int64_t deadline_ms = cs_now_ms() + world->patience_ms; cs_now_ms() < deadline_ms; cs_sleep_ms(1))
        foreach (struct rig_gateway *gateway, IN_ARRAY(world->gateways, GATEWAYS))
            if (gateway != other_than && is_owner(gateway))
                return gateway;
    violate(world, "there is no owner: %s / %s", rig_status(world->gateways[0].store).problem,
            rig_status(world->gateways[1].store).problem);
    return NULL;
}

static void replace_index(struct world *world, const char *flash)
{
    CS_FREED char *path = cs_sprintf("%s/index.sqlite", flash);
    CS_FREED char *saved = cs_sprintf("saved-%u", (unsigned)rng_below(&world->rng, 2));
    uint64_t fate = rng_below(&world->rng, 5);
    size_t size = 0;
    CS_FREED char *bytes = cs_file_read(fate == 0 ? saved : path, CS_GIB, &size, CS_IGNORED);

    if (bytes && size > 0 && fate == 1)
        bytes[rng_below(&world->rng, size)] ^= 1;
    if (fate <= 2)
        index_remove(path);
    if (bytes && fate != 2)
        cs_file_replace(fate < 2 ? path : saved, bytes, size, 0600, CS_IGNORED);
}

static void restart(struct world *world, struct rig_gateway *gateway, bool kills)
{
    (kills ? rig_kill : rig_stop)(gateway);
    world->tally->kills += kills;
    replace_index(world, gateway->options.flash);
    rig_start(gateway, &world->cluster);
}

/* Checking */

static int check_key(struct world *world, struct key_model *key, struct listing *listing, size_t *listed,
                     struct object_error *error)
{
    struct content content;

    if (rig_get(world->owner->store, (struct object_name){world->bucket, key->name, NULL}, &content, error) <
            0 &&
        error->refusal != REFUSED_NO_KEY)
        return -1;
    note_seen(world, key, content);
    if (content.seed == 0)
        return 0;

    const struct listing_entry *entry = *listed < listing->count ? &listing->entries[(*listed)++] : NULL;

    if (entry && strcmp(entry->key, key->name) == 0 && strcmp(entry->etag, content_etag(content).text) == 0)
        return 0;
    *error = (struct object_error){.refusal = REFUSED_SLOW_DOWN, .cause.message = "the listing differs"};
    return -1;
}

static int check_keys(struct world *world, struct object_error *error)
{
    CS_AUTO(listing) listing = {0};
    struct bucket_info bucket;
    size_t listed = 0;

    if (bucket_listing(world->owner->store, world->bucket, &(struct listing_request){.most = LISTING_MAX},
                       &listing, error) < 0 ||
        bucket_find(world->owner->store, "bucket", &bucket, error) < 0)
        return -1;
    for (size_t i = 0; i < world->client_count * KEYS; i++)
        if (check_key(world, &world->clients[i / KEYS].keys[i % KEYS], &listing, &listed, error) < 0)
            return -1;
    *error = (struct object_error){.refusal = REFUSED_SLOW_DOWN, .cause.message = "there are other objects"};
    return listed == listing.count && bucket.objects == listed ? 0 : -1;
}

/* A takeover may cut any attempt short, or bring a commit that was in doubt to light in the middle of it. */
static void persist(struct world *world, int (*attempt)(struct world *world, struct object_error *error))
{
    struct object_error error;

    for (int64_t deadline_ms = cs_now_ms() + world->patience_ms; !*world->violation; cs_sleep_ms(1)) {
        if (!(world->owner = await_owner(world, NULL)) || attempt(world, &error) == 0)
            return;
        if ((error.refusal != REFUSED_SLOW_DOWN && error.refusal != REFUSED_NOT_OWNER) ||
            cs_now_ms() >= deadline_ms)
            violate(world, "%s", error.cause.message);
    }
}

/* Rounds */

static void run_client(struct client *client)
{
    struct world *world = client->world;

    for (size_t i = 0; i < REQUESTS && !is_set(world, &world->owner->client.dead); i++)
        make_request(client, world->owner->store);
    read_held(client);
    world->clients_at_work--;
}

/* A gateway that has frozen is thawed once the other has taken over and made a commit. */
static void watch_owner(struct world *world)
{
    struct rig_gateway *former = world->owner;
    struct object_error error;

    while (world->clients_at_work > 0 && !is_set(world, &former->client.frozen)) {
        if (is_set(world, &former->client.dead))
            object_store_interrupt(former->store);
        cs_sleep_ms(1);
    }
    if (!is_set(world, &former->client.frozen))
        return;

    struct rig_gateway *next = await_owner(world, former);

    if (next && bucket_set_quota(next->store, world->bucket, 0, &error) == 0 && is_owner(former))
        violate(world, "two gateways are the owner");
    world->tally->freezes++;
    memory_store_set(&world->cluster, &former->client.frozen, false);
}

static void run_thread(void *context, size_t index)
{
    struct world *world = context;

    if (index == 0)
        watch_owner(world);
    else
        run_client(&world->clients[index - 1]);
}

static void choose_faults(struct world *world)
{
    CS_LOCKED(&world->cluster.lock);
    struct store_faults *faults = &world->cluster.faults;
    struct rng *rng = &world->rng;

    faults->failed_write = rng_one_in(rng, 3) ? 10 + rng_below(rng, 60) : 0;
    faults->failed_read = rng_one_in(rng, 4) ? 50 : 0;
    faults->failed_request = rng_one_in(rng, 4) ? 8 : 0;
    faults->lost_rows = rng_one_in(rng, 3) ? 3 : 0;
    world->owner->client.steps_to_stop = rng_one_in(rng, 3) ? 0 : 1 + rng_below(rng, 100);
    world->owner->client.stops_frozen = rng_one_in(rng, 4);
    for (size_t disk = 0; disk < STORE_DISKS_MAX; disk++)
        world->cluster.asleep[disk] = rng_one_in(rng, 4);
    if (rng_one_in(rng, 8))
        world->cluster.lease.term = cs_id_random();
}

static void end_faults(struct world *world)
{
    CS_LOCKED(&world->cluster.lock);

    world->cluster.faults = (struct store_faults){.lost_write = world->cluster.faults.lost_write};
    world->owner->client.steps_to_stop = 0;
    world->owner->client.frozen = false;
    pthread_cond_broadcast(&world->cluster.resumed);
}

static void run_round(struct world *world)
{
    choose_faults(world);
    world->clients_at_work = world->client_count;
    cs_concurrently(1 + world->client_count, 1 + world->client_count, run_thread, world);
    end_faults(world);
    foreach (struct rig_gateway *gateway, IN_ARRAY(world->gateways, GATEWAYS)) {
        bool kills = rng_one_in(&world->rng, 2);

        if (rng_one_in(&world->rng, 3) || is_set(world, &gateway->client.dead))
            restart(world, gateway, kills || is_set(world, &gateway->client.dead));
    }
    persist(world, check_keys);
}

static int make_bucket(struct world *world, struct object_error *error)
{
    struct bucket_info bucket = {0};
    int result = bucket_create(world->owner->store, "bucket", "me", false, &bucket, error);

    world->bucket = bucket.id;
    return result == 0 || error->refusal == REFUSED_BUCKET_EXISTS ? 0 : -1;
}

static int delete_all(struct world *world, struct object_error *error)
{
    int result = 0;

    for (size_t i = 0; result == 0 && i < world->client_count * KEYS; i++)
        result = rig_delete(world->owner->store, world->bucket, world->clients[i / KEYS].keys[i % KEYS].name,
                            error);
    if (result == 0)
        result = bucket_delete(world->owner->store, world->bucket, error);
    return result == 0 || error->refusal == REFUSED_NO_BUCKET ? 0 : -1;
}

static int check_room(struct world *world, struct object_error *error)
{
    uint64_t segments = memory_store_taken_bytes(&world->cluster) / RIG_SEGMENT;

    *error = (struct object_error){.refusal = REFUSED_SLOW_DOWN};
    if (segments > EMPTY_SEGMENTS_MOST)
        return cs_fail(&error->cause, CS_FAILED, "an empty store keeps %" PRIu64 " segments", segments);
    if (!rig_await_rest(&world->cluster))
        violate(world, "compaction never ends");
    return 0;
}

static void populate(struct world *world)
{
    static const char *const flashes[GATEWAYS] = {"g1", "g2"};

    world->client_count = rng_one_in(&world->rng, 3) ? 1 : CLIENTS_MAX;
    for (size_t i = 0; i < (size_t)CLIENTS_MAX * KEYS; i++) {
        struct client *client = &world->clients[i / KEYS];

        client->world = world;
        client->rng.state = rng_next(&world->rng);
        client->keys[i % KEYS].count = 1;
        cs_format(client->keys[i % KEYS].name, sizeof client->keys->name, "key/%02zu", i);
    }
    unlink("saved-0");
    unlink("saved-1");
    for (size_t i = 0; i < GATEWAYS; i++) {
        cs_remove_tree(flashes[i]);
        world->gateways[i].options =
            (struct object_store_options){.flash = flashes[i], .patience_ms = (unsigned)world->patience_ms};
        rig_start(&world->gateways[i], &world->cluster);
    }
}

/* Returns what has gone wrong, for the caller to free; or NULL. */
static char *simulate(uint64_t seed, uint64_t lost_write_odds, struct tally *tally)
{
    CS_FREED struct world *world = cs_alloc(1, sizeof *world);

    world->rng.state = seed;
    world->tally = tally;
    world->patience_ms = lost_write_odds ? 20 * RIG_SECOND_MS : RIG_PATIENCE_MS / 3;
    world->cluster = (struct memory_store){.data_disks = 3,
                                           .disk_bytes = (uint64_t)(seed % 4 == 0 ? 40 : 400) * RIG_SEGMENT,
                                           .segment_bytes = RIG_SEGMENT,
                                           .second_ms = RIG_SECOND_MS,
                                           .makes_rows = seed % 3 != 0,
                                           .encrypts = seed % 4 == 2 || seed % 8 == 4,
                                           .rng = {seed},
                                           .faults.lost_write = lost_write_odds};
    memory_store_init(&world->cluster);
    pthread_mutex_init(&world->lock, NULL);
    populate(world);
    persist(world, make_bucket);
    for (size_t round = 0; round < ROUNDS && !*world->violation; round++)
        run_round(world);
    memory_store_set_asleep(&world->cluster, false);
    persist(world, delete_all);
    persist(world, check_room);
    for (size_t i = 0; i < GATEWAYS; i++)
        rig_stop(&world->gateways[i]);
    tally->rows += world->cluster.rows;
    tally->deleted_packs += world->cluster.deleted_packs;
    memory_store_clear(&world->cluster);
    return *world->violation ? cs_strdup(world->violation) : NULL;
}

static void what_was_acknowledged_stays_and_deleted_room_comes_back(void **state)
{
    struct seeds seeds = seeds_to_try(12, 200);
    struct tally tally = {0};

    (void)state;
    for (uint64_t seed = seeds.first; seed < seeds.end; seed++) {
        CS_FREED char *violation = simulate(seed, 0, &tally);

        if (violation)
            fail_msg("COLDSTORE_SEED=%" PRIu64 ": %s", seed, violation);
    }
    print_message("%" PRIu64 " changes, %" PRIu64 " in doubt, %" PRIu64 " refused as full, %" PRIu64
                  " rows, %" PRIu64 " packs deleted, %" PRIu64 " kills, %" PRIu64 " freezes\n",
                  tally.acknowledged, tally.in_doubt, tally.refused_as_full, tally.rows, tally.deleted_packs,
                  tally.kills, tally.freezes);
    assert_true(tally.acknowledged > 0);
    assert_true(seeds.end - seeds.first < 12 || (tally.in_doubt && tally.refused_as_full && tally.rows &&
                                                 tally.deleted_packs && tally.kills && tally.freezes));
}

static void the_simulation_notices_disks_that_drop_writes(void **state)
{
    CS_FREED char *violation = simulate(1, 5, &(struct tally){0});

    (void)state;
    assert_non_null(violation);
}

int main(void)
{
    const struct CMUnitTest tests[] = {scratch_test(what_was_acknowledged_stays_and_deleted_room_comes_back),
                                       scratch_test(the_simulation_notices_disks_that_drop_writes)};

    scratch_prefer_memory();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
