#include "endpoint/group/coordinator/recovery/trees.h"

#include "endpoint/codec/signature.h"

int trees_fetch(struct trees *trees, struct group_state *group, members_t members,
                const struct request *request, struct cs_error *error)
{
    unsigned member;

    while (members_next(&members, &member))
        calls_add_like(&trees->calls, group, member, request);
    if (calls_make(&trees->calls, group, error) < 0)
        return -1;
    for (size_t i = 0; i < trees->calls.count; i++)
        trees->of[trees->calls.members[i]] = &trees->calls.items[i].reply;
    return 0;
}

uint64_t trees_sum(const struct trees *trees, members_t sources, const uint8_t *weights, size_t node)
{
    uint64_t sum = 0;
    unsigned source;

    while (members_next(&sources, &source))
        sum ^= signature_scale(trees->of[source]->tree.signatures[node], weights[source]);
    return sum;
}

members_t trees_lost(const struct trees *trees, members_t members, size_t node)
{
    members_t lost = 0;
    unsigned member;

    while (members_next(&members, &member))
        lost |= trees->of[member]->tree.lost >> node & 1 ? member_bit(member) : 0;
    return lost;
}

bool trees_are_empty(const struct trees *trees)
{
    for (size_t i = 0; i < trees->calls.count; i++)
        if (trees->calls.items[i].reply.tree.written)
            return false;
    return true;
}

void trees_clear(struct trees *trees)
{
    calls_clear(&trees->calls);
}
