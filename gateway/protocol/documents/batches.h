/* The long documents: the objects to delete at once, and the parts that complete an upload. What is read from
 * them refers to their tree. */
#pragma once

#include "gateway/protocol/documents/xml_reader.h"

struct deletion_entry {
    const char *key;
    const char *version_id; /* this and the next may be NULL */
    const char *etag;
    int64_t size;        /* or -1 */
    int64_t modified_ms; /* or 0 */
};

struct deletion_list {
    struct deletion_entry *entries;
    size_t count;
    bool quiet;
};

/* Both lists begin zeroed. */
int deletion_list_from_document(const struct xml_element *root, struct deletion_list *list,
                                struct s3_error *error);
void deletion_list_clear(struct deletion_list *list);

struct part_entry {
    uint32_t number;
    const char *etag;
    enum checksum_algorithm algorithm;
    const char *checksum; /* NULL with CHECKSUM_NONE */
};

struct part_list {
    struct part_entry *entries; /* in ascending order */
    size_t count;
};

int part_list_from_document(const struct xml_element *root, struct part_list *list, struct s3_error *error);
void part_list_clear(struct part_list *list);
