#include "common/base/id.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <uuid/uuid.h>

void cs_random(void *buffer, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t got = getrandom((char *)buffer + done, size - done, 0);

        if (got < 0 && errno != EINTR)
            abort();
        if (got > 0)
            done += (size_t)got;
    }
}

struct cs_id cs_id_random(void)
{
    struct cs_id id;

    uuid_generate_random(id.bytes);
    return id;
}

struct cs_id cs_id_derive(const struct cs_id *base, uint8_t number)
{
    struct cs_id id;

    uuid_generate_sha1(id.bytes, base->bytes, (const char *)&number, sizeof number);
    return id;
}

struct cs_id cs_id_of_name(const char *name)
{
    struct cs_id id;

    uuid_generate_sha1(id.bytes, (const uuid_t){0}, name, strlen(name));
    return id;
}

bool cs_id_equal(const struct cs_id *a, const struct cs_id *b)
{
    return memcmp(a->bytes, b->bytes, sizeof a->bytes) == 0;
}

bool cs_id_is_zero(const struct cs_id *id)
{
    return uuid_is_null(id->bytes);
}

bool cs_id_is_among(const struct cs_id *id, const struct cs_id *ids, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (cs_id_equal(id, &ids[i]))
            return true;
    return false;
}

struct cs_id_text cs_id_text(const struct cs_id *id)
{
    struct cs_id_text result;

    uuid_unparse_lower(id->bytes, result.text);
    return result;
}

bool cs_id_parse(const char *text, struct cs_id *id)
{
    return uuid_parse(text, id->bytes) == 0;
}
