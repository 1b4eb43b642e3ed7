#include "gateway/cluster/config.h"

#include <ctype.h>
#include <openssl/err.h>
#include <openssl/sha.h>
#include <string.h>

#include "common/base/file.h"
#include "common/base/memory.h"
#include "common/config/pem.h"

#define HOST_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_"

enum {
    CONNECTIONS_USUAL = 1024,
    CONNECTIONS_MAX = 16384,
    IDLE_SECONDS_USUAL = 30,
    PATIENCE_SECONDS_MAX = 50, /* S3's clients give up after 60 */
    HOUR_SECONDS = 60 * 60,
    DAY_SECONDS = 24 * HOUR_SECONDS,
};

/* Whatever precedes the first block, such as a byte-order mark, is left out. */
static int read_pem(const char *file, char *pem, struct cs_error *error)
{
    size_t size = 0;
    CS_FREED char *text = cs_file_read(file, GATEWAY_PEM_SIZE - 1, &size, error);

    if (!text)
        return -1;

    const char *begin = strstr(text, "-----BEGIN ");

    cs_format(pem, GATEWAY_PEM_SIZE, "%s", begin ? begin : "");
    explicit_bzero(text, size);
    return begin ? 0 : cs_fail(error, CS_INVALID, "%s is not in PEM, which is ASCII text", file);
}

static void describe_certificate(X509 *certificate, struct gateway_config *config)
{
    PEM_AUTO(X509_STORE) *trust = pem_trust(config->client.credentials.authorities);
    PEM_AUTO(X509_STORE_CTX) *check = X509_STORE_CTX_new();
    uint8_t *encoded = NULL;
    int size = i2d_X509_PUBKEY(X509_get_X509_PUBKEY(certificate), &encoded);
    uint8_t digest[SHA256_DIGEST_LENGTH];
    struct tm end;

    SHA256(encoded, size > 0 ? (size_t)size : 0, digest);
    OPENSSL_free(encoded);
    EVP_EncodeBlock((uint8_t *)stpcpy(config->address.pin, "sha256//"), digest, sizeof digest);
    config->address.cluster_ca =
        X509_STORE_CTX_init(check, trust, certificate, NULL) && X509_verify_cert(check) == 1;
    config->tls_expiry = ASN1_TIME_to_tm(X509_get0_notAfter(certificate), &end) ? timegm(&end) : 0;
    ERR_clear_error();
}

static int load_certificate(const char *file, struct gateway_config *config, struct cs_error *error)
{
    if (read_pem(file, config->tls_certificate, error) < 0)
        return -1;

    PEM_AUTO(X509) *certificate = pem_certificate(config->tls_certificate);

    if (!certificate)
        return cs_fail(error, CS_INVALID, "%s holds no certificate", file);
    describe_certificate(certificate, config);
    return 0;
}

static int load_key(const char *file, struct gateway_config *config, struct cs_error *error)
{
    if (read_pem(file, config->tls_key, error) < 0 || cs_secret_check_private(file, error) < 0)
        return -1;

    PEM_AUTO(X509) *certificate = pem_certificate(config->tls_certificate);
    PEM_AUTO(EVP_PKEY) *key = pem_key(config->tls_key);

    if (key && X509_check_private_key(certificate, key) == 1)
        return 0;
    ERR_clear_error();
    return cs_fail(error, CS_INVALID, "%s %s", file,
                   key ? "is not the key of the first certificate in \"tls_certificate_file\""
                       : "holds no private key without a passphrase");
}

static void read_tls(struct cs_fields *fields, const char *path, struct gateway_config *config)
{
    char certificate[PATH_MAX] = "";
    char key[PATH_MAX] = "";
    bool tls = json_object_get(fields->object, "tls_certificate_file") ||
               json_object_get(fields->object, "tls_key_file");

    cs_field_bool(fields, "tls", CS_OPTIONAL, &tls);
    cs_config_path(fields, path, "tls_certificate_file", tls ? CS_REQUIRED : CS_OPTIONAL, certificate);
    cs_config_path(fields, path, "tls_key_file", tls ? CS_REQUIRED : CS_OPTIONAL, key);
    if (fields->failed || !tls)
        return;
    if (load_certificate(certificate, config, fields->error) < 0)
        cs_field_blame(fields, "tls_certificate_file");
    else if (load_key(key, config, fields->error) < 0)
        cs_field_blame(fields, "tls_key_file");
}

