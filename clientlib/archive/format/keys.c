#include "clientlib/archive/format/keys.h"

#include <openssl/core_names.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <stdlib.h>

#include "common/base/id.h"
#include "common/base/memory.h"
#include "common/records/geometry.h"

enum {
    SCRYPT_R = 8
};

/* With these arguments OpenSSL fails only for lack of memory. */
static void must(bool done)
{
    if (!done)
        abort();
}

struct digest digest_of(const void *bytes, size_t size)
{
    struct digest digest;

    must(EVP_Digest(bytes, size, digest.bytes, NULL, EVP_sha256(), NULL));
    return digest;
}

static void hmac(const uint8_t *key, const void *bytes, size_t size, uint8_t *result)
{
    must(HMAC(EVP_sha256(), key, KEY_BYTES, bytes, size, result, NULL));
}

struct digest keys_sign(const struct keys *keys, const void *bytes, size_t size)
{
    struct digest digest;

    if (!keys->secret)
        return digest_of(bytes, size);
    hmac(keys->log, bytes, size, digest.bytes);
    return digest;
}

static int stretch(const struct keyslot *keyslot, const char *password, struct keys *outer,
                   struct cs_error *error)
{
    if (!EVP_PBE_scrypt(password, strlen(password), keyslot->salt, sizeof keyslot->salt,
                        (uint64_t)1 << keyslot->cost, SCRYPT_R, 1, 2 * CS_GIB, outer->cipher, KEY_BYTES))
        return cs_fail(error, CS_FAILED, "cannot derive a key from the password: scrypt needs %u MiB",
                       (1U << keyslot->cost) / 1024);
    return 0;
}

static int seal_root(struct keyslot *keyslot, const uint8_t *root, const char *password,
                     struct cs_error *error)
{
    CS_AUTO(keys) outer = {0};
    CS_AUTO(cipher) cipher = {.keys = &outer};

    if (!*password)
        return cs_fail(error, CS_INVALID, "the password is empty");
    keyslot->cost = SCRYPT_COST_DEFAULT;
    cs_random(keyslot->salt, sizeof keyslot->salt);
    if (stretch(keyslot, password, &outer, error) < 0)
        return -1;
    memcpy(keyslot->sealed + NONCE_BYTES, root, KEY_BYTES);
    cipher_seal(&cipher, keyslot->sealed, KEY_BYTES);
    return 0;
}

int keyslot_make(struct keyslot *keyslot, const char *password, struct cs_error *error)
{
    uint8_t root[KEY_BYTES];

    *keyslot = (struct keyslot){0};
    cs_random(root, sizeof root);

    int result = password ? seal_root(keyslot, root, password, error) : 0;

    OPENSSL_cleanse(root, sizeof root);
    return result;
}

static void derive(struct keys *keys, const uint8_t *root)
{
    hmac(root, "cipher", 6, keys->cipher);
    hmac(root, "id", 2, keys->id);
    hmac(root, "log", 3, keys->log);
    for (size_t i = 0; i < CS_COUNT(keys->gear); i += 4) {
        uint8_t label[] = {'g', 'e', 'a', 'r', (uint8_t)i};
        uint8_t bytes[32];
        struct cs_reader reader = {.at = bytes, .left = sizeof bytes};

        hmac(root, label, sizeof label, bytes);
        for (size_t j = 0; j < 4; j++)
            keys->gear[i + j] = cs_get_u64(&reader);
    }
}

static int open_keyslot(const struct keyslot *keyslot, const char *password, uint8_t *root,
                        struct cs_error *error)
{
    CS_AUTO(keys) outer = {0};
    CS_AUTO(cipher) cipher = {.keys = &outer};

    if (!password) {
        cs_error_set(error, CS_DENIED, 0, "it is encrypted, and no password was given");
        return cs_hint(error, "add --password-file FILE");
    }
    if (stretch(keyslot, password, &outer, error) < 0)
        return -1;
    if (cipher_open(&cipher, keyslot->sealed, sizeof keyslot->sealed, root))
        return 0;
    cs_error_set(error, CS_DENIED, 0, "wrong password");
    return cs_hint(error, "give the password that the archive was created with, or last changed to");
}

int keyslot_change(struct keyslot *keyslot, const char *password, const char *new_password,
                   struct cs_error *error)
{
    uint8_t root[KEY_BYTES];
    int result =
        open_keyslot(keyslot, password, root, error) < 0 ? -1 : seal_root(keyslot, root, new_password, error);

