/* A bucket's lifecycle rules, for expiry and for abandoned uploads. */
#pragma once

#include "gateway/protocol/documents/xml_writer.h"

struct lifecycle_document {
    struct lifecycle_rule *rules;
    size_t count;
    struct text_buffer kept; /* the XML that a client gets back, in which every rule has an ID */
};

/* `lifecycle` begins zeroed. */
int lifecycle_from_document(const struct xml_element *root, struct lifecycle_document *lifecycle,
                            struct s3_error *error);
void lifecycle_document_clear(struct lifecycle_document *lifecycle);
