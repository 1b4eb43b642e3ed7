#include "common/config/secret.h"

#include <errno.h>
#include <openssl/hmac.h>
#include <openssl/sha.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "common/base/file.h"
#include "common/base/memory.h"
#include "common/config/hexadecimal.h"

enum {
    SECRET_LEAST = 16,
    FILE_LIMIT = 4096,
};

struct key {
    uint8_t bytes[SHA256_DIGEST_LENGTH];
};

static struct cs_secret hexadecimal(const struct key *key)
{
    struct cs_secret secret = {0};

    cs_hex_encode(key->bytes, sizeof key->bytes, secret.text);
    return secret;
}

struct cs_secret cs_secret_generate(void)
{
    struct key key;

    cs_random(&key, sizeof key);
    return hexadecimal(&key);
}

int cs_secret_check_private(const char *path, struct cs_error *error)
{
    struct stat status;

    if (stat(path, &status) < 0)
        return cs_fail_errno(error, errno, "cannot read %s", path);
    if (status.st_mode & (S_IRWXG | S_IRWXO)) {
        cs_error_set(error, CS_DENIED, 0, "the secret file %s is open to other users (mode %04o)", path,
                     status.st_mode & ALLPERMS);
        return cs_hint(error, "make it private with chmod 600");
    }
    return 0;
}

static bool is_blank(char character)
{
    return character == ' ' || character == '\t' || character == '\r' || character == '\n';
}

/* Blanks at either end are dropped: editors add them, and an HTTP header could not carry them. */
static bool parse_secret(const char *text, size_t size, struct cs_secret *secret)
{
    static const char byte_order_mark[] = "\xef\xbb\xbf";
    const char *end = text + size;

    if (strncmp(text, byte_order_mark, strlen(byte_order_mark)) == 0)
        text += strlen(byte_order_mark);
    while (text < end && is_blank(*text))
        text++;
    while (text < end && is_blank(end[-1]))
        end--;
    if (end - text < SECRET_LEAST || end - text >= CS_SECRET_SIZE)
        return false;
    for (const char *at = text; at < end; at++)
        if (*at < ' ' || *at > '~')
            return false;
    *secret = (struct cs_secret){0};
    memcpy(secret->text, text, (size_t)(end - text));
    return true;
}

int cs_secret_load(const char *path, struct cs_secret *secret, struct cs_error *error)
{
    size_t size = 0;
    CS_FREED char *text = cs_file_read(path, FILE_LIMIT, &size, error);

    if (!text || cs_secret_check_private(path, error) < 0)
        return -1;

    bool valid = parse_secret(text, size, secret);

    explicit_bzero(text, size);
    if (valid)
        return 0;
    cs_error_set(error, CS_INVALID, 0,
                 "%s does not hold a secret: one line of %d to %d printable ASCII characters", path,
                 SECRET_LEAST, CS_SECRET_SIZE - 1);
    return cs_hint(error, "copy the file again");
}

static struct key derive_key(const struct cs_secret *secret, const char *purpose)
{
    struct key key;

    if (!HMAC(EVP_sha256(), secret->text, (int)strlen(secret->text), (const uint8_t *)purpose,
              strlen(purpose), key.bytes, NULL))
        abort(); /* OpenSSL is out of memory or has no SHA-256, and no other key would be safe */
    return key;
}

struct cs_secret cs_secret_derive(const struct cs_secret *secret, const char *purpose)
{
    struct key key = derive_key(secret, purpose);

    return hexadecimal(&key);
}

struct cs_login cs_volume_login(const struct cs_secret *secret, const struct cs_id *volume)
{
    static const char alphabet[] = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
    struct cs_id_text id = cs_id_text(volume);
    CS_FREED char *purpose = cs_sprintf("chap %s", id.text);
    struct key key = derive_key(secret, purpose);
    struct cs_login login = {0};

    cs_format(login.target, sizeof login.target, CS_TARGET_PREFIX "%s", id.text);
    CS_COPY(login.user, id.text);
    /* Sixteen bits for each character make the remainder's bias negligible. */
    for (size_t i = 0; i + 1 < sizeof login.secret; i++)
        login.secret[i] = alphabet[(key.bytes[2 * i] * 256U + key.bytes[2 * i + 1]) % (sizeof alphabet - 1)];
    return login;
}
