/* What an object has besides its bytes, from a request's headers and into a response's. */
#pragma once

#include "gateway/protocol/operations/call.h"
#include "gateway/protocol/request/conditions.h"

enum {
    METADATA_BYTES_MAX = 8 << 10, /* the names, without x-amz-meta-, and the values */
    KEPT_HEADER_BYTES_MAX = 16 << 10,
};

#define PUT_BYTES_MAX (5ULL << 30) /* of one request, so also of a part */

const char *storage_class_name(enum storage_class class);

/* Whether a header, named in lower case, is one that an object keeps. */
bool header_is_kept(const char *name);

/* `attributes` begins zeroed. */
int attributes_from_request(struct s3_call *call, struct object_attributes *attributes);
void object_attributes_clear(struct object_attributes *attributes);

/* Room for the texts that a struct write_conditions points to. */
struct condition_texts {
    struct etag_text match;
    struct etag_text none_match;
};

/* If-Match, If-None-Match, and what the key allows. */
int write_conditions_from_request(struct s3_call *call, struct condition_texts *texts,
                                  struct write_conditions *conditions);
int part_number_from_request(struct s3_call *call, uint32_t *number);

/* The headers that answer a GET or a HEAD, but for those of its range and checksum. */
int describe_object(struct s3_call *call, const struct object_info *object);
/* ETag, Last-Modified and the version. */
void describe_identity(struct s3_call *call, const struct object_info *object);
/* The version and the expiry of an object that has just been made. */
void describe_new_object(struct s3_call *call, const struct object_info *object);
void describe_checksum(struct s3_call *call, const struct object_checksum *checksum, const char *etag);
/* The same as an element. `with_type` adds ChecksumType. */
void xml_add_checksum(struct text_buffer *out, const struct object_checksum *checksum, const char *etag,
                      bool with_type);
