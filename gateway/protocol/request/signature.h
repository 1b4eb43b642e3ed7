/* AWS Signature Version 4: of a request, in its headers or in a presigned URL, and of the chunks of its body.
 */
#pragma once

#include "gateway/protocol/base/checksum.h"
#include "gateway/protocol/base/dates.h"
#include "gateway/protocol/request/request.h"

#define UNSIGNED_PAYLOAD "UNSIGNED-PAYLOAD"

enum {
    CLOCK_SKEW_MAX_MS = 15 * 60 * SECOND_MS,
    PRESIGNED_SECONDS_MAX = 7 * 24 * 60 * 60,
};

struct signature {
    char access_key[129];
    char region[64];
    struct date_text time; /* in the compact form */
    char *signed_headers;
    const char *payload_hash;     /* what the signature says of the body */
    uint8_t latest[SHA256_BYTES]; /* the request's signature, and then that of each chunk in turn */
    bool presigned;
    uint8_t key[SHA256_BYTES]; /* from signature_verify() */
};

/* Reads what the request claims, and checks its time. `signature` begins zeroed, and refers to the request.
 */
int signature_parse(struct signature *signature, const struct s3_request *request, int64_t now_ms,
                    struct s3_error *error);
/* Any region is taken, as it has no meaning here. */
int signature_verify(struct signature *signature, const struct s3_request *request, const char *secret,
                     struct s3_error *error);

/* Each of these goes on from the one before. `given` is hexadecimal, and `digest` the SHA-256 of what it
 * signs. */
int signature_verify_chunk(struct signature *signature, const uint8_t *digest, const char *given,
                           struct s3_error *error);
int signature_verify_trailer(struct signature *signature, const uint8_t *digest, const char *given,
                             struct s3_error *error);

struct signing_key {
    const char *access_key;
    const char *secret_key;
    const char *region;
};

/* For a request to another server, which has been parsed and has x-amz-content-sha256. It signs all of its
 * headers, and adds x-amz-date and Authorization. */
void signature_sign(struct s3_request *request, struct signing_key key, int64_t now_ms);

void signature_clear(struct signature *signature);
