/* The short documents: a new bucket's options, versioning, the owner's own ACL, a request to restore, and
 * encryption. */
#pragma once

#include "gateway/protocol/documents/xml_writer.h"

enum {
    RESTORE_DAYS_MAX = 30000
};

/* Any region is taken. */
int bucket_options_check(const struct xml_element *root, struct s3_error *error);

int versioning_from_document(const struct xml_element *root, enum versioning *versioning,
                             struct s3_error *error);
void versioning_write(struct text_buffer *out, enum versioning versioning);

/* The only ACL is the one that gives full control to the bucket's owner, and nothing to anyone else. */
int canned_acl_check(const char *name, struct s3_error *error);
int acl_check(const struct xml_element *root, const char *owner, struct s3_error *error);
void acl_write(struct text_buffer *out, const char *owner);

/* Every tier is taken, and is served alike. */
int restore_from_document(const struct xml_element *root, uint32_t *days, struct s3_error *error);

#define ENCRYPTION_HEADER "x-amz-server-side-encryption"
#define ENCRYPTION_ALGORITHM "AES256"

/* The only server-side encryption is that with the cluster's own keys, which S3 calls SSE-S3. */
int encryption_refuse_other_keys(struct s3_error *error);
int encryption_algorithm_check(const char *name, struct s3_error *error);
int encryption_rules_check(const struct xml_element *root, struct s3_error *error);
void encryption_rules_write(struct text_buffer *out);
