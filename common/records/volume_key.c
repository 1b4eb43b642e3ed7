#include "common/records/volume_key.h"

#include <openssl/hmac.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/config/hexadecimal.h"
#include "common/json/message.h"

static const char *const cipher_names[] = {"aes-256-xts", NULL};

void volume_key_clear(struct volume_key *key)
{
    explicit_bzero(key, sizeof *key);
}

void volume_key_derive(const struct volume_key *key, const char *purpose, uint8_t derived[WRAPPING_KEY_BYTES])
{
    if (!HMAC(EVP_sha256(), key->bytes, sizeof key->bytes, (const uint8_t *)purpose, strlen(purpose), derived,
              NULL))
        abort(); /* OpenSSL is out of memory */
}

static void derive_for_volume(const struct cluster_key *sealer, const struct cs_id *volume,
                              uint8_t derived[WRAPPING_KEY_BYTES])
{
    CS_FREED char *purpose = cs_sprintf("volume key %s", cs_id_text(volume).text);

    cluster_key_derive(sealer, purpose, derived);
}

struct sealed_key volume_key_seal(const struct volume_key *key, const struct cs_id *volume,
                                  const struct cluster_key *sealer)
{
    struct sealed_key sealed = {.sealer = sealer->id};
    uint8_t derived[WRAPPING_KEY_BYTES];

    derive_for_volume(sealer, volume, derived);
    key_wrap(derived, key->bytes, sizeof key->bytes, sealed.bytes);
    explicit_bzero(derived, sizeof derived);
    return sealed;
}

struct sealed_key volume_key_generate(const struct cs_id *volume, const struct cluster_key *sealer)
{
    CS_AUTO(volume_key) key;

    cs_random(&key, sizeof key);
    return volume_key_seal(&key, volume, sealer);
}

int volume_key_unseal(const struct sealed_key *sealed, const struct cs_id *volume,
                      const struct key_ring *ring, struct volume_key *key, struct cs_error *error)
{
    const struct cluster_key *sealer = key_ring_find(ring, &sealed->sealer);
    uint8_t derived[WRAPPING_KEY_BYTES];

    if (!sealer)
        return cs_fail(error, CS_DENIED, "it is encrypted under key %s, which is not in the key file",
                       sealed->sealer.text);
    derive_for_volume(sealer, volume, derived);

    bool opens = key_unwrap(derived, sealed->bytes, key->bytes, sizeof key->bytes);

    explicit_bzero(derived, sizeof derived);
    return opens ? 0 : cs_fail(error, CS_DAMAGED, "its sealed key has been altered");
}

bool sealed_key_equal(const struct sealed_key *a, const struct sealed_key *b)
{
    return key_id_equal(&a->sealer, &b->sealer) && memcmp(a->bytes, b->bytes, sizeof a->bytes) == 0;
}

static json_t *bytes_to_json(const uint8_t *bytes, size_t size)
{
    char digits[2 * SEALED_KEY_BYTES + 1];

    cs_hex_encode(bytes, size, digits);
    return json_string(digits);
}

static void read_bytes(struct cs_fields *fields, const char *name, uint8_t *bytes, size_t size)
{
    char digits[2 * SEALED_KEY_BYTES + 1] = "";

    cs_field_text(fields, name, CS_REQUIRED, digits, sizeof digits);
    if (!cs_hex_decode(digits, bytes, size))
        cs_field_refuse(fields, name, "must be %zu hexadecimal digits", 2 * size);
}

json_t *sealed_key_to_json(const struct sealed_key *sealed)
{
    return json_pack("{s:s, s:s, s:o}", "cipher", cipher_names[0], "sealed_by", sealed->sealer.text,
                     "sealed_key", bytes_to_json(sealed->bytes, sizeof sealed->bytes));
}

int sealed_key_from_json(const json_t *json, void *sealed, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(json, error);
    struct sealed_key *read = sealed;
    struct key_id sealer = {0};

    cs_field_choice(&fields, "cipher", CS_REQUIRED, cipher_names, 0);
    cs_field_text(&fields, "sealed_by", CS_REQUIRED, sealer.text, sizeof sealer.text);
    if (!key_id_parse(sealer.text, &read->sealer))
        cs_field_refuse(&fields, "sealed_by", "must be the id of a key");
    read_bytes(&fields, "sealed_key", read->bytes, sizeof read->bytes);
    return cs_fields_done(&fields);
}

json_t *unsealed_key_to_json(const struct unsealed_key *unsealed)
{
    return json_pack("{s:o, s:o}", "volume", cs_json_id(&unsealed->volume), "key",
                     bytes_to_json(unsealed->key.bytes, sizeof unsealed->key.bytes));
}

int unsealed_key_from_json(const json_t *json, void *unsealed, struct cs_error *error)
{
    struct cs_fields fields = cs_fields_of(json, error);
    struct unsealed_key *read = unsealed;

    cs_field_id(&fields, "volume", CS_REQUIRED, &read->volume);
    read_bytes(&fields, "key", read->key.bytes, sizeof read->key.bytes);
    return cs_fields_done(&fields);
}
