/* Takes the place of ISA-L's CRC-64 at link time. Every checksum of metadata is then 0, in the seeds too, and
 * goes on holding whatever a fuzzer does to the bytes under it. */
#include <isa-l/crc64.h>

uint64_t crc64_ecma_refl(uint64_t init_crc, const unsigned char *buf, uint64_t len)
{
    (void)init_crc;
    (void)buf;
    (void)len;
    return 0;
}
