/* A program that uses libcoldstore as anyone else's would. test_client.py builds and drives it.
 *
 *   library_user manage             every management call
 *   library_user churn VOLUME SEED  random I/O from several threads against a model, until its input ends
 *   library_user callbacks VOLUME   what a callback may and may not do
 *   library_user shell VOLUME MS    prints events, and answers lines such as "read 4096" */
#include <coldstore.h>

#include <inttypes.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MIB ((uint64_t)1 << 20)

#define CHECK(condition) check(condition, #condition, __LINE__, NULL)
/* These two expect an `error` in scope. */
#define MUST(condition) check(condition, #condition, __LINE__, &error)
#define REFUSED(failed, expected) MUST((failed) && error.code == (expected) && error.message[0])

static void check(bool holds, const char *text, int line, const struct coldstore_error *error)
{
    if (holds)
        return;
    fprintf(stderr, "line %d: %s: %s\n", line, text, error ? error->message : "is false");
    _Exit(1);
}

static void manage_volumes(struct coldstore_cluster *cluster)
{
    struct coldstore_create_options options = {.struct_size = sizeof options, .service = "mail"};
    struct coldstore_error error = {0};
    struct coldstore_volume_info *made = coldstore_volume_create(cluster, "v", MIB + 1, &options, &error);

    MUST(made && made->size == MIB + 4096 && strcmp(made->service, "mail") == 0);
    CHECK(strcmp(made->state, "serving") == 0 && made->disks[0] && !made->disks[1] && !made->unreadable[0]);
    REFUSED(!coldstore_volume_create(cluster, "v", MIB, NULL, &error), COLDSTORE_EXISTS);
    REFUSED(!coldstore_volume_create(cluster, "a/b", MIB, NULL, &error), COLDSTORE_INVALID);
    REFUSED(!coldstore_volume_create(cluster, "w", 0, NULL, &error), COLDSTORE_INVALID);
    REFUSED(!coldstore_volume_create(cluster, "w", UINT64_MAX, NULL, &error), COLDSTORE_INVALID);
    REFUSED(!coldstore_volume_create(cluster, "w", MIB * MIB, NULL, &error), COLDSTORE_FULL);
    REFUSED(!coldstore_volume_open(cluster, "w", NULL, &error), COLDSTORE_NOT_FOUND);
    CHECK(!coldstore_volume_lookup(cluster, "w", NULL));

    struct coldstore_volume_info *grown = coldstore_volume_grow(cluster, "v", 32 * MIB, &error);
    struct coldstore_volume_info **list = coldstore_volume_list(cluster, &error);
    char *url = coldstore_volume_url(cluster, "v", &error);

    MUST(grown && list && url);
    CHECK(grown->size == 32 * MIB && strcmp(list[0]->id, made->id) == 0 && !list[1] && strstr(url, made->id));
    MUST(coldstore_volume_delete(cluster, "v", NULL, &error) == 0);
    REFUSED(coldstore_volume_delete(cluster, "v", NULL, &error) < 0, COLDSTORE_NOT_FOUND);

    coldstore_free(coldstore_volume_create(cluster, "v", MIB, NULL, NULL));
    MUST(coldstore_volume_delete(cluster, "v", made->id, &error) == 0);

    struct coldstore_volume_info *namesake = coldstore_volume_lookup(cluster, "v", &error);

    MUST(namesake && strcmp(namesake->id, made->id) != 0);
    coldstore_free(namesake);
    coldstore_free(url);
    coldstore_free(list);
    coldstore_free(grown);
    coldstore_free(made);
}

static void note_progress(void *complete, uint64_t done, uint64_t total)
{
    *(bool *)complete = total > 0 && done == total;
}

static void manage_disks(struct coldstore_cluster *cluster)
{
    struct coldstore_error error = {0};
    bool complete = false;
    struct coldstore_status *status = coldstore_status_get(cluster, &error);
    struct coldstore_disk_info **disks = coldstore_disk_list(cluster, &error);
    struct coldstore_disk_info *disk = coldstore_disk_lookup(cluster, "d2", &error);
    struct coldstore_scrub_info **scrub = coldstore_scrub(cluster, NULL, note_progress, &complete, &error);

    MUST(status && disks && disk && scrub);
    CHECK(strcmp(status->health, "ok") == 0 && status->disks_online == 2 && status->hosts[0]->up);
    CHECK(strcmp(disks[1]->id, disk->id) == 0 && !disks[2] && disk->online && strstr(disk->json, disk->id));
    CHECK(complete && strcmp(scrub[1]->disk, "d2") == 0 && !scrub[1]->problem[0] && !scrub[2]);
    REFUSED(!coldstore_scrub(cluster, "d9", NULL, NULL, &error), COLDSTORE_NOT_FOUND);
    REFUSED(!coldstore_disk_add(cluster, "relative.img", NULL, &error), COLDSTORE_INVALID);
    coldstore_free(scrub);
    coldstore_free(disk);
    coldstore_free(disks);
    coldstore_free(status);
}

