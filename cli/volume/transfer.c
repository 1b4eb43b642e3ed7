/* coldstore volume write and coldstore volume read. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/framework/client.h"
#include "cli/framework/output.h"
#include "cli/framework/stall_notice.h"
#include "cli/volume/buffer_ring.h"
#include "cli/volume/destination.h"
#include "clientlib/attach/attach.h"
#include "common/base/memory.h"
#include "common/base/size.h"
#include "common/json/message.h"

#define UNKNOWN UINT64_MAX

struct transfer {
    const char *name;
    const char *file;
    uint64_t offset;
    uint64_t length; /* or UNKNOWN */
    uint32_t timeout_ms;
    struct coldstore_volume *volume;
    uint64_t room; /* from `offset` to the volume's end */
    uint64_t done;
    struct stall_notice stall;
};

static void transfer_clear(struct transfer *transfer)
{
    stall_notice_clear(&transfer->stall);
    coldstore_volume_close(transfer->volume);
}

static int read_options(struct invocation *call, struct transfer *transfer, struct cs_error *error)
{
    *transfer = (struct transfer){.name = call->arguments[0], .file = call->arguments[1], .length = UNKNOWN};
    if (client_check_name(call, "volume", transfer->name, error) < 0 ||
        option_size(call, "offset", &transfer->offset, error) < 0 ||
        option_size(call, "length", &transfer->length, error) < 0)
        return -1;
    return client_timeout(call, &transfer->timeout_ms, error);
}

static void tell_of_connection(void *unused, const struct coldstore_event *event)
{
    (void)unused;
    if (event->kind == COLDSTORE_EVENT_LOST || event->kind == COLDSTORE_EVENT_RESTORED)
        output_warning("%s", event->message);
}

static int open_volume(const struct invocation *call, struct transfer *transfer, struct cs_error *error)
{
    struct coldstore_open_options options = {sizeof options, tell_of_connection, NULL, transfer->timeout_ms};
    SCOPED_CLUSTER struct coldstore_cluster *cluster = client_open(call, error);

    stall_notice_start(&transfer->stall, call, transfer->name, NULL);
    transfer->volume =
        cluster ? coldstore_volume_open(cluster, transfer->name, &options, public_error(error)) : NULL;
    if (!transfer->volume)
        return -1;

    uint64_t size = coldstore_volume_size(transfer->volume);

    if (transfer->offset > size)
        return cs_fail(error, CS_INVALID,
                       "offset %" PRIu64 " is beyond volume %s, which has %" PRIu64 " bytes",
                       transfer->offset, transfer->name, size);
    transfer->room = size - transfer->offset;
    return 0;
}

/* After the first, each chunk starts on a multiple of its size. */
static size_t chunk_at(const struct transfer *transfer, uint64_t position, uint64_t end)
{
    return cs_min(end - position, RING_BUFFER_BYTES - (transfer->offset + position) % RING_BUFFER_BYTES);
}

static void report(struct invocation *call, const struct transfer *transfer)
{
    output_document(call, json_pack("{s:s, s:o, s:o}", "name", transfer->name, "offset",
                                    cs_json_u64(transfer->offset), "bytes", cs_json_u64(transfer->done)));
}

static int open_source(struct transfer *transfer)
{
    if (strcmp(transfer->file, "-") != 0)
        return open(transfer->file, O_RDONLY | O_CLOEXEC);
    transfer->file = "standard input";
    return fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0);
}

/* `size` gets what is left to read, or UNKNOWN. */
static int measure_source(const struct transfer *transfer, int source, uint64_t *size, struct cs_error *error)
{
    struct stat status;

    if (source < 0 || fstat(source, &status) < 0)
        return cs_fail_errno(error, errno, "cannot read %s", transfer->file);
    if (S_ISDIR(status.st_mode)) {
        cs_error_set(error, CS_INVALID, 0, "%s is a directory, and a volume takes a file", transfer->file);
        return cs_hint(error, "pack it: tar -c DIR | coldstore volume write %s -", transfer->name);
    }

    /* Files in /proc claim to be empty. */
    bool sized = S_ISBLK(status.st_mode) || (S_ISREG(status.st_mode) && status.st_size > 0);
    off_t here = sized ? lseek(source, 0, SEEK_CUR) : -1;
    off_t end = here < 0 ? -1 : lseek(source, 0, SEEK_END);

    if (end >= 0 && lseek(source, here, SEEK_SET) < 0)
        return cs_fail_errno(error, errno, "cannot read %s", transfer->file);
    *size = end < 0 ? UNKNOWN : cs_max(end, here) - (uint64_t)here;
    return 0;
}

