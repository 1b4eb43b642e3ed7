#include "gateway/protocol/access_log.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "gateway/protocol/base/dates.h"
#include "gateway/protocol/base/encoding.h"

enum {
    REOPEN_MS = 1000 /* so that it follows a file that another program has moved or emptied */
};

struct access_log {
    char *path;
    uint64_t most_bytes;

    pthread_mutex_t lock; /* guards the rest */
    int fd;
    uint64_t size;
    int64_t opened_ms;
    bool failing;
};

static int reopen(struct access_log *log)
{
    int fd = open(log->path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0640);
    struct stat status;

    log->opened_ms = cs_now_ms();
    if (fd < 0)
        return -1;
    cs_close_descriptor(&log->fd);
    log->fd = fd;
    log->size = fstat(fd, &status) == 0 ? (uint64_t)status.st_size : 0;
    return 0;
}

struct access_log *access_log_open(const char *path, uint64_t most_bytes, struct cs_error *error)
{
    struct access_log *log = cs_alloc(1, sizeof *log);

    *log = (struct access_log){cs_strdup(path), most_bytes, .lock = PTHREAD_MUTEX_INITIALIZER, .fd = -1};
    if (reopen(log) == 0)
        return log;
    cs_error_set(error, cs_code_of_errno(errno), errno, "cannot open the access log %s", path);
    access_log_close(log);
    return NULL;
}

/* Whatever is not printable ASCII, or could end the string, is percent-encoded. */
static void add_field(struct text_buffer *line, const char *name, const char *text)
{
    if (!text || !*text)
        return;
    text_buffer_printf(line, ",\"%s\":\"", name);
    for (; *text; text++) {
        uint8_t byte = (uint8_t)*text;

        if (byte < ' ' || byte > '~' || strchr("\"\\%", byte))
            text_buffer_printf(line, "%%%02X", byte);
        else
            text_buffer_add(line, text, 1);
    }
    text_buffer_add_text(line, "\"");
}

/* The query stays out, as it may hold a signature. */
static void write_line(struct text_buffer *line, const struct access_record *record)
{
    text_buffer_printf(line, "{\"time\":\"%s\"", date_iso(date_now_ms()).text);
    add_field(line, "id", record->id);
    add_field(line, "client", record->client);
    add_field(line, "relayed_for", record->relayed_for);
    add_field(line, "relayed_to", record->relayed_to);
    add_field(line, "key", record->key);
    add_field(line, "method", record->request->method);
    add_field(line, "operation", record->operation);
    add_field(line, "bucket", record->request->bucket);
    add_field(line, "object", record->request->key);
    add_field(line, "version", request_parameter(record->request, "versionId"));
    add_field(line, "error", s3_code_name(record->code));
    text_buffer_printf(line,
                       ",\"status\":%u,\"complete\":%s,\"received_bytes\":%" PRIu64 ",\"sent_bytes\":%" PRIu64
                       ",\"milliseconds\":%" PRId64 "}\n",
                       record->status, record->complete ? "true" : "false", record->received_bytes,
                       record->sent_bytes, record->milliseconds);
}

static void rotate(struct access_log *log)
{
    CS_FREED char *previous = cs_sprintf("%s.1", log->path);

    if (rename(log->path, previous) == 0)
        reopen(log);
}

void access_log_add(struct access_log *log, const struct access_record *record)
{
    CS_AUTO(text_buffer) line = {0};

    write_line(&line, record);

    CS_LOCKED(&log->lock);

    if (cs_now_ms() - log->opened_ms >= REOPEN_MS)
        reopen(log);
    if (log->size >= log->most_bytes)
        rotate(log);

    bool failed = write(log->fd, line.bytes, line.size) != (ssize_t)line.size;

    if (failed && !log->failing)
        cs_log("cannot write to the access log %s: %m", log->path);
    log->failing = failed;
    log->size += failed ? 0 : line.size;
}

void access_log_close(struct access_log *log)
{
    if (!log)
        return;
    cs_close_descriptor(&log->fd);
    pthread_mutex_destroy(&log->lock);
    free(log->path);
    free(log);
}
