/* Multipart uploads. An upload is stored as a version without bytes. Its parts stay where they are when it is
 * completed, and the new version names the upload. */
#pragma once

#include "gateway/index/versions.h"

/* Gives `upload`, which has the attributes and the checksum's kind, its id and time. */
int uploads_begin(struct transaction *transaction, uint64_t bucket, const char *key, struct version *upload,
                  struct object_error *error);
/* Looks up the bucket too. */
int uploads_find(struct transaction *transaction, struct upload_name name, struct version *upload,
                 struct object_error *error);
/* One of the bucket that transaction_bucket() gave last. */
void uploads_remove(struct transaction *transaction, const char *key, uint64_t upload);

/* Whether a part with this number and size may be added. */
int uploads_admit_part(struct transaction *transaction, struct upload_name name, const struct part_info *part,
                       struct object_error *error);
void uploads_add_part(struct transaction *transaction, struct upload_name name, struct part_info *part,
                      const struct slice_list *slices);

/* Returns 1 as version_admit() does, and the upload is then removed. */
int uploads_complete(struct transaction *transaction, struct upload_name name,
                     const struct completion *completion, struct version *version,
                     struct object_error *error);
