/* ATA fixes only the checksum. The table is what all makers keep to: 30 entries of an id, two bytes of flags,
 * two normalised values, and six raw bytes. */
#include "endpoint/drive/smart.h"

enum {
    TABLE_START = 2,
    ENTRIES = 30,
    ENTRY_BYTES = 12,
    RAW_START = 5,
};

/* Makers put other things into the upper raw bytes, so only `size` of them count. */
static int64_t attribute(const uint8_t *block, uint8_t id, unsigned size)
{
    for (size_t i = 0; i < ENTRIES; i++) {
        const uint8_t *entry = block + TABLE_START + i * ENTRY_BYTES;
        int64_t value = 0;

        if (entry[0] != id)
            continue;
        while (size-- > 0)
            value = value << 8 | entry[RAW_START + size];
        return value;
    }
    return -1;
}

bool smart_parse(const uint8_t block[SMART_DATA_BYTES], struct smart_reading *reading)
{
    uint8_t sum = 0;
    uint8_t any = 0;

    for (size_t i = 0; i < SMART_DATA_BYTES; i++) {
        sum += block[i];
        any |= block[i];
    }
    if (sum != 0 || !any)
        return false;
    reading->start_stops = attribute(block, 4, 4);
    reading->reallocated_sectors = attribute(block, 5, 2);
    reading->power_on_hours = attribute(block, 9, 3);
    reading->celsius = attribute(block, 194, 1);
    reading->pending_sectors = attribute(block, 197, 4);
    reading->uncorrectable_sectors = attribute(block, 198, 4);
    return true;
}