enum {
    THREADS = 3,
    BATCH = 24,
    SHARE = 6000001, /* odd, so that neighbouring threads share a sector */
};

struct worker {
    pthread_t thread;
    struct coldstore_volume *volume;
    const atomic_bool *stop;
    unsigned seed;
    uint64_t base;
    char *model;
};

struct job {
    char *buffer;
    char *expected; /* of a read */
    size_t length;
    int calls;
};

static void check_job(void *context, const struct coldstore_error *error)
{
    struct job *job = context;

    check(!error, "a request succeeds", __LINE__, error);
    CHECK(!job->expected || memcmp(job->buffer, job->expected, job->length) == 0);
    job->calls++;
}

static void submit_job(struct worker *worker, struct job *job)
{
    size_t offset = (size_t)rand_r(&worker->seed) % SHARE;
    size_t most = rand_r(&worker->seed) % 8 == 0 ? 3 * MIB : 20000;
    size_t length = (size_t)rand_r(&worker->seed) % (most < SHARE - offset ? most : SHARE - offset) + 1;
    int kind = rand_r(&worker->seed) % 5;
    uint64_t at = worker->base + offset;
    struct coldstore_error error = {0};

    *job = (struct job){.buffer = calloc(length, 1), .length = length};
    if (kind < 2) {
        job->expected = memcpy(malloc(length), worker->model + offset, length);
        MUST(coldstore_read_async(worker->volume, job->buffer, length, at, check_job, job, &error) == 0);
        return;
    }
    for (size_t i = 0; kind < 4 && i < length; i += 61)
        job->buffer[i] = (char)rand_r(&worker->seed);
    memcpy(worker->model + offset, job->buffer, length);
    if (kind < 4)
        MUST(coldstore_write_async(worker->volume, job->buffer, length, at, check_job, job, &error) == 0);
    else
        MUST(coldstore_discard_async(worker->volume, length, at, check_job, job, &error) == 0);
}

static void *work(void *argument)
{
    struct worker *worker = argument;
    struct coldstore_error error = {0};
    char *all = malloc(SHARE);

    do {
        struct job jobs[BATCH];

        for (size_t i = 0; i < BATCH; i++)
            submit_job(worker, &jobs[i]);
        MUST(coldstore_read(worker->volume, all, SHARE, worker->base, &error) == 0);
        CHECK(memcmp(all, worker->model, SHARE) == 0);
        MUST(coldstore_drain(worker->volume, &error) == 0);
        for (size_t i = 0; i < BATCH; i++) {
            CHECK(jobs[i].calls == 1);
            free(jobs[i].buffer);
            free(jobs[i].expected);
        }
        puts("round");
    } while (!*worker->stop);
    free(all);
    return NULL;
}

static void churn(struct coldstore_volume *volume, unsigned seed)
{
    struct worker workers[THREADS];
    atomic_bool stop = false;

    for (unsigned i = 0; i < THREADS; i++) {
        workers[i] = (struct worker){.volume = volume,
                                     .stop = &stop,
                                     .seed = seed * THREADS + i,
                                     .base = (uint64_t)i * SHARE,
                                     .model = calloc(SHARE, 1)};
        CHECK(pthread_create(&workers[i].thread, NULL, work, &workers[i]) == 0);
    }
    while (getchar() != EOF)
        ;
    stop = true;
    for (size_t i = 0; i < THREADS; i++) {
        pthread_join(workers[i].thread, NULL);
        free(workers[i].model);
    }
}

struct flood {
    struct coldstore_volume *volume;
    size_t submitted;
    size_t finished;
};

static void count_finished(void *context, const struct coldstore_error *error)
{
    check(!error, "a request succeeds", __LINE__, error);
    ((struct flood *)context)->finished++;
}

