/* AES-256-XTS. A data unit is a page of the volume, and its tweak is the page's number. XTS encrypts each 16
 * bytes of a unit on their own, so a sector can be done without knowing the rest of its page.
 *
 * Space that is unwritten, discarded or freed comes from the layers below as zeros, and must read as zeros.
 * So two results of XTS trade places. Let X be XTS for one sector, in either direction:
 *
 *     f(0) = 0,     f(s) = X(0) if X(s) = 0,     f(s) = X(s) otherwise.
 *
 * That is still a permutation, and the same rule in the other direction undoes it. So even the one sector
 * that XTS would turn into zeros, which someone who has the key can work out, reads back as it was written.
 */
#include "endpoint/volume/cipher.h"

#include <assert.h>
#include <openssl/evp.h>
#include <string.h>

#include "common/base/bytes.h"
#include "common/base/memory.h"

enum {
    UNIT_BYTES = 4096,
    TWEAK_BYTES = 16,
};

static const uint8_t zeros[UNIT_BYTES];

static bool is_zero(const uint8_t *sector)
{
    return sector[0] == 0 && memcmp(sector, zeros, SECTOR_BYTES) == 0;
}

static bool apply_xts(EVP_CIPHER_CTX *context, uint8_t *to, const uint8_t *from, uint64_t unit)
{
    uint8_t tweak[TWEAK_BYTES] = {0};
    struct cs_writer writer = {tweak, sizeof tweak};
    int size = 0;

    cs_put_u64(&writer, unit);
    return EVP_CipherInit_ex2(context, NULL, NULL, tweak, -1, NULL) &&
           EVP_CipherUpdate(context, to, &size, from, UNIT_BYTES) && size == UNIT_BYTES;
}

static bool take_place_of_zeros(EVP_CIPHER_CTX *context, uint8_t *to, size_t at, uint64_t unit)
{
    uint8_t of_zeros[UNIT_BYTES];

    if (!apply_xts(context, of_zeros, zeros, unit))
        return false;
    memcpy(to + at, of_zeros + at, SECTOR_BYTES);
    return true;
}

static bool apply_to_unit(EVP_CIPHER_CTX *context, uint8_t *to, const uint8_t *from, uint64_t unit)
{
    bool was_zero[UNIT_BYTES / SECTOR_BYTES];
    bool has_data = false;

    for (size_t at = 0; at < UNIT_BYTES; at += SECTOR_BYTES) {
        was_zero[at / SECTOR_BYTES] = is_zero(from + at);
        has_data |= !was_zero[at / SECTOR_BYTES];
    }
    if (has_data && !apply_xts(context, to, from, unit))
        return false;
    for (size_t at = 0; at < UNIT_BYTES; at += SECTOR_BYTES) {
        if (was_zero[at / SECTOR_BYTES])
            memset(to + at, 0, SECTOR_BYTES);
        else if (is_zero(to + at) && !take_place_of_zeros(context, to, at, unit))
            return false;
    }
    return true;
}

static bool apply_to_part(EVP_CIPHER_CTX *context, uint8_t *to, const uint8_t *from, size_t size,
                          uint64_t offset)
{
    uint8_t unit[UNIT_BYTES] = {0};

    memcpy(unit + offset % UNIT_BYTES, from, size);
    if (!apply_to_unit(context, unit, unit, offset / UNIT_BYTES))
        return false;
    memcpy(to, unit + offset % UNIT_BYTES, size);
    return true;
}

int cipher_apply(const struct volume_key *key, enum cipher_direction direction, uint8_t *to,
                 const uint8_t *from, uint64_t size, uint64_t offset, struct cs_error *error)
{
    EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
    bool works = context &&
                 EVP_CipherInit_ex2(context, EVP_aes_256_xts(), key->bytes, NULL, direction == ENCRYPT, NULL);

    assert(size % SECTOR_BYTES == 0 && offset % SECTOR_BYTES == 0);
    for (uint64_t done = 0, part; works && done < size; done += part) {
        uint64_t at = offset + done;

        part = cs_min(size - done, UNIT_BYTES - at % UNIT_BYTES);
        works = part == UNIT_BYTES ? apply_to_unit(context, to + done, from + done, at / UNIT_BYTES)
                                   : apply_to_part(context, to + done, from + done, part, at);
    }
    EVP_CIPHER_CTX_free(context);
    return works ? 0 : cs_fail(error, CS_FAILED, "OpenSSL refuses AES-256-XTS with the volume's key");
}
