/* A request's body while it arrives: decodes it, and checks its length and every sum that was sent with it.
 */
#pragma once

#include "gateway/protocol/base/md5.h"
#include "gateway/protocol/request/chunked.h"

struct payload_rules {
    uint64_t most; /* bytes of content */
    enum s3_code too_large;
    bool checksum_is_of_object; /* so an x-amz-checksum- header says nothing of this body */
};

/* It begins zeroed. */
struct payload {
    bool has_length;
    uint64_t length; /* of the content, as declared */
    /* These are known after payload_finish(). The checksum's algorithm is known from the start. */
    uint64_t size;
    char etag[ETAG_SIZE];
    struct object_checksum checksum;

    struct payload_rules rules;
    bool is_chunked;
    struct chunked chunked;
    struct md5 *md5;
    bool has_md5;
    uint8_t expected_md5[MD5_BYTES];
    struct checksummer hash;
    uint8_t expected_hash[SHA256_BYTES];
    struct checksummer summer;
    const char *expected_checksum; /* or NULL */
};

/* The request and its verified signature outlive the payload. */
int payload_open(struct payload *payload, const struct s3_request *request, struct signature *signature,
                 struct payload_rules rules, struct s3_error *error);
/* Before any bytes: has it compute a checksum of that algorithm, and refuses one of another. */
int payload_require(struct payload *payload, enum checksum_algorithm algorithm, struct s3_error *error);
/* As chunked_take(). */
int payload_take(struct payload *payload, struct span *input, struct span *content, struct s3_error *error);
int payload_finish(struct payload *payload, struct s3_error *error);
void payload_clear(struct payload *payload);

/* Finds the one header, if any, that has the value of a checksum. */
int request_checksum(const struct s3_request *request, enum checksum_algorithm *algorithm, const char **value,
                     struct s3_error *error);
/* Reads a header that names an algorithm. If it is absent, `algorithm` stays as it is. */
int request_algorithm(const struct s3_request *request, const char *header,
                      enum checksum_algorithm *algorithm, struct s3_error *error);
