#include "clientlib/archive/get/checksum_sink.h"

#include <openssl/evp.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "clientlib/archive/tree/tree.h"
#include "common/base/memory.h"

struct checksum_sink {
    struct sink sink;
    coldstore_file_fn *on_checksum;
    void *context;
    EVP_MD_CTX *hash;
    bool hashing;
    uint64_t offset;
    struct buffer path;
    struct file_view view;
};

static int check_hashing(int succeeded, struct cs_error *error)
{
    return succeeded ? 0 : cs_fail(error, CS_FAILED, "cannot compute a SHA-256");
}

static int write_contents(struct sink *sink, const uint8_t *bytes, uint64_t size, struct cs_error *error)
{
    static const uint8_t zeros[1 << 14];
    struct checksum_sink *self = (struct checksum_sink *)sink;

    self->offset += size;
    for (size_t part; self->hashing && self->offset <= self->view.info.size && size > 0; size -= part) {
        part = bytes ? size : cs_min(size, sizeof zeros);
        if (check_hashing(EVP_DigestUpdate(self->hash, bytes ? bytes : zeros, part), error) < 0)
            return -1;
    }
    return 0;
}

static int lose(struct sink *sink, struct cs_error *error)
{
    struct checksum_sink *self = (struct checksum_sink *)sink;

    (void)error;
    if (self->hashing)
        archive_report_problem(sink->archive, CS_DAMAGED, sink->snapshot, self->view.info.path,
                               "has no checksum, since no copy of a part of it can be read");
    self->hashing = false;
    return 0;
}

static int end_file(struct sink *sink, struct cs_error *error)
{
    struct checksum_sink *self = (struct checksum_sink *)sink;
    struct digest digest;
    char text[2 * sizeof digest + 1];

    if (!self->hashing || self->offset != self->view.info.size)
        return lose(sink, error);
    if (check_hashing(EVP_DigestFinal_ex(self->hash, digest.bytes, NULL), error) < 0)
        return -1;
    for (size_t i = 0; i < sizeof digest; i++)
        snprintf(text + 2 * i, 3, "%02x", digest.bytes[i]);

    struct coldstore_file_info info = self->view.info;

    info.sha256 = text;
    self->on_checksum(self->context, &info);
    sink->archive->report.files++;
    sink->archive->report.bytes += self->offset;
    return 0;
}

static int begin(struct sink *sink, struct cs_reader bytes, const char *path, struct cs_error *error)
{
    struct checksum_sink *self = (struct checksum_sink *)sink;
    struct entry entry;

    if (end_file(sink, error) < 0)
        return -1;
    entry_decode(bytes, &entry);
    self->hashing = S_ISREG(entry.mode);
    self->offset = self->path.size = 0;
    buffer_add(&self->path, path, strlen(path));
    file_view_of(&self->view, sink->snapshot, buffer_text(&self->path), &entry);
    return check_hashing(self->hash && EVP_DigestInit_ex2(self->hash, EVP_sha256(), NULL), error);
}

static void free_sink(struct sink *sink)
{
    struct checksum_sink *self = (struct checksum_sink *)sink;

    EVP_MD_CTX_free(self->hash);
    buffer_clear(&self->path);
    free(self);
}

struct sink *checksum_sink_open(struct sink base, coldstore_file_fn *on_checksum, void *context)
{
    static const struct sink_ops operations = {begin, write_contents, lose, end_file, free_sink};
    struct checksum_sink *self = cs_alloc(1, sizeof *self);

    self->sink = base;
    self->sink.ops = &operations;
    self->on_checksum = on_checksum;
    self->context = context;
    self->hash = EVP_MD_CTX_new();
    return &self->sink;
}
