#include "gateway/protocol/documents/batches.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "gateway/protocol/base/checksum.h"

static int read_deletion(const struct xml_element *element, struct deletion_entry *entry,
                         struct s3_error *error)
{
    *entry = (struct deletion_entry){xml_text(element, "Key"), xml_text(element, "VersionId"),
                                     xml_text(element, "ETag"), -1, 0};
    if (xml_expect(element, NULL, "Key! VersionId ETag LastModifiedTime Size", error) < 0 ||
        xml_number(element, "Size", &entry->size, error) < 0 ||
        xml_date(element, "LastModifiedTime", &entry->modified_ms, error) < 0)
        return -1;
    if ((xml_child(element, "Size") && entry->size < 0) ||
        (xml_child(element, "LastModifiedTime") && entry->modified_ms <= 0))
        return s3_fail(error, S3_INVALID_ARGUMENT, "no object has such a Size or LastModifiedTime");
    if (entry->version_id && !*entry->version_id)
        entry->version_id = NULL;
    return 0;
}

int deletion_list_from_document(const struct xml_element *root, struct deletion_list *list,
                                struct s3_error *error)
{
    if (xml_expect(root, "Delete", "Object*! Quiet", error) < 0 ||
        xml_bool(root, "Quiet", &list->quiet, error) < 0)
        return -1;
    if (xml_count(root, "Object") > DELETIONS_MAX)
        return s3_fail(error, S3_MALFORMED_XML, "one request can delete %d objects", DELETIONS_MAX);
    for (const struct xml_element *element = xml_child(root, "Object"); element; element = xml_next(element))
        if (read_deletion(element, CS_APPEND(list->entries, list->count), error) < 0)
            return -1;
    return 0;
}

void deletion_list_clear(struct deletion_list *list)
{
    free(list->entries);
    *list = (struct deletion_list){0};
}

static int read_part(const struct xml_element *element, struct part_entry *entry, struct s3_error *error)
{
    int64_t number = 0;

    /* Some clients send back all that ListParts gave them. */
    if (xml_expect(
            element, NULL,
            "PartNumber! ETag! ChecksumCRC32 ChecksumCRC32C ChecksumCRC64NVME ChecksumSHA1 ChecksumSHA256 "
            "Size LastModified",
            error) < 0 ||
        xml_number(element, "PartNumber", &number, error) < 0)
        return -1;
    if (number < 1 || number > PARTS_MAX)
        return s3_fail(error, S3_INVALID_PART, "parts are numbered from 1 to %d", PARTS_MAX);
    *entry = (struct part_entry){.number = (uint32_t)number, .etag = xml_text(element, "ETag")};
    for (int algorithm = CHECKSUM_CRC32; algorithm < CHECKSUM_ALGORITHMS; algorithm++) {
        const char *text = xml_text(element, checksum_names(algorithm)->element);

        if (!text || !*text)
            continue;
        if (entry->checksum)
            return s3_fail(error, S3_INVALID_PART, "part %u has more than one checksum", entry->number);
        entry->algorithm = algorithm;
        entry->checksum = text;
    }
    return 0;
}

int part_list_from_document(const struct xml_element *root, struct part_list *list, struct s3_error *error)
{
    uint32_t previous = 0;

    if (xml_expect(root, "CompleteMultipartUpload", "Part*!", error) < 0)
        return -1;
    for (const struct xml_element *element = root->first; element; element = element->next) {
        struct part_entry *entry = CS_APPEND(list->entries, list->count);

        if (read_part(element, entry, error) < 0)
            return -1;
        if (entry->number <= previous)
            return s3_fail(error, S3_INVALID_PART_ORDER, "part %u follows part %u", entry->number, previous);
        previous = entry->number;
    }
    return 0;
}

void part_list_clear(struct part_list *list)
{
    free(list->entries);
    *list = (struct part_list){0};
}
