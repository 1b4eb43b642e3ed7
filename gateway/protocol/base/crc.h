/* What ISA-L lacks of S3's CRCs: CRC-64/NVME, and the CRC of two runs of bytes from the CRC of each. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* The polynomial has its bits reversed: the highest of `bits` stands for 1, and the lowest for x^(bits-1). */
struct crc_kind {
    uint64_t polynomial;
    unsigned bits;
};

#define CRC_32 ((struct crc_kind){0xEDB88320, 32})
#define CRC_32C ((struct crc_kind){0x82F63B78, 32})
#define CRC_64_NVME ((struct crc_kind){0x9A6C9329AC4BC9B5, 64})

/* Continues `crc`, which is 0 at the start. */
uint64_t crc64_nvme(uint64_t crc, const uint8_t *bytes, size_t size);
uint64_t crc_join(struct crc_kind kind, uint64_t first, uint64_t second, uint64_t second_size);