static void read_domains(struct cs_fields *fields, struct gateway_config *config)
{
    const json_t *list = cs_field_array(fields, "domains", CS_OPTIONAL);

    for (size_t i = 0; i < json_array_size(list) && !fields->failed; i++) {
        const char *name = json_string_value(json_array_get(list, i));

        if (i >= GATEWAY_DOMAINS_MAX || !name || !isalnum((unsigned char)*name) ||
            name[strspn(name, HOST_CHARACTERS)] || !CS_COPY(config->domains[i], name)) {
            cs_field_refuse(fields, "domains", "must list up to %d DNS names", GATEWAY_DOMAINS_MAX);
            return;
        }
        for (char *at = config->domains[config->domain_count++]; *at; at++)
            *at = (char)tolower((unsigned char)*at);
    }
}

static void read_url(struct cs_fields *fields, const char *key, char *url)
{
    cs_field_text(fields, key, CS_OPTIONAL, url, GATEWAY_URL_SIZE);

    const char *host = strncmp(url, "http://", 7) == 0    ? url + 7
                       : strncmp(url, "https://", 8) == 0 ? url + 8
                                                          : "";

    if (!*host || host[strspn(host, HOST_CHARACTERS ":[]")])
        cs_field_refuse(fields, key, "must be http://HOST:PORT or https://HOST:PORT, with no path");
}

static void read_urls(struct cs_fields *fields, struct gateway_config *config)
{
    struct gateway_address *address = &config->address;
    char reachable[CS_ADDRESS_SIZE];
    bool everywhere = strncmp(config->listen, "0.0.0.0:", 8) == 0 || strncmp(config->listen, "[::]:", 5) == 0;

    CS_COPY(reachable, config->listen);
    cs_config_address(fields, "address", everywhere ? CS_REQUIRED : CS_OPTIONAL, reachable);
    cs_format(address->peer_url, sizeof address->peer_url, "%s://%s", *config->tls_key ? "https" : "http",
              reachable);
    CS_COPY(address->url, address->peer_url);
    read_url(fields, "url", address->url);
}

static void read_bounds(struct cs_fields *fields, struct gateway_config *config)
{
    config->connections = CONNECTIONS_USUAL;
    config->idle_seconds = IDLE_SECONDS_USUAL;
    config->patience_seconds = PATIENCE_SECONDS_MAX;
    cs_field_uint(fields, "connections", CS_OPTIONAL, 2, CONNECTIONS_MAX, &config->connections);
    cs_field_uint(fields, "idle_seconds", CS_OPTIONAL, 1, HOUR_SECONDS, &config->idle_seconds);
    cs_field_uint(fields, "patience_seconds", CS_OPTIONAL, 1, PATIENCE_SECONDS_MAX,
                  &config->patience_seconds);
    cs_field_seconds(fields, "restore_batch_seconds", DAY_SECONDS, &config->restore_batch_ms);
    cs_field_seconds(fields, "day_seconds", DAY_SECONDS, &config->day_ms);
    cs_field_u64(fields, "restored_bytes", CS_OPTIONAL, &config->restored_bytes);
}

static void parse(struct cs_fields *fields, const char *path, void *context)
{
    struct gateway_config *config = context;

    cs_field_name(fields, "name", CS_REQUIRED, config->address.name);
    cs_config_address(fields, "listen", CS_REQUIRED, config->listen);
    client_file_read(fields, path, &config->client);
    cs_config_path(fields, path, "flash", CS_REQUIRED, config->flash);
    cs_config_path(fields, path, "access_log", CS_OPTIONAL, config->access_log);
    cs_config_path(fields, path, "pid_file", CS_OPTIONAL, config->pid_file);
    cs_field_name(fields, "region", CS_OPTIONAL, config->address.region);
    if (!*config->address.region)
        CS_COPY(config->address.region, "us-east-1");
    read_bounds(fields, config);
    read_domains(fields, config);
    read_tls(fields, path, config);
    read_urls(fields, config);
}

int gateway_config_load(const char *path, struct gateway_config *config, struct cs_error *error)
{
    memset(config, 0, sizeof *config);
    return cs_config_load(path, parse, config, error);
}