    OPENSSL_cleanse(root, sizeof root);
    return result;
}

int keys_unlock(struct keys *keys, const struct keyslot *keyslot, const char *password,
                struct cs_error *error)
{
    uint8_t root[KEY_BYTES] = {0};

    /* Otherwise whoever can write the volumes could swap in a plain archive, and read what is put next. */
    if (password && !keyslot->cost) {
        cs_error_set(error, CS_INVALID, 0, "a password was given, but it is not encrypted");
        return cs_hint(error, "leave the password out, or create another archive with --password-file");
    }
    if (keyslot->cost && open_keyslot(keyslot, password, root, error) < 0)
        return -1;
    keys->secret = keyslot->cost != 0;
    derive(keys, root);
    OPENSSL_cleanse(root, sizeof root);
    return 0;
}

void keys_clear(struct keys *keys)
{
    OPENSSL_cleanse(keys, sizeof *keys);
}

static void start_mac(struct cipher *cipher)
{
    EVP_MAC *algorithm = EVP_MAC_fetch(NULL, "HMAC", NULL);
    char name[] = "SHA256";
    OSSL_PARAM parameters[] = {OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, name, 0),
                               OSSL_PARAM_construct_end()};

    must(algorithm && (cipher->mac = EVP_MAC_CTX_new(algorithm)) &&
         EVP_MAC_init(cipher->mac, cipher->keys->id, KEY_BYTES, parameters));
    EVP_MAC_free(algorithm);
}

struct digest cipher_id(struct cipher *cipher, const void *bytes, size_t size)
{
    struct digest id;

    if (cipher->keys->secret) {
        if (!cipher->mac)
            start_mac(cipher);
        must(EVP_MAC_init(cipher->mac, NULL, 0, NULL) && EVP_MAC_update(cipher->mac, bytes, size) &&
             EVP_MAC_final(cipher->mac, id.bytes, &(size_t){0}, sizeof id));
        return id;
    }
    if (!cipher->hash)
        must((cipher->hash = EVP_MD_CTX_new()) && EVP_DigestInit_ex2(cipher->hash, EVP_sha256(), NULL));
    must(EVP_DigestInit_ex2(cipher->hash, NULL, NULL) && EVP_DigestUpdate(cipher->hash, bytes, size) &&
         EVP_DigestFinal_ex(cipher->hash, id.bytes, NULL));
    return id;
}

static void run_aes(struct cipher *cipher, bool encrypt, const uint8_t *sealed, size_t size, uint8_t *out)
{
    if (!cipher->aes)
        must((cipher->aes = EVP_CIPHER_CTX_new()) &&
             EVP_CipherInit_ex2(cipher->aes, EVP_aes_256_gcm(), cipher->keys->cipher, NULL, 1, NULL));
    must(EVP_CipherInit_ex2(cipher->aes, NULL, NULL, sealed, encrypt, NULL) &&
         EVP_CipherUpdate(cipher->aes, out, &(int){0}, sealed + NONCE_BYTES, (int)size));
}

void cipher_seal(struct cipher *cipher, uint8_t *sealed, size_t size)
{
    uint8_t *tag = sealed + NONCE_BYTES + size;

    cs_random(sealed, NONCE_BYTES);
    run_aes(cipher, true, sealed, size, sealed + NONCE_BYTES);
    must(EVP_CipherFinal_ex(cipher->aes, tag, &(int){0}) &&
         EVP_CIPHER_CTX_ctrl(cipher->aes, EVP_CTRL_AEAD_GET_TAG, TAG_BYTES, tag));
}

bool cipher_open(struct cipher *cipher, const uint8_t *sealed, size_t size, uint8_t *plain)
{
    uint8_t tag[TAG_BYTES];

    if (size <= SEAL_BYTES)
        return false;
    memcpy(tag, sealed + size - TAG_BYTES, TAG_BYTES);
    run_aes(cipher, false, sealed, size - SEAL_BYTES, plain);
    must(EVP_CIPHER_CTX_ctrl(cipher->aes, EVP_CTRL_AEAD_SET_TAG, TAG_BYTES, tag));
    return EVP_CipherFinal_ex(cipher->aes, tag, &(int){0}) > 0;
}

void cipher_clear(struct cipher *cipher)
{
    EVP_MD_CTX_free(cipher->hash);
    EVP_MAC_CTX_free(cipher->mac);
    EVP_CIPHER_CTX_free(cipher->aes);
    *cipher = (struct cipher){.keys = cipher->keys};
}
