#include "common/config/key_ring.h"

#include <ctype.h>
#include <errno.h>
#include <openssl/hmac.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/file.h"
#include "common/base/id.h"
#include "common/base/memory.h"
#include "common/base/text_file.h"
#include "common/config/hexadecimal.h"

#define VERSION_WORD "coldstore-key"

enum {
    FILE_VERSION = 1,
    FILE_LIMIT = 65536,
    ID_BYTES = 8,
    LINE_SIZE = 128,
};

bool key_id_parse(const char *text, struct key_id *id)
{
    uint8_t bytes[ID_BYTES];

    if (!cs_hex_decode(text, bytes, sizeof bytes))
        return false;
    cs_hex_encode(bytes, sizeof bytes, id->text);
    return true;
}

bool key_id_equal(const struct key_id *a, const struct key_id *b)
{
    return strcmp(a->text, b->text) == 0;
}

void cluster_key_derive(const struct cluster_key *key, const char *purpose,
                        uint8_t derived[CLUSTER_KEY_BYTES])
{
    if (!HMAC(EVP_sha256(), key->bytes, sizeof key->bytes, (const uint8_t *)purpose, strlen(purpose), derived,
              NULL))
        abort(); /* OpenSSL is out of memory or has no SHA-256, and no other key would be safe */
}

static void name_key(struct cluster_key *key)
{
    uint8_t digest[CLUSTER_KEY_BYTES];

    cluster_key_derive(key, "key id", digest);
    cs_hex_encode(digest, ID_BYTES, key->id.text);
}

const struct cluster_key *key_ring_find(const struct key_ring *ring, const struct key_id *id)
{
    for (size_t i = 0; i < ring->count; i++)
        if (key_id_equal(&ring->keys[i].id, id))
            return &ring->keys[i];
    return NULL;
}

int key_ring_add(struct key_ring *ring, struct cs_error *error)
{
    if (ring->count == KEY_RING_MAX) {
        cs_error_set(error, CS_FULL, 0, "the file has %d keys, which is the most", KEY_RING_MAX);
        return cs_hint(error, "remove the lines of those that `coldstore key status` lists as unused");
    }
    memmove(ring->keys + 1, ring->keys, ring->count++ * sizeof *ring->keys);
    cs_random(ring->keys[0].bytes, sizeof ring->keys[0].bytes);
    name_key(&ring->keys[0]);
    return 0;
}

void key_ring_merge(struct key_ring *ring, const struct key_ring *older)
{
    for (size_t i = 0; i < older->count && ring->count < KEY_RING_MAX; i++)
        if (!key_ring_find(ring, &older->keys[i].id))
            ring->keys[ring->count++] = older->keys[i];
}

void key_ring_clear(struct key_ring *ring)
{
    explicit_bzero(ring, sizeof *ring);
}

/* Reading */

/* A line in lower case, without its blanks and its comment. One that is too long is cut short. */
struct bare_line {
    char text[LINE_SIZE];
};

static void bare_line_clear(struct bare_line *line)
{
    explicit_bzero(line, sizeof *line);
}

static void strip(const char *from, const char *end, struct bare_line *line)
{
    size_t length = 0;

    for (; from < end && *from != '#' && length + 1 < sizeof line->text; from++)
        if (!isspace((unsigned char)*from))
            line->text[length++] = (char)(*from ? tolower((unsigned char)*from) : '?');
    line->text[length] = '\0';
}

static int check_version(const char *digits, struct cs_error *error)
{
    if (!*digits || digits[strspn(digits, "0123456789")] || strtoul(digits, NULL, 10) == 0)
        return cs_fail(error, CS_INVALID, VERSION_WORD " must be followed by the file's version");
    if (strtoul(digits, NULL, 10) <= FILE_VERSION)
        return 0;
    cs_error_set(error, CS_UNSUPPORTED, 0, "the key file has version %s, and this program reads up to %d",
                 digits, FILE_VERSION);
    return cs_hint(error, "use a newer coldstore");
}

