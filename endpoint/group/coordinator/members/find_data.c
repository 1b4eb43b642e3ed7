#include "endpoint/group/coordinator/members/find_data.h"

int find_data(struct group_state *group, members_t members, bool as_volume, uint64_t first, uint64_t *end,
              struct cs_error *error)
{
    CS_AUTO(calls) calls = {0};
    unsigned member;

    while (members_next(&members, &member))
        calls_add(&calls, group, member, OP_SEEK)->request.seek =
            (struct seek_request){.range = bytes_of_segments((struct cs_range){first, *end - first}),
                                  .data = true,
                                  .as_volume = as_volume};
    if (calls_make(&calls, group, error) < 0)
        return -1;
    for (size_t i = 0; i < calls.count; i++)
        *end = cs_min(*end, calls.items[i].reply.offset / CS_SEGMENT_BYTES);
    return 0;
}