/* Returns less than `length` only at the end. */
static ssize_t fill(int source, char *bytes, size_t length)
{
    size_t filled = 0;

    while (filled < length) {
        ssize_t count = TEMP_FAILURE_RETRY(read(source, bytes + filled, length - filled));

        if (count <= 0)
            return count < 0 ? -1 : (ssize_t)filled;
        filled += (size_t)count;
    }
    return (ssize_t)filled;
}

static int check_writable(struct transfer *transfer, uint64_t source_size, struct cs_error *error)
{
    struct cs_id id = client_id(coldstore_volume_id(transfer->volume));
    struct loop device;

    if (transfer->length == UNKNOWN)
        transfer->length = source_size;
    if (transfer->length > source_size)
        return cs_fail(error, CS_INVALID, "%s has only %" PRIu64 " bytes, and --length is %" PRIu64,
                       transfer->file, source_size, transfer->length);
    if (transfer->length != UNKNOWN && transfer->length > transfer->room) {
        cs_error_set(error, CS_FULL, 0,
                     "%s does not fit: it needs %" PRIu64 " bytes, and volume %s has room for %" PRIu64,
                     transfer->file, transfer->length, transfer->name, transfer->room);
        return cs_hint(error, "nothing was written; make room with coldstore volume grow %s %" PRIu64,
                       transfer->name, transfer->offset + transfer->length);
    }
    if (attach_find_device(&id, &device) && loop_is_claimed(&device)) {
        cs_error_set(error, CS_BUSY, 0, "volume %s is mounted here, through %s", transfer->name, device.path);
        return cs_hint(error, "unmount it first: writing under a filesystem would corrupt it");
    }
    return 0;
}

static int copy_in(struct transfer *transfer, int source, struct cs_error *error)
{
    CS_AUTO(progress) progress = {.label = "writing"};
    CS_AUTO(buffer_ring) ring = {.volume = transfer->volume, .count = WRITE_BUFFERS};
    uint64_t end = cs_min(transfer->length, transfer->room);
    uint64_t sent = 0;

    while (sent < end || ring.pending > 0) {
        struct io_buffer *buffer = buffer_ring_next(&ring, error);

        if (!buffer)
            return -1;
        transfer->done += buffer->length;
        stall_notice_progress(&transfer->stall);
        progress_bytes(&progress, transfer->done, transfer->length == UNKNOWN ? 0 : transfer->length);

        size_t wanted = chunk_at(transfer, sent, end);
        ssize_t count = fill(source, buffer->bytes, wanted);

        if (count < 0)
            return cs_fail_errno(error, errno, "cannot read %s", transfer->file);
        if (count > 0 && buffer_ring_write(&ring, buffer, (size_t)count, transfer->offset + sent, error) < 0)
            return -1;
        sent += (size_t)count;
        if ((size_t)count < wanted)
            end = sent;
    }
    return 0;
}

static int check_all_written(const struct transfer *transfer, int source, struct cs_error *error)
{
    char next;

    if (transfer->length != UNKNOWN && transfer->done < transfer->length)
        return cs_fail(error, CS_FAILED,
                       "%s ended after %" PRIu64 " of %" PRIu64 " bytes, which were written", transfer->file,
                       transfer->done, transfer->length);
    if (transfer->length != UNKNOWN || transfer->done < transfer->room || fill(source, &next, 1) == 0)
        return 0;
    cs_error_set(error, CS_FULL, 0, "%s does not fit: volume %s took only its first %" PRIu64 " bytes",
                 transfer->file, transfer->name, transfer->done);
    return cs_hint(error, "make room with coldstore volume grow %s SIZE, and write it again", transfer->name);
}

