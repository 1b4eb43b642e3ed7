/* The access log: a line of JSON for each request. docs/reference/s3.md has its fields. */
#pragma once

#include "gateway/protocol/request/request.h"

enum {
    ACCESS_LOG_BYTES = 128 << 20 /* at which the file becomes PATH.1, in place of the one before */
};

/* The texts but the first may be NULL or empty. */
struct access_record {
    const char *id;
    const char *client;
    const char *relayed_for;
    const char *relayed_to;
    const char *key;
    const char *operation;
    const struct s3_request *request;
    unsigned status; /* 0 if the client left before there was one */
    enum s3_code code;
    bool complete; /* the whole response was sent */
    uint64_t received_bytes;
    uint64_t sent_bytes;
    int64_t milliseconds;
};

struct access_log *access_log_open(const char *path, uint64_t most_bytes, struct cs_error *error);
/* Any thread may call it. A line that cannot be written is lost, which the daemon's log says once. */
void access_log_add(struct access_log *log, const struct access_record *record);
void access_log_close(struct access_log *log);
