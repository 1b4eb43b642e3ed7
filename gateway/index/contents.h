/* The bytes of versions and parts. Each has a list of *slices*, which are ranges of pieces. A piece counts
 * the slices that refer to it, so a copy shares pieces, and compaction moves one without touching a version.
 */
#pragma once

#include "common/base/ranges.h"
#include "gateway/index/secret.h"
#include "gateway/index/transaction.h"

/* A slice with its piece. */
struct slice {
    uint64_t id; /* of the piece, or 0 if the index does not have it yet */
    struct piece piece;
    uint32_t offset;
    uint32_t length;
    struct sealed_secret key; /* of the piece, sealed by that of the bucket; not set if it has none */
};

struct slice_list {
    struct slice *items;
    size_t count;
};

/* Refers to the pieces, and adds the slices to `encoded`. A piece that was freed since the slice was looked
 * up is entered again, so its pack must have been kept. */
void contents_add(struct transaction *transaction, const struct slice_list *slices, struct buffer *encoded);
void contents_release(struct transaction *transaction, struct text encoded);
/* Adds the slices that make up a range of a version. */
void contents_resolve(struct view *view, const struct version *version, struct cs_range range,
                      struct slice_list *slices);
/* Adds that part of other slices. */
void slice_list_add_range(struct slice_list *slices, const struct slice_list *from, struct cs_range range);
/* Decrypts bytes that lie at `offset` in the slice's piece, if that is encrypted. */
int slice_decrypt(const struct slice *slice, const struct secret *bucket_key, uint64_t offset, uint8_t *bytes,
                  size_t size, struct object_error *error);
/* For slices that go to another bucket. */
int slice_list_reseal(struct slice_list *slices, const struct secret *former, const struct secret *next,
                      struct object_error *error);
void slice_list_clear(struct slice_list *slices);

/* Removes the upload's parts from `first` to `last`, and returns their size. */
uint64_t parts_remove(struct transaction *transaction, uint64_t upload, uint32_t first, uint32_t last);
void parts_list(struct view *view, uint64_t upload, uint32_t after, size_t most, struct part_info **parts,
                size_t *count);

/* Adds the whole pieces of a pack from `offset` on, until there are `most` of them or `bytes` in them. */
void pieces_of_pack(struct view *view, uint64_t pack, uint64_t offset, size_t most, uint64_t bytes,
                    struct slice_list *slices);
/* Does nothing unless the piece still lies where `from` says. */
void piece_move(struct transaction *transaction, const struct slice *from, uint64_t pack, uint64_t offset);