static int run_write(struct invocation *call, struct cs_error *error)
{
    CS_AUTO(transfer) transfer = {0};
    uint64_t source_size = UNKNOWN;

    if (read_options(call, &transfer, error) < 0)
        return -1;

    CS_CLOSED int source = open_source(&transfer);

    if (measure_source(&transfer, source, &source_size, error) < 0 ||
        open_volume(call, &transfer, error) < 0 || check_writable(&transfer, source_size, error) < 0 ||
        copy_in(&transfer, source, error) < 0 || check_all_written(&transfer, source, error) < 0)
        return -1;
    output_line(call, "Wrote %s to volume %s.", cs_size_text(transfer.done).text, transfer.name);
    report(call, &transfer);
    return 0;
}

static int check_readable(struct transfer *transfer, struct cs_error *error)
{
    if (transfer->length == UNKNOWN)
        transfer->length = transfer->room;
    if (transfer->length <= transfer->room)
        return 0;
    return cs_fail(error, CS_INVALID,
                   "--length is %" PRIu64 ", and volume %s has only %" PRIu64 " bytes from offset %" PRIu64,
                   transfer->length, transfer->name, transfer->room, transfer->offset);
}

static int copy_out(struct transfer *transfer, struct destination *destination, struct cs_error *error)
{
    CS_AUTO(progress) progress = {.label = "reading"};
    CS_AUTO(buffer_ring) ring = {.volume = transfer->volume, .count = READ_BUFFERS};
    uint64_t asked = 0;

    while (transfer->done < transfer->length) {
        struct io_buffer *buffer = buffer_ring_next(&ring, error);
        size_t wanted = chunk_at(transfer, asked, transfer->length);

        if (!buffer || destination_write(destination, buffer->bytes, buffer->length, error) < 0)
            return -1;
        transfer->done += buffer->length;
        stall_notice_progress(&transfer->stall);
        progress_bytes(&progress, transfer->done, transfer->length);
        if (wanted > 0 && buffer_ring_read(&ring, buffer, wanted, transfer->offset + asked, error) < 0)
            return -1;
        asked += wanted;
    }
    return 0;
}

static int run_read(struct invocation *call, struct cs_error *error)
{
    CS_AUTO(transfer) transfer = {0};
    CS_AUTO(destination) destination = {.fd = -1};
    bool piped = destination_is_stdout(call->arguments[1]);

    if (read_options(call, &transfer, error) < 0)
        return -1;
    if (piped && call->json)
        return invocation_refuse(call, error, "--json and the volume's bytes cannot share standard output");
    if (open_volume(call, &transfer, error) < 0 || check_readable(&transfer, error) < 0 ||
        destination_open(&destination, transfer.file, transfer.length, error) < 0 ||
        copy_out(&transfer, &destination, error) < 0 || destination_finish(&destination, error) < 0)
        return -1;
    if (!piped)
        output_line(call, "Read %s of volume %s into %s.", cs_size_text(transfer.done).text, transfer.name,
                    transfer.file);
    report(call, &transfer);
    return 0;
}

static const struct command_option transfer_options[] = {
    {"offset", "SIZE", "start this far into the volume (0)", false},
    {"length", "SIZE", "copy just this much", false},
    {"timeout", "SECONDS", "how long to wait for a lost target (60, plus spin-ups)", false},
    {0},
};

const struct command volume_write_command = {
    .words = "volume write",
    .arguments = "NAME FILE",
    .summary = "copy a file, or - for standard input, into a volume",
    .details = "The rest of the volume stays as it is. A file that does not fit is refused before\n"
               "anything is written. All is durable when the command ends.",
    .options = transfer_options,
    .run = run_write,
};

const struct command volume_read_command = {
    .words = "volume read",
    .arguments = "NAME FILE",
    .summary = "copy a volume into a file, or - for standard output",
    .details = "A regular file is made sparse, and appears or is replaced only once it is whole.\n"
               "Damage ends the command with exit status 3, and its range is named.",
    .options = transfer_options,
    .run = run_read,
};