/* An error never shows the line, which may be most of a key. */
static int take_line(const struct bare_line *line, struct key_ring *ring, struct cs_error *error)
{
    if (!*line->text)
        return 0;
    if (strncmp(line->text, VERSION_WORD, strlen(VERSION_WORD)) == 0)
        return check_version(line->text + strlen(VERSION_WORD), error);
    if (ring->count == KEY_RING_MAX)
        return cs_fail(error, CS_INVALID, "a key file holds %d keys at most", KEY_RING_MAX);

    struct cluster_key *key = &ring->keys[ring->count];

    if (!cs_hex_decode(line->text, key->bytes, sizeof key->bytes)) {
        cs_error_set(error, CS_INVALID, 0, "this line is not a key of %d hexadecimal digits",
                     2 * CLUSTER_KEY_BYTES);
        return cs_hint(error, "check that it is the right file, and compare it with your saved copy");
    }
    name_key(key);
    ring->count += !key_ring_find(ring, &key->id);
    return 0;
}

static int parse(const char *name, const char *text, size_t size, struct key_ring *ring,
                 struct cs_error *error)
{
    const char *end = text + size;

    key_ring_clear(ring);
    for (size_t number = 1; text < end; number++) {
        CS_AUTO(bare_line) line = {0};
        const char *stop = text;

        while (stop < end && *stop != '\n' && *stop != '\r')
            stop++;
        strip(text, stop, &line);
        if (take_line(&line, ring, error) < 0) {
            key_ring_clear(ring);
            return cs_wrap(error, "%s:%zu", name, number);
        }
        text = stop + (stop < end) + (end - stop > 1 && stop[0] == '\r' && stop[1] == '\n');
    }
    if (ring->count > 0)
        return 0;
    cs_error_set(error, CS_INVALID, 0, "%s holds no key", name);
    return cs_hint(error, "check that it is the right file, or put your saved copy there");
}

/* As `head -c 32 /dev/urandom` makes it. */
static bool is_bare_key(const char *bytes, size_t size)
{
    size_t printable = 0;
    size_t zeros = 0;

    for (size_t i = 0; i < size; i++) {
        printable += isprint((unsigned char)bytes[i]) || isspace((unsigned char)bytes[i]);
        zeros += bytes[i] == '\0';
    }
    return size == CLUSTER_KEY_BYTES && printable < size && zeros < size / 4;
}

static bool load_bare_key(const char *path, struct key_ring *ring)
{
    struct stat status;
    size_t size = 0;

    if (stat(path, &status) < 0 || !S_ISREG(status.st_mode) || status.st_size != CLUSTER_KEY_BYTES)
        return false;

    CS_FREED char *bytes = cs_file_read(path, CLUSTER_KEY_BYTES, &size, CS_IGNORED);

    if (!bytes || !is_bare_key(bytes, size))
        return false;
    memcpy(ring->keys[0].bytes, bytes, size);
    explicit_bzero(bytes, size);
    name_key(&ring->keys[0]);
    ring->count = 1;
    return true;
}

int key_ring_load(const char *path, struct key_ring *ring, struct cs_error *error)
{
    size_t size = 0;

    key_ring_clear(ring);
    if (load_bare_key(path, ring))
        return 0;

    CS_FREED char *text = cs_text_file_read(path, FILE_LIMIT, &size, error);

    if (!text)
        return -1;

    int result = parse(path, text, size, ring, error);

    explicit_bzero(text, size);
    return result;
}

/* Writing */

static void encode(const struct key_ring *ring, char *text, size_t room)
{
    cs_format(text, room,
              "# The key of an encrypted coldstore cluster. Keep a copy away from the cluster:\n"
              "# without it nobody can read the cluster's data. The newest key comes first.\n" VERSION_WORD
              " %d\n",
              FILE_VERSION);
    for (size_t i = 0; i < ring->count; i++) {
        CS_AUTO(bare_line) digits = {0};
        size_t used = strlen(text);

        cs_hex_encode(ring->keys[i].bytes, CLUSTER_KEY_BYTES, digits.text);
        cs_format(text + used, room - used, "%s  # key %s\n", digits.text, ring->keys[i].id.text);
    }
}

int key_ring_store(const char *path, const struct key_ring *ring, struct cs_error *error)
{
    char text[(KEY_RING_MAX + 3) * LINE_SIZE];
    CS_FREED char *target = realpath(path, NULL);
    struct stat former;

    encode(ring, text, sizeof text);

    bool has_owner = target && stat(target, &former) == 0 && former.st_uid != geteuid();
    int result = cs_file_replace(target ? target : path, text, strlen(text), 0600, error);

    explicit_bzero(text, sizeof text);
    if (result == 0 && has_owner && chown(target, former.st_uid, former.st_gid) < 0)
        return cs_fail_errno(error, errno, "cannot give %s back to its owner", path);
    return result;
}
