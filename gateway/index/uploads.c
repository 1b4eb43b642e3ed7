#include "gateway/index/uploads.h"

#include <stdlib.h>

#include "common/base/memory.h"

static void key_of_upload(struct key *key, uint64_t bucket, const char *name, uint64_t upload)
{
    key_of_object(key, SPACE_UPLOAD, bucket, name);
    key_add_number(key, upload);
}

int uploads_begin(struct transaction *transaction, uint64_t bucket, const char *key, struct version *upload,
                  struct object_error *error)
{
    struct key entry;

    if (!transaction_bucket(transaction, bucket, error) || key_length_check(key, error) < 0 ||
        attributes_check(&transaction->bucket, &upload->attributes, error) < 0)
        return -1;
    upload->id = transaction_take_id(transaction);
    upload->modified_ms = transaction->now_ms;
    key_of_upload(&entry, bucket, key, upload->id);
    version_put(transaction->view, &entry, upload);
    return 0;
}

int uploads_find(struct transaction *transaction, struct upload_name name, struct version *upload,
                 struct object_error *error)
{
    struct key key;

    if (!transaction_bucket(transaction, name.bucket, error) || key_length_check(name.key, error) < 0)
        return -1;
    key_of_upload(&key, name.bucket, name.key, id_parse(name.upload_id));
    if (!version_get(transaction->view, &key, upload))
        return refuse(error, REFUSED_NO_UPLOAD, "there is no such upload");
    return 0;
}

static void remove_entry(struct transaction *transaction, const char *name, uint64_t upload)
{
    struct key key;

    key_of_upload(&key, transaction->bucket.id, name, upload);
    view_remove(transaction->view, &key);
}

void uploads_remove(struct transaction *transaction, const char *key, uint64_t upload)
{
    remove_entry(transaction, key, upload);
    transaction_count(transaction, 0, -(int64_t)parts_remove(transaction, upload, 1, PARTS_MAX));
}

int uploads_admit_part(struct transaction *transaction, struct upload_name name, const struct part_info *part,
                       struct object_error *error)
{
    CS_AUTO(version) upload = {0};
    CS_FREED struct part_info *former = NULL;
    size_t count = 0;

    if (uploads_find(transaction, name, &upload, error) < 0)
        return -1;
    if (part->number < 1 || part->number > PARTS_MAX)
        return refuse(error, REFUSED_INVALID, "a part's number is from 1 to %d", PARTS_MAX);
    if (transaction->bucket.quota != 0)
        parts_list(transaction->view, upload.id, part->number - 1, 1, &former, &count);
    return quota_check(&transaction->bucket, count > 0 && former->number == part->number ? former->size : 0,
                       part->size, error);
}

void uploads_add_part(struct transaction *transaction, struct upload_name name, struct part_info *part,
                      const struct slice_list *slices)
{
    uint64_t upload = id_parse(name.upload_id);
    CS_AUTO(buffer) encoded = {0};

    contents_add(transaction, slices, &encoded);

    uint64_t freed = parts_remove(transaction, upload, part->number, part->number);

    part->modified_ms = transaction->now_ms;
    part_put(transaction->view, upload, part, (struct text){(char *)encoded.bytes, encoded.size});
    transaction_count(transaction, 0, (int64_t)part->size - (int64_t)freed);
}

/* Adds up the sizes of the parts that are named. */
static int check_parts(struct view *view, const struct completion *completion, struct version *version,
                       struct object_error *error)
{
    CS_FREED struct part_info *stored = NULL;
    bool too_small = false;
    size_t count = 0;

    if (completion->part_count == 0)
        return refuse(error, REFUSED_INVALID, "an upload is completed with at least one part");
    for (size_t i = 1; i < completion->part_count; i++)
        if (completion->parts[i].number <= completion->parts[i - 1].number)
            return refuse(error, REFUSED_PART_ORDER, "the parts are not in the order of their numbers");
    parts_list(view, version->upload, 0, PARTS_MAX, &stored, &count);
    for (size_t i = 0, at = 0; i < completion->part_count; i++) {
        const struct part_info *named = &completion->parts[i];

        while (at < count && stored[at].number < named->number)
            at++;
        if (at == count || stored[at].number != named->number || strcmp(stored[at].etag, named->etag) != 0)
            return refuse(error, REFUSED_NO_PART, "there is no part %u with that ETag", named->number);
        too_small |= i + 1 < completion->part_count && stored[at].size < PART_BYTES_LEAST;
        version->size += stored[at].size;
    }
    return too_small ? refuse(error, REFUSED_PART_TOO_SMALL, "each part but the last has at least 5 MiB") : 0;
}

int uploads_complete(struct transaction *transaction, struct upload_name name,
                     const struct completion *completion, struct version *version, struct object_error *error)
{
    if (uploads_find(transaction, name, version, error) < 0)
        return -1;
    version->upload = version->id;
    version->part_count = (uint32_t)completion->part_count;
    version->checksum = completion->checksum;
    CS_COPY(version->etag, completion->etag);
    if (check_parts(transaction->view, completion, version, error) < 0)
        return -1;

    int admitted =
        version_admit(transaction, name.key, version, &completion->conditions, version->size, error);
    uint64_t dropped = 0;

    if (admitted != 0) {
        if (admitted > 0)
            uploads_remove(transaction, name.key, version->upload);
        return admitted;
    }
    for (size_t i = 0; i <= completion->part_count; i++)
        dropped += parts_remove(transaction, version->upload, i > 0 ? completion->parts[i - 1].number + 1 : 1,
                                i < completion->part_count ? completion->parts[i].number - 1 : PARTS_MAX);
    remove_entry(transaction, name.key, version->upload);
    transaction_count(transaction, 0, -(int64_t)(dropped + version->size));
    version_add(transaction, name.key, version);
    return 0;
}
