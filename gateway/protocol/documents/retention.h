/* The documents of Object Lock: a bucket's default, and a version's retention and legal hold. */
#pragma once

#include "gateway/protocol/documents/xml_writer.h"

enum {
    RETENTION_YEARS_MAX = 100 /* of a bucket's default */
};

/* By enum lock_mode and enum legal_hold. The first of each is NULL. */
extern const char *const lock_mode_names[LOCK_COMPLIANCE + 1];
extern const char *const legal_hold_names[HOLD_ON + 1];

int default_retention_from_document(const struct xml_element *root, struct default_retention *retention,
                                    struct s3_error *error);
void default_retention_write(struct text_buffer *out, struct default_retention retention);

/* An empty document stands for no retention. */
int retention_from_document(const struct xml_element *root, int64_t now_ms, struct retention *retention,
                            struct s3_error *error);
/* It must have both a mode and a time in the future, or neither. */
int retention_check(struct retention retention, int64_t now_ms, struct s3_error *error);
void retention_write(struct text_buffer *out, struct retention retention);

int legal_hold_from_document(const struct xml_element *root, bool *on, struct s3_error *error);
void legal_hold_write(struct text_buffer *out, enum legal_hold hold);
