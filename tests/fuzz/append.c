/* What a client can send to an endpoint's route for appending: keys, and requests for one volume or two. */
#include "tests/fuzz/fuzz.h"
#include "tests/unit/support/append_rig.h"

enum {
    KEYS,
    RAW, /* a request as it is */
    ONE, /* a request that is given the session and its checksum, for one volume */
    TWO, /* or for two */
    KINDS,
    FIELDS_AT = 12,
};

static bool send_request(struct append_rig *rig, size_t columns, const uint8_t *bytes, size_t size,
                         uint64_t *session)
{
    char keys[APPEND_KEYS_SIZE];
    struct append_message message;
    struct cs_error error;
    size_t reply_size = 0;

    append_rig_keys(rig, columns, keys);

    struct append_pass *pass = append_server_admit(rig->server, keys, "127.0.0.1", size, &error);

    must(pass != NULL);

    CS_FREED uint8_t *body = cs_duplicate(bytes, size, 1);
    CS_FREED uint8_t *reply = append_pass_serve(pass, body, size, &reply_size, &error);

    append_pass_end(pass);
    if (!reply)
        return false;
    must(append_decode(reply, reply_size, &message, &error) == 0 && message.op == APPEND_REPLY);
    *session = message.session ? message.session : *session;
    return true;
}

static void seal(struct part *part, uint64_t session)
{
    struct cs_reader fields = {.at = part->bytes + FIELDS_AT, .left = APPEND_HEADER_BYTES - FIELDS_AT};
    struct append_message message = {.op = (enum append_op)(cs_get_u32(&fields) % 8),
                                     .session = session,
                                     .payload_size = part->size - APPEND_HEADER_BYTES};

    cs_get_u64(&fields);
    message.offset = cs_get_u64(&fields);
    message.length = cs_get_u64(&fields);
    append_encode(&message, part->bytes);
}

static bool take_keys(struct append_rig *rig, const struct part *part)
{
    CS_FREED char *keys = cs_sprintf("%.*s", (int)part->size, (const char *)part->bytes);
    struct append_pass *pass = append_server_admit(rig->server, keys, "127.0.0.1", 0, &(struct cs_error){0});

    if (pass)
        append_pass_end(pass);
    return pass != NULL;
}

bool fuzz_one(const uint8_t *bytes, size_t size)
{
    struct cs_reader reader = {.at = bytes, .left = size};
    CS_AUTO(part) part = {0};
    CS_AUTO(append_rig) rig;
    uint64_t session = 0;
    bool sound = size > 0;

    append_rig_init(&rig, APPEND_MEMORY_MAX);
    while (part_next(&reader, &part)) {
        unsigned kind = part.tag % KINDS;

        if (kind >= ONE && part.size >= APPEND_HEADER_BYTES)
            seal(&part, session);
        sound &= kind == KEYS ? take_keys(&rig, &part)
                              : send_request(&rig, kind == TWO ? 2 : 1, part.bytes, part.size, &session);
    }
    return sound;
}

static void add_request(struct input *input, uint8_t kind, struct append_message message)
{
    uint8_t bytes[APPEND_HEADER_BYTES + 2 * APPEND_TICKET_BYTES] = {0};

    append_ticket_encode((struct append_ticket){CS_SEGMENT_BYTES, 0},
                         bytes + APPEND_HEADER_BYTES + APPEND_TICKET_BYTES);
    append_encode(&message, bytes);
    input_add_part(input, kind, bytes, APPEND_HEADER_BYTES + message.payload_size);
}

void fuzz_seeds(struct corpus *corpus)
{
    const struct append_message changes[] = {
        {APPEND_WRITE, .offset = CS_SEGMENT_BYTES - 4, .length = 8, .payload_size = 16},
        {APPEND_COMMIT, .length = 2, .payload_size = (size_t)2 * APPEND_TICKET_BYTES},
        {.op = APPEND_SETTLE},
    };
    char keys[APPEND_KEYS_SIZE];
    CS_AUTO(append_rig) rig;

    append_rig_init(&rig, APPEND_MEMORY_MAX);
    append_rig_keys(&rig, 2, keys);
    input_add_part(corpus_add(corpus), KEYS, keys, strlen(keys));
    add_request(corpus_add(corpus), RAW, (struct append_message){.op = APPEND_OPEN});
    add_request(corpus_add(corpus), ONE, (struct append_message){APPEND_READ, .offset = 100, .length = 5000});
    for (size_t i = 0; i < CS_COUNT(changes); i++) {
        struct input *input = corpus_add(corpus);

        add_request(input, TWO, (struct append_message){.op = APPEND_OPEN});
        add_request(input, TWO, changes[i]);
    }
}
