/* Parity p is the sum over the slots s of data[s] / (p + (4 + s)), with the outer + in GF(2^8).
 *
 * The weights 1/(x + y), for x and y from disjoint sets, form a Cauchy matrix, and every square part of
 * one is invertible. So any e missing slots follow from any e parities. A slot's weight depends on its
 * number alone, which lets an empty slot join without re-encoding anything. */
#include "endpoint/codec/code.h"

#include <assert.h>
#include <isa-l/erasure_code.h>
#include <isa-l/mem_routines.h>
#include <string.h>

uint8_t code_coefficient(unsigned parity, unsigned slot)
{
    return gf_inv((uint8_t)(parity ^ (CODE_PARITY_MAX + slot)));
}

void code_init(struct code *code, unsigned data, unsigned parity)
{
    uint8_t matrix[CODE_PARITY_MAX * CODE_DATA_MAX];

    assert(data <= CODE_DATA_MAX && parity <= CODE_PARITY_MAX);
    code->data = data;
    code->parity = parity;
    for (unsigned p = 0; p < parity; p++)
        for (unsigned slot = 0; slot < data; slot++)
            matrix[p * data + slot] = code_coefficient(p, slot);
    ec_init_tables((int)data, (int)parity, matrix, code->tables);
}

void code_add(const struct code *code, unsigned slot, const uint8_t *delta, size_t size,
              uint8_t *const *parities)
{
    if (code->parity > 0)
        ec_encode_data_update((int)size, (int)code->data, (int)code->parity, (int)slot,
                              (uint8_t *)code->tables, (uint8_t *)delta, (uint8_t **)parities);
}

/* Adds `factor` times a parity's own equation (its slots, weighted, plus itself, sum to zero). */
static void add_equation(unsigned data, unsigned parity, uint8_t factor, uint8_t *row)
{
    for (unsigned slot = 0; slot < data; slot++)
        row[slot] ^= gf_mul(factor, code_coefficient(parity, slot));
    row[data + parity] ^= factor;
}

bool code_solve(unsigned data, unsigned parity, const bool *present, unsigned wanted, uint8_t *weights)
{
    uint8_t equations[CODE_PARITY_MAX][CODE_MEMBERS_MAX] = {0};
    unsigned count = 0;
    unsigned used = 0;

    memset(weights, 0, data + parity);
    weights[wanted] = 1;
    if (present[wanted])
        return true;
    if (wanted >= data)
        add_equation(data, wanted - data, 1, weights);
    for (unsigned p = 0; p < parity; p++)
        if (present[data + p])
            add_equation(data, p, 1, equations[count++]);

    /* Each absent slot is eliminated with one equation. The pivot is a ratio of Cauchy minors, never 0. */
    for (unsigned slot = 0; slot < data; slot++) {
        if (present[slot])
            continue;
        if (used == count)
            return false;

        const uint8_t *pivot = equations[used++];
        uint8_t inverse = gf_inv(pivot[slot]);

        for (unsigned other = used; other <= count; other++) {
            uint8_t *row = other < count ? equations[other] : weights;
            uint8_t factor = gf_mul(row[slot], inverse);

            for (unsigned member = 0; member < data + parity; member++)
                row[member] ^= gf_mul(factor, pivot[member]);
        }
    }
    return true;
}

void code_combine(const uint8_t *weights, const uint8_t *const *sources, unsigned count, size_t size,
                  uint8_t *sum)
{
    uint8_t row[CODE_MEMBERS_MAX];
    uint8_t *used[CODE_MEMBERS_MAX];
    uint8_t tables[32 * CODE_MEMBERS_MAX];
    int terms = 0;

    assert(count <= CODE_MEMBERS_MAX);
    for (unsigned i = 0; i < count; i++) {
        if (weights[i] != 0 && sources[i]) {
            row[terms] = weights[i];
            used[terms++] = (uint8_t *)sources[i];
        }
    }
    if (terms == 0) {
        memset(sum, 0, size);
        return;
    }
    ec_init_tables(terms, 1, row, tables);
    ec_encode_data((int)size, terms, 1, tables, used, &sum);
}

void code_xor(uint8_t *restrict target, const uint8_t *restrict source, size_t size)
{
    size_t at = 0;

    for (; at + 64 <= size; at += 64) /* a fixed inner length lets the compiler vectorise */
        for (size_t i = 0; i < 64; i++)
            target[at + i] ^= source[at + i];
    for (; at < size; at++)
        target[at] ^= source[at];
}

bool code_is_zero(const uint8_t *bytes, size_t size)
{
    return isal_zero_detect((void *)bytes, size) == 0;
}