static void flood_from_a_callback(void *context, const struct coldstore_error *failure)
{
    struct flood *flood = context;
    struct coldstore_error error = {0};

    CHECK(failure && failure->code == COLDSTORE_INVALID && strstr(failure->message, "beyond"));
    REFUSED(coldstore_discard(flood->volume, 512, 0, &error) < 0, COLDSTORE_INVALID);
    REFUSED(coldstore_drain(flood->volume, &error) < 0, COLDSTORE_INVALID);
    while (coldstore_discard_async(flood->volume, 0, 0, count_finished, flood, &error) == 0)
        flood->submitted++;
    CHECK(error.code == COLDSTORE_BUSY);
}

static void try_callbacks(struct coldstore_volume *volume)
{
    struct flood flood = {.volume = volume};
    struct coldstore_error error = {0};
    uint64_t size = coldstore_volume_size(volume);

    REFUSED(coldstore_write(volume, NULL, 1, 0, &error) < 0, COLDSTORE_INVALID);
    REFUSED(coldstore_discard_async(volume, 1, 0, NULL, NULL, &error) < 0, COLDSTORE_INVALID);
    MUST(coldstore_discard_async(volume, 2, size - 1, flood_from_a_callback, &flood, &error) == 0);
    MUST(coldstore_drain(volume, &error) == 0);
    CHECK(flood.submitted == 1023 && flood.finished == 1023);
    for (size_t i = 0; i < 3000; i++)
        MUST(coldstore_discard_async(volume, 512, i * 512, count_finished, &flood, &error) == 0);
    coldstore_volume_close(volume);
    CHECK(flood.finished == 4023);
}

static void print_event(void *context, const struct coldstore_event *event)
{
    static const char *const kinds[] = {
        [COLDSTORE_EVENT_HEALTH] = "health",   [COLDSTORE_EVENT_MASTER] = "master",
        [COLDSTORE_EVENT_VOLUME] = "volume",   [COLDSTORE_EVENT_LOST] = "lost",
        [COLDSTORE_EVENT_FAILED] = "failed",   [COLDSTORE_EVENT_RESTORED] = "restored",
        [COLDSTORE_EVENT_RESIZED] = "resized",
    };

    (void)context;
    printf("%s [%s] [%s] %s\n", kinds[event->kind], event->volume, event->state, event->message);
}

/* "write OFFSET" writes the offset's own digits there, and "read OFFSET" prints what it finds. */
static void shell(struct coldstore_volume *volume)
{
    char line[64];

    while (fgets(line, sizeof line, stdin)) {
        uint64_t offset = strtoull(line + strcspn(line, " "), NULL, 10);
        struct coldstore_error error = {0};
        char block[4097] = "";

        if (line[0] == 'w') {
            snprintf(block, sizeof block, "%" PRIu64, offset);
            coldstore_write(volume, block, sizeof block - 1, offset, &error);
        } else {
            coldstore_read(volume, block, sizeof block - 1, offset, &error);
        }
        printf("answer %s %s\n", coldstore_code_name(error.code), error.code ? error.message : block);
    }
}

static void use_volume(struct coldstore_cluster *cluster, const char *mode, const char *name, unsigned number)
{
    struct coldstore_open_options options = {.struct_size = sizeof options, .on_event = print_event};
    struct coldstore_error error = {0};
    struct coldstore_watch *watch = NULL;

    if (strcmp(mode, "shell") == 0) {
        options.timeout_ms = number;
        watch = coldstore_watch_open(cluster, print_event, NULL, &error);
        MUST(watch != NULL);
    }

    struct coldstore_volume *volume = coldstore_volume_open(cluster, name, &options, &error);

    MUST(volume != NULL);
    coldstore_close(cluster);
    puts("open");
    if (strcmp(mode, "callbacks") == 0) {
        try_callbacks(volume);
        return;
    }
    if (watch)
        shell(volume);
    else
        churn(volume, number);
    coldstore_watch_close(watch);
    coldstore_volume_close(volume);
}

int main(int argc, char **argv)
{
    struct coldstore_error error = {0};
    struct coldstore_cluster *cluster = coldstore_open(NULL, &error);

    MUST(cluster && argc > 1);
    setvbuf(stdout, NULL, _IOLBF, 0);
    if (argc > 2) {
        use_volume(cluster, argv[1], argv[2], argc > 3 ? (unsigned)strtoul(argv[3], NULL, 10) : 0);
    } else {
        manage_volumes(cluster);
        manage_disks(cluster);
        coldstore_close(cluster);
    }
    puts("finished");
    return 0;
}
