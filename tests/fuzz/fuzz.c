#include "tests/fuzz/fuzz.h"

#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    fuzz_one(bytes, size);
    return 0;
}

struct input *corpus_add(struct corpus *corpus)
{
    return CS_APPEND(corpus->items, corpus->count);
}

void input_clear(struct input *input)
{
    free(input->bytes);
    *input = (struct input){0};
}

void input_add(struct input *input, const void *bytes, size_t size)
{
    input->bytes = cs_resize(input->bytes, input->size + size, 1);
    cs_put_bytes(&(struct cs_writer){input->bytes + input->size, size}, bytes, size);
    input->size += size;
}

void input_add_byte(struct input *input, uint8_t byte)
{
    input_add(input, &byte, 1);
}

void input_add_u32(struct input *input, uint32_t value)
{
    uint8_t bytes[4];

    cs_put_u32(&(struct cs_writer){bytes, sizeof bytes}, value);
    input_add(input, bytes, sizeof bytes);
}

void input_add_part(struct input *input, uint8_t tag, const void *bytes, size_t size)
{
    assert(size <= UINT16_MAX);
    input_add(input, (uint8_t[]){tag, (uint8_t)size, (uint8_t)(size >> 8)}, 3);
    input_add(input, bytes, size);
}

bool part_next(struct cs_reader *reader, struct part *part)
{
    const uint8_t *header = cs_take(reader, 3);

    part_clear(part);
    if (!header)
        return false;
    part->tag = header[0];
    part->size = cs_min(header[1] | (size_t)header[2] << 8, reader->left);
    part->bytes = cs_duplicate(cs_take(reader, part->size), part->size, 1);
    return true;
}

void part_clear(struct part *part)
{
    free(part->bytes);
    *part = (struct part){0};
}
