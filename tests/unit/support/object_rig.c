#include "tests/unit/support/object_rig.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/log.h"
#include "tests/unit/support/random.h"

enum {
    ADDED_AT_ONCE = 40000,
    REST_SECONDS = 4,
};

/* It takes the place of the daemons' own. */
void cs_log(const char *format, ...)
{
    char line[1024];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    if (replaying_one_seed())
        puts(line);
}

/* Contents */

struct etag content_etag(struct content content)
{
    struct etag etag;

    cs_format(etag.text, sizeof etag.text, "%" PRIu64 " %" PRIu64 " %" PRIu64, content.seed, content.size,
              content.offset);
    return etag;
}

struct content content_of_etag(const char *etag)
{
    char *rest;
    struct content content = {.seed = strtoull(etag, &rest, 10)};

    content.size = strtoull(rest, &rest, 10);
    content.offset = strtoull(rest, NULL, 10);
    return content;
}

uint8_t *content_bytes(struct content content)
{
    uint8_t *bytes = cs_resize(NULL, content.offset + content.size + 1, 1);

    rng_fill(&(struct rng){content.seed}, bytes, content.offset + content.size);
    return memmove(bytes, bytes + content.offset, content.size);
}

/* Gateways */

void rig_start(struct rig_gateway *gateway, struct memory_store *cluster)
{
    store_client_init(&gateway->client, cluster);
    gateway->options.address = gateway->options.flash;
    if (gateway->options.patience_ms == 0)
        gateway->options.patience_ms = RIG_PATIENCE_MS;
    gateway->store = object_store_open_on(&gateway->client.backend, &gateway->options, CS_IGNORED);
    assert(gateway->store);
}

void rig_stop(struct rig_gateway *gateway)
{
    object_store_close(gateway->store);
    gateway->store = NULL;
}

void rig_kill(struct rig_gateway *gateway)
{
    memory_store_set(gateway->client.cluster, &gateway->client.dead, true);
    rig_stop(gateway);
}

struct object_store_status rig_status(struct object_store *store)
{
    struct object_store_status status;

    object_store_status(store, &status);
    return status;
}

bool rig_await_rest(struct memory_store *cluster)
{
    for (int64_t deadline_ms = cs_now_ms() + RIG_PATIENCE_MS; cs_now_ms() < deadline_ms;) {
        uint64_t writes = memory_store_figure(cluster, &cluster->writes);

        cs_sleep_ms((int64_t)REST_SECONDS * cluster->second_ms);
        if (memory_store_figure(cluster, &cluster->writes) == writes)
            return true;
    }
    return false;
}

/* Objects */

int rig_put(struct object_store *store, struct put_request request, struct content content,
            struct object_error *error)
{
    CS_FREED uint8_t *bytes = content_bytes(content);
    CS_AUTO(object_info) info = {0};

    request.size = content.seed % 4 == 0 ? 0 : content.size;

    struct object_writer *writer = object_writer_open(store, &request, error);
    int result = writer ? 0 : -1;

    for (size_t at = 0; result == 0 && at < content.size; at += ADDED_AT_ONCE)
        result = object_writer_add(writer, bytes + at, cs_min(ADDED_AT_ONCE, content.size - at), error);
    if (result == 0)
        result = object_writer_commit(writer, content_etag(content).text, NULL, &info, error);
    object_writer_close(writer);
    return result;
}

int rig_delete(struct object_store *store, uint64_t bucket, const char *key, struct object_error *error)
{
    struct deletion deletion = {.key = key};
    int result = objects_delete(store, bucket, &deletion, 1, false, error);

    assert(result < 0 || !deletion.refused);
    return result;
}

int rig_read(struct object_reader *reader, struct content content, struct cs_range range,
             struct object_error *error)
{
    CS_FREED uint8_t *wanted = content_bytes(content);
    const uint8_t *bytes;
    size_t size = 1;

    if (object_reader_start(reader, range, error) < 0)
        return -1;
    for (uint64_t done = 0; size > 0; done += size) {
        if (object_reader_next(reader, &bytes, &size, error) < 0)
            return -1;
        if (size == 0
                ? done != range.length
                : size > range.length - done || memcmp(bytes, wanted + range.offset + done, size) != 0) {
            fprintf(stderr, "object %s is wrong at %" PRIu64 "\n", content_etag(content).text, done);
            abort();
        }
    }
    return 0;
}

int rig_get(struct object_store *store, struct object_name name, struct content *content,
            struct object_error *error)
{
    CS_AUTO(object_info) info = {0};
    struct object_reader *reader = object_reader_open(store, name, &info, error);

    *content = content_of_etag(info.etag);
    assert(content->size == info.size);

    int result = reader ? rig_read(reader, *content, (struct cs_range){0, info.size}, error) : -1;

    object_reader_close(reader);
    return result;
}
