/* s3_fill FILE BUCKET FIRST END: takes the place of the gateway whose configuration is FILE, and puts the
 * objects of one byte that are numbered from FIRST up to END. It has many puts under way, so that millions
 * take minutes. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "clientlib/background.h"
#include "clientlib/cluster.h"
#include "common/base/clock.h"
#include "common/base/file.h"
#include "common/base/memory.h"
#include "gateway/cluster/config.h"
#include "gateway/storage/store.h"

#define ETAG_OF_X "9dd4e461268c8034f5c8564e155c67a6"

enum {
    WRITERS = 512,
    WAIT_MS = 600000,
    POLL_MS = 50,
};

struct filling {
    struct object_store *store;
    struct bucket_info bucket;
    _Atomic uint64_t next;
    uint64_t end;
};

static _Noreturn void give_up(const struct cs_error *error)
{
    fprintf(stderr, "s3_fill: %s\n", error->message);
    _Exit(EXIT_FAILURE);
}

static void put(const struct filling *filling, uint64_t number)
{
    char key[32];
    struct put_request request = {.bucket = filling->bucket.id, .key = key, .size = 1};
    CS_AUTO(object_info) info = {0};
    struct object_error error;

    cs_format(key, sizeof key, "%016" PRIx64, number * UINT64_C(0x9e3779b97f4a7c15));
    CS_COPY(request.attributes.owner, filling->bucket.owner);

    struct object_writer *writer = object_writer_open(filling->store, &request, &error);

    if (!writer || object_writer_add(writer, "x", 1, &error) < 0 ||
        object_writer_commit(writer, ETAG_OF_X, &(struct object_checksum){0}, &info, &error) < 0)
        give_up(&error.cause);
    object_writer_close(writer);
}

static void *keep_putting(void *argument)
{
    struct filling *filling = argument;

    for (uint64_t number; (number = filling->next++) < filling->end;)
        put(filling, number);
    return NULL;
}

static void fill(struct filling *filling, const char *bucket)
{
    int64_t deadline = cs_now_ms() + WAIT_MS;
    pthread_t threads[WRITERS];
    struct object_error error;

    while (bucket_find(filling->store, bucket, &filling->bucket, &error) < 0) {
        if (error.refusal == REFUSED_NO_BUCKET || cs_now_ms() >= deadline)
            give_up(&error.cause);
        cs_sleep_ms(POLL_MS);
    }
    for (size_t i = 0; i < WRITERS; i++)
        if (background_start(&threads[i], keep_putting, filling, &error.cause) < 0)
            give_up(&error.cause);
    for (size_t i = 0; i < WRITERS; i++)
        pthread_join(threads[i], NULL);
}

int main(int argc, char **argv)
{
    CS_FREED struct gateway_config *config = cs_alloc(1, sizeof *config);
    struct cs_error error = {.message = "usage: s3_fill FILE BUCKET FIRST END"};

    if (argc != 5 || gateway_config_load(argv[1], config, &error) < 0)
        give_up(&error);

    CS_CLOSED int pid_file = cs_pid_file_claim(config->pid_file, &error);
    struct coldstore_cluster *cluster = cluster_open(&config->client);
    struct object_store_options options = {.flash = config->flash, .address = config->listen};
    struct filling filling = {.next = strtoull(argv[3], NULL, 10), .end = strtoull(argv[4], NULL, 10)};

    if (pid_file < 0 || !(filling.store = object_store_open(cluster, &options, &error)))
        give_up(&error);
    fill(&filling, argv[2]);
    object_store_close(filling.store);
    coldstore_close(cluster);
    return EXIT_SUCCESS;
}
