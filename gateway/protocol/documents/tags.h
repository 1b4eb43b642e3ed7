/* The tags of objects and buckets, as pairs in the order of their names. */
#pragma once

#include "gateway/protocol/documents/xml_writer.h"

enum {
    OBJECT_TAGS_MAX = 10,
    BUCKET_TAGS_MAX = 50,
    TAG_NAME_MAX = 128, /* characters */
    TAG_VALUE_MAX = 256,
};

/* Each of these adds to `tags`, which may come to hold `most`. The first reads the Tag children of `parent`.
 */
int tags_read(const struct xml_element *parent, size_t most, struct text_buffer *tags,
              struct s3_error *error);
int tags_from_document(const struct xml_element *root, size_t most, struct text_buffer *tags,
                       struct s3_error *error);
/* From x-amz-tagging. */
int tags_from_header(const char *text, struct text_buffer *tags, struct s3_error *error);

void tags_write_document(struct text_buffer *out, struct text tags);
