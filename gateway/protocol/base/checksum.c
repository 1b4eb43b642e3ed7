#include "gateway/protocol/base/checksum.h"

#include <isa-l/crc.h>
#include <openssl/evp.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "gateway/protocol/base/crc.h"
#include "gateway/protocol/base/md5.h"

enum {
    STEP_BYTES_MAX = 1 << 30 /* ISA-L takes an int */
};

const struct checksum_names *checksum_names(enum checksum_algorithm algorithm)
{
    static const struct checksum_names names[CHECKSUM_ALGORITHMS] = {
        [CHECKSUM_NONE] = {"", "", "", 0},
        [CHECKSUM_CRC32] = {"CRC32", "x-amz-checksum-crc32", "ChecksumCRC32", 4},
        [CHECKSUM_CRC32C] = {"CRC32C", "x-amz-checksum-crc32c", "ChecksumCRC32C", 4},
        [CHECKSUM_CRC64NVME] = {"CRC64NVME", "x-amz-checksum-crc64nvme", "ChecksumCRC64NVME", 8},
        [CHECKSUM_SHA1] = {"SHA1", "x-amz-checksum-sha1", "ChecksumSHA1", 20},
        [CHECKSUM_SHA256] = {"SHA256", "x-amz-checksum-sha256", "ChecksumSHA256", SHA256_BYTES},
    };

    return &names[(unsigned)algorithm < CHECKSUM_ALGORITHMS ? algorithm : CHECKSUM_NONE];
}

enum checksum_algorithm checksum_algorithm_of(const char *name)
{
    for (int algorithm = CHECKSUM_CRC32; algorithm < CHECKSUM_ALGORITHMS; algorithm++)
        if (strcasecmp(name, checksum_names(algorithm)->name) == 0 ||
            strcasecmp(name, checksum_names(algorithm)->header) == 0)
            return algorithm;
    return CHECKSUM_NONE;
}

const char *checksum_type_name(bool composite)
{
    return composite ? "COMPOSITE" : "FULL_OBJECT";
}

bool checksum_is_crc(enum checksum_algorithm algorithm)
{
    return algorithm == CHECKSUM_CRC32 || algorithm == CHECKSUM_CRC32C || algorithm == CHECKSUM_CRC64NVME;
}

static struct object_checksum checksum_of_crc(enum checksum_algorithm algorithm, uint64_t crc)
{
    struct object_checksum checksum = {.algorithm = algorithm};

    for (size_t i = checksum_names(algorithm)->bytes; i-- > 0; crc >>= 8)
        checksum.digest[i] = (uint8_t)crc;
    return checksum;
}

static uint64_t crc_of_checksum(const struct object_checksum *checksum)
{
    uint64_t crc = 0;

    for (size_t i = 0; i < checksum_names(checksum->algorithm)->bytes; i++)
        crc = crc << 8 | checksum->digest[i];
    return crc;
}

void checksummer_start(struct checksummer *summer, enum checksum_algorithm algorithm)
{
    checksummer_clear(summer);
    summer->algorithm = algorithm;
    if (algorithm != CHECKSUM_SHA1 && algorithm != CHECKSUM_SHA256)
        return;
    summer->hash = EVP_MD_CTX_new();
    if (!summer->hash ||
        !EVP_DigestInit_ex(summer->hash, algorithm == CHECKSUM_SHA1 ? EVP_sha1() : EVP_sha256(), NULL))
        abort();
}

static uint64_t crc32c(uint64_t crc, const uint8_t *bytes, size_t size)
{
    for (size_t step; (step = cs_min(size, STEP_BYTES_MAX)) > 0; bytes += step, size -= step)
        crc = ~crc32_iscsi((unsigned char *)bytes, (int)step, ~(uint32_t)crc);
    return crc;
}

void checksummer_add(struct checksummer *summer, const void *bytes, size_t size)
{
    if (size == 0)
        return;
    if (summer->hash)
        EVP_DigestUpdate(summer->hash, bytes, size);
    else if (summer->algorithm == CHECKSUM_CRC32)
        summer->crc = crc32_gzip_refl((uint32_t)summer->crc, bytes, size);
    else if (summer->algorithm == CHECKSUM_CRC32C)
        summer->crc = crc32c(summer->crc, bytes, size);
    else if (summer->algorithm == CHECKSUM_CRC64NVME)
        summer->crc = crc64_nvme(summer->crc, bytes, size);
}

struct object_checksum checksummer_finish(struct checksummer *summer)
{
    struct object_checksum checksum = {.algorithm = summer->algorithm};

    if (!summer->hash)
        return checksum_of_crc(summer->algorithm, summer->crc);
    EVP_DigestFinal_ex(summer->hash, checksum.digest, NULL);
    return checksum;
}

void checksummer_clear(struct checksummer *summer)
{
    EVP_MD_CTX_free(summer->hash);
    *summer = (struct checksummer){0};
}

void sha256(const void *bytes, size_t size, uint8_t digest[SHA256_BYTES])
{
    if (!EVP_Digest(bytes, size, digest, NULL, EVP_sha256(), NULL))
        abort();
}

struct checksum_text checksum_text(const struct object_checksum *checksum, const char *etag)
{
    const char *parts = checksum->composite ? strchr(etag, '-') : NULL;
    char digest[BASE64_SIZE(CHECKSUM_BYTES_MAX)];
    struct checksum_text text;

    base64_encode(checksum->digest, checksum_names(checksum->algorithm)->bytes, digest);
    cs_format(text.text, sizeof text.text, "%s%s", digest, parts ? parts : "");
    return text;
}

bool checksum_matches(const struct object_checksum *checksum, const char *etag, const char *text)
{
    return strcmp(text, checksum_text(checksum, etag).text) == 0 ||
           strcmp(text, checksum_text(checksum, "").text) == 0;
}

static struct object_checksum join_crcs(enum checksum_algorithm algorithm, const struct part_info *parts,
                                        size_t count)
{
    struct crc_kind kind = algorithm == CHECKSUM_CRC32 ? CRC_32 : CRC_32C;
    uint64_t crc = 0;

    if (algorithm == CHECKSUM_CRC64NVME)
        kind = CRC_64_NVME;
    for (size_t i = 0; i < count; i++)
        crc = crc_join(kind, crc, crc_of_checksum(&parts[i].checksum), parts[i].size);
    return checksum_of_crc(algorithm, crc);
}

struct object_checksum checksum_of_parts(enum checksum_algorithm algorithm, bool composite,
                                         const struct part_info *parts, size_t count)
{
    CS_AUTO(checksummer) summer = {0};

    if (!composite)
        return join_crcs(algorithm, parts, count);
    checksummer_start(&summer, algorithm);
    for (size_t i = 0; i < count; i++)
        checksummer_add(&summer, parts[i].checksum.digest, checksum_names(algorithm)->bytes);

    struct object_checksum checksum = checksummer_finish(&summer);

    checksum.composite = true;
    return checksum;
}

void etag_of_parts(const struct part_info *parts, size_t count, char etag[ETAG_SIZE])
{
    struct md5 *md5 = md5_new();
    uint8_t digest[MD5_BYTES] = {0};
    char text[HEX_SIZE(MD5_BYTES)];

    for (size_t i = 0; i < count; i++) {
        hex_decode(parts[i].etag, digest, sizeof digest);
        md5_add(md5, digest, sizeof digest);
    }
    md5_finish(md5, digest);
    md5_free(md5);
    hex_encode(digest, sizeof digest, text);
    cs_format(etag, ETAG_SIZE, "%s-%zu", text, count);
}
