#include "common/rpc/login_throttle.h"

#include <arpa/inet.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/log.h"
#include "common/base/memory.h"

enum {
    ACCEPTED_KEPT = 64,
    TRIED_KEPT = 16,
    PREFIX_BYTES = 8, /* of an IPv6 address */
    MARK_DIGITS = 15, /* of a digest, by which a token is known again */
};

struct source {
    struct in6_addr network;
    int64_t repaid_ms; /* when it has all its tries in hand again */
    int64_t used_ms;
    bool logged;
    /* The latest first, and then zeros. They are apart so that guesses push out no right token. */
    uint64_t accepted[ACCEPTED_KEPT];
    uint64_t tried[TRIED_KEPT];
};

struct login_throttle {
    pthread_mutex_t lock; /* guards the rest */
    struct source *sources;
    size_t count;
};

struct login_throttle *login_throttle_new(void)
{
    struct login_throttle *throttle = cs_alloc(1, sizeof *throttle);

    pthread_mutex_init(&throttle->lock, NULL);
    return throttle;
}

void login_throttle_free(struct login_throttle *throttle)
{
    pthread_mutex_destroy(&throttle->lock);
    free(throttle->sources);
    free(throttle);
}

static struct in6_addr network_of(const char *address)
{
    struct in6_addr network = {0};

    if (inet_pton(AF_INET6, address, &network) == 1)
        memset(network.s6_addr + PREFIX_BYTES, 0, sizeof network - PREFIX_BYTES);
    else
        inet_pton(AF_INET, address, network.s6_addr + PREFIX_BYTES);
    return network;
}

static uint64_t mark_of(const struct token_digest *token)
{
    char digits[MARK_DIGITS + 1] = "";

    memcpy(digits, token->text, MARK_DIGITS);
    return strtoull(digits, NULL, 16) + 1;
}

/* One that is in debt goes last, and else one whose clients have been let in. */
static bool is_worth_less(const struct source *a, const struct source *b, int64_t now_ms)
{
    if (a->repaid_ms > now_ms || b->repaid_ms > now_ms)
        return a->repaid_ms < b->repaid_ms;
    return !a->accepted[0] != !b->accepted[0] ? !a->accepted[0] : a->used_ms < b->used_ms;
}

static struct source *source_of(struct login_throttle *throttle, const char *address, int64_t now_ms)
{
    struct in6_addr network = network_of(address);
    size_t least = 0;

    for (size_t i = 0; i < throttle->count; i++) {
        if (memcmp(&throttle->sources[i].network, &network, sizeof network) == 0)
            return &throttle->sources[i];
        if (is_worth_less(&throttle->sources[i], &throttle->sources[least], now_ms))
            least = i;
    }

    struct source *source = throttle->count < LOGIN_ADDRESSES ? CS_APPEND(throttle->sources, throttle->count)
                                                              : &throttle->sources[least];

    *source = (struct source){.network = network};
    return source;
}

/* Returns `count` if it is not there. */
static size_t position_of(const uint64_t *marks, size_t count, uint64_t mark)
{
    size_t at = 0;

    while (at < count && marks[at] != mark)
        at++;
    return at;
}

static void put_first(uint64_t *marks, size_t count, uint64_t mark)
{
    memmove(marks + 1, marks, cs_min(position_of(marks, count, mark), count - 1) * sizeof *marks);
    marks[0] = mark;
}

bool login_throttle_admit(struct login_throttle *throttle, const char *address,
                          const struct token_digest *token, int64_t now_ms)
{
    CS_LOCKED(&throttle->lock);
    struct source *source = source_of(throttle, address, now_ms);
    uint64_t mark = mark_of(token);

    source->used_ms = now_ms;
    if (position_of(source->accepted, ACCEPTED_KEPT, mark) < ACCEPTED_KEPT ||
        position_of(source->tried, TRIED_KEPT, mark) < TRIED_KEPT)
        return true;
    if (source->repaid_ms <= now_ms) {
        source->repaid_ms = now_ms;
        source->logged = false;
    }
    if (source->repaid_ms - now_ms > (int64_t)(LOGIN_TRIES - 1) * LOGIN_TRY_MS) {
        if (!source->logged)
            cs_log("%s has tried too many wrong tokens, and is slowed to one a second", address);
        source->logged = true;
        return false;
    }
    source->repaid_ms += LOGIN_TRY_MS;
    put_first(source->tried, TRIED_KEPT, mark);
    return true;
}

void login_throttle_accept(struct login_throttle *throttle, const char *address,
                           const struct token_digest *token, int64_t now_ms)
{
    CS_LOCKED(&throttle->lock);
    struct source *source = source_of(throttle, address, now_ms);
    uint64_t mark = mark_of(token);
    size_t tried = position_of(source->tried, TRIED_KEPT, mark);

    if (position_of(source->accepted, ACCEPTED_KEPT, mark) == ACCEPTED_KEPT)
        source->repaid_ms -= LOGIN_TRY_MS;
    if (tried < TRIED_KEPT)
        source->tried[tried] = 0;
    put_first(source->accepted, ACCEPTED_KEPT, mark);
}
