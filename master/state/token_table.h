/* The tokens that clients may bring, by their digests. Pure. */
#pragma once

#include "common/rpc/caller.h"
#include "master/state/index.h"

enum {
    TOKENS_MAX = 1024,
    GRACE_SECONDS_MAX = 30 * 24 * 60 * 60,
};

/* Times are seconds since 1970. */
struct token_record {
    struct caller caller;
    struct token_digest digest;
    uint64_t issued;
    struct token_digest former; /* from before the last rotation, */
    uint64_t former_until;      /* and good until then */
    uint64_t expires;           /* or 0 for never */
};

struct token_table {
    struct index by_name; /* by name; it owns them */
};

struct token_table token_table_empty(void);
void token_table_clear(struct token_table *tokens);
/* Adds or replaces a copy. */
void token_table_put(struct token_table *tokens, const struct token_record *record);
void token_table_remove(struct token_table *tokens, const char *name);
/* NULL if no token has that digest at that time, or it has expired. */
const struct token_record *token_table_find(const struct token_table *tokens,
                                            const struct token_digest *digest, uint64_t now);

/* The same for one that has expired by then. */
const struct token_record *token_table_find_expired(const struct token_table *tokens,
                                                    const struct token_digest *digest, uint64_t now);
/* Whether a Master of version 0.1 would give it more rights than it has. */
bool token_is_restricted(const struct token_record *record);

/* Reads "name", "role", "services", "mode", "expires" and "sha256", which a request and a record share. */
void token_record_read(struct cs_fields *fields, struct token_record *record);
int token_record_from_json(const json_t *json, struct token_record *record, struct cs_error *error);
json_t *token_record_to_json(const struct token_record *record);

/* As the API shows them, with no digest. */
json_t *view_caller(const struct caller *caller);
json_t *view_token(const struct token_record *record);
