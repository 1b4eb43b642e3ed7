/* The files that people edit: descriptions of fabrics and sites, keys, and the configuration of each program.
 * All files are served from memory, so no input can have one of this machine's read. */
#include <errno.h>
#include <sys/stat.h>

#include "cli/s3/credentials.h"
#include "cli/setup/site.h"
#include "cli/up/description.h"
#include "clientlib/client_file.h"
#include "common/base/size.h"
#include "common/config/authority.h"
#include "common/fabric/generate.h"
#include "common/fabric/spread.h"
#include "controller/control/config.h"
#include "endpoint/config.h"
#include "gateway/cluster/config.h"
#include "hw/sim/config.h"
#include "master/config/config.h"
#include "tests/fuzz/json.h"

/* The input's name: one that exists, for those who look first. */
#define INPUT "/dev/null"

#define KEYS \
    "'version': 1, 'ca_file': 'ca.pem', 'certificate_file': 'host.pem', 'key_file': '../dev/host.key'"
#define DAEMON                                                                                      \
    KEYS ", 'cluster': '00000001-0000-4000-8000-000000000000', 'name': 'h1', 'listen': '[::1]:2', " \
         "'pid_file': 'p'"
#define ZOOKEEPER \
    "'secret_file': 'secret', 'zookeeper': {'servers': 'a:1,b:1', 'root': '/c', 'session_timeout_ms': 900}"
#define ADMIN "'admin_token_sha256': '0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef'"

enum parser {
    FABRIC,
    SITE,
    MASTER,
    ENDPOINT,
    CONTROLLER,
    SIMULATOR,
    CLIENT,
    SECRET,
    SIZE,
    CLUSTER,
    KEY_FILE,
    GATEWAY,
    CREDENTIALS,
    PARSERS,
};

struct files {
    const uint8_t *input;
    size_t size;
    struct cs_key_pair authority;
    struct cs_key_pair host;
    char *unit;
};

static char *unit_text(enum fabric_design design, unsigned hosts, unsigned disks)
{
    struct cs_error error;

    return fabric_generate(&(struct fabric_shape){.design = design, .hosts = hosts, .disks = disks}, &error);
}

/* The functions that are stood in for have no argument to carry it. */
static struct files *files(void)
{
    static struct files files;
    struct cs_error error;

    if (!files.unit) {
        struct cs_subject subject = {.name = "h1",
                                     .addresses = (const char *[]){"a", NULL},
                                     .from = time(NULL) - 60,
                                     .until = time(NULL) + 10000000};

        must(authority_create(&(struct cs_id){{1}}, &files.authority, &error) == 0);
        must(authority_issue(&files.authority, &subject, &files.host, &error) == 0);
        files.unit = unit_text(FABRIC_SWITCHED_DISKS, 2, 2);
    }
    return &files;
}

char *__wrap_cs_file_read(const char *path, size_t limit, size_t *size, struct cs_error *error);
char *__wrap_cs_file_read(const char *path, size_t limit, size_t *size, struct cs_error *error)
{
    const char *const others[][2] = {
        {"/dev/ca.pem", files()->authority.certificate},
        {"/dev/host.pem", files()->host.certificate},
        {"/dev/host.key", files()->host.key},
        {"/dev/unit.json", files()->unit},
        {"/dev/secret", "0123456789abcdef\n"},
    };
    const void *bytes = strcmp(path, INPUT) == 0 ? files()->input : NULL;

    *size = files()->size;
    for (size_t i = 0; i < CS_COUNT(others); i++)
        if (strcmp(path, others[i][0]) == 0)
            *size = strlen(bytes = others[i][1]);
    if (bytes && *size <= limit)
        return memcpy(cs_alloc(*size + 1, 1), bytes, *size);
    cs_fail_errno(error, bytes ? EFBIG : ENOENT, "cannot read %s", path);
    return NULL;
}

/* Every file is private. */
int __wrap_stat64(const char *path, void *status);
int __wrap_stat64(const char *path, void *status)
{
    (void)path;
    memset(status, 0, sizeof(struct stat));
    return 0;
}

/* Whatever is taken has to be safe to find ways through. */
static int load_fabric(struct cs_error *error)
{
    CS_AUTO(fabric) fabric = {0};
    CS_AUTO(fabric_spread) spread = {0};
    struct fabric_state state = {0};
    struct fabric_path ways[FABRIC_WAYS_MAX];
    struct fabric_path found;

    if (fabric_load(INPUT, &fabric, error) < 0)
        return -1;
    for (int part = 0; part < fabric.count; part++) {
        size_t count = fabric_is_device(&fabric.parts[part]) ? fabric_ways(&fabric, part, ways) : 0;

        for (size_t i = 0; i < count; i++)
            must(fabric_locate(&fabric, ways[i].host, ways[i].port, &found) && found.hops[0].part == part);
    }
    fabric_set_add(&state.failed, 0);
    fabric_spread(&fabric, &state, &spread);
    return 0;
}

static int load_site(struct cs_error *error)
{
    CS_AUTO(site) site = {0};

    return site_load(INPUT, &site, error);
}

static int load_cluster(struct cs_error *error)
{
    CS_AUTO(description) description = {0};

    return description_load(INPUT, &description, error);
}

static int load_daemon(enum parser parser, struct cs_error *error)
{
    CS_FREED struct master_config *master = cs_alloc(1, sizeof *master);
    CS_AUTO(endpoint_config) endpoint = {0};
    CS_AUTO(controller_config) controller = {0};
    CS_AUTO(sim_config) sim = {0};

    if (parser == MASTER)
        return master_config_load(INPUT, master, error);
    if (parser == ENDPOINT)
        return endpoint_config_load(INPUT, &endpoint, error);
    return parser == CONTROLLER ? controller_config_load(INPUT, &controller, error)
                                : sim_config_load(INPUT, &sim, error);
}

static int load_size(struct cs_error *error)
{
    size_t size;
    CS_FREED char *text = __wrap_cs_file_read(INPUT, SIZE_MAX, &size, error);

    return cs_size_parse(text, &(uint64_t){0}, error);
}

static int load_gateway(struct cs_error *error)
{
    CS_FREED struct gateway_config *config = cs_alloc(1, sizeof *config);

    return gateway_config_load(INPUT, config, error);
}

static int load_credentials(struct cs_error *error)
{
    CS_FREED struct bucket_mirror *mirror = cs_alloc(1, sizeof *mirror);

    if (credentials_read(INPUT, mirror, error) < 0)
        return -1;
    must(*mirror->access_key && *mirror->secret_key && !strstr(mirror->authorities, "PRIVATE KEY-----"));
    return 0;
}

static int load(enum parser parser, struct cs_error *error)
{
    switch (parser) {
    case FABRIC:
        return load_fabric(error);
    case SITE:
        return load_site(error);
    case CLUSTER:
        return load_cluster(error);
    case CLIENT:
        return client_file_load(INPUT, &(struct client_file){0}, error);
    case SECRET:
        return cs_secret_load(INPUT, &(struct cs_secret){0}, error);
    case KEY_FILE:
        return key_ring_load(INPUT, &(struct key_ring){0}, error);
    case GATEWAY:
        return load_gateway(error);
    case CREDENTIALS:
        return load_credentials(error);
    case SIZE:
        return load_size(error);
    default:
        return load_daemon(parser, error);
    }
}

bool fuzz_one(const uint8_t *bytes, size_t size)
{
    struct cs_error error = {0};

    if (size == 0)
        return false;
    files()->input = bytes + 1;
    files()->size = size - 1;
    if (load(bytes[0] % PARSERS, &error) == 0)
        return true;
    must(error.code != CS_OK && *error.message);
    return false;
}

/* Seeds */

/* With ' for ". */
static void add_text(struct corpus *corpus, enum parser parser, const char *text)
{
    struct input *seed = corpus_add(corpus);

    input_add_byte(seed, parser);
    for (; *text; text++)
        input_add_byte(seed, *text == '\'' ? '"' : (uint8_t)*text);
}

static void add_in_utf16(struct corpus *corpus, enum parser parser, const char *text)
{
    struct input *seed = corpus_add(corpus);

    input_add(seed, (uint8_t[]){parser, 0xff, 0xfe}, 3);
    for (; *text; text++)
        input_add(seed, (char[]){*text, 0}, 2);
}

void fuzz_seeds(struct corpus *corpus)
{
    CS_FREED char *hubs = unit_text(FABRIC_SWITCHED_HUBS, 4, 8);
    CS_FREED char *plain = unit_text(FABRIC_SWITCHED_DISKS, 1, 1);

    add_text(corpus, FABRIC, hubs);
    add_text(corpus, FABRIC, files()->unit);
    add_in_utf16(corpus, FABRIC, plain);
    add_text(corpus, SITE,
             "{'version': 1, 'master': {'code': '2+1'}, 'zookeeper': {'root': '/c'}, 'certificate_days': 9, "
             "'ports': {'master': 2000},\n"
             "'machines': [{'name': 'm1', 'address': '192.0.2.1', 'roles': ['master', 'zookeeper'], "
             "'aliases': ['a.example']},\n"
             "{'name': 'h1', 'rack': 'r', 'address': '::1', 'roles': ['endpoint'], 'unit': 'unit.json', "
             "'endpoint': {}}]}");
    add_text(
        corpus, MASTER,
        "{" DAEMON ", " ZOOKEEPER ", " ADMIN
        ", 'portal': 'a:3', 'unit': 'u', 'local_parity': 1, 'code': '4+2', "
        "'max_data': 8, 'low_water': 5, 'retire_ratio': 2, 'adopt_blank': true, 'idle': 1.5, 'standby': 9, "
        "'rebuild': 'staggered', 'alert_hook': ['hook', 'word'], 'alert_timeout': 1}");
    add_text(corpus, ENDPOINT,
             "{" DAEMON ", " ZOOKEEPER
             ", 'masters': ['a:1', 'b:1'], 'rack': 'r', 'portal': 'a:3', 'flash': 'f', "
             "'run': '/r', 'unit': 'unit.json', 'read_cache_mib': 1, 'search': ['d*', '/d']}");
    add_text(corpus, CONTROLLER,
             "{" DAEMON ", 'masters': ['a:1'], 'port': 'p', 'timeout_ms': 1000, 'unit': 'unit.json'}");
    add_text(corpus, SIMULATOR,
             "{" KEYS ", " ADMIN
             ", 'unit': 'unit.json', 'listen': 'a:1', 'images': 'i', 'run': 'r', 'spin_up_ms': 1}");
    add_text(corpus, CLIENT,
             "\xef\xbb\xbf{'version': 1, 'ca_file': 'ca.pem',\r\n'token_file': 'secret', 'masters': ['a:1'], "
             "'host': 'h'}");
    add_text(corpus, SECRET, "\xef\xbb\xbf 0123456789abcdef\r\n");
    add_text(
        corpus, KEY_FILE,
        "# a\r\ncoldstore-key 1\n0123456789abcdef0123456789abcdef 0123456789ABCDEF0123456789ABCDEF # b\n");
    add_in_utf16(corpus, KEY_FILE,
                 "coldstore-key 1\r\n0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef");
    add_text(corpus, GATEWAY,
             "{'version': 1, 'name': 'g1', 'listen': '[::]:2', 'address': 'a:2', 'url': 'https://a:2', "
             "'ca_file': 'ca.pem', 'token_file': 'secret', 'masters': ['a:1'], 'flash': 'f', 'region': 'r', "
             "'domains': ['A.example'], 'connections': 9, 'day_seconds': 0.5, 'restored_bytes': 1, "
             "'tls_certificate_file': 'host.pem', 'tls_key_file': 'host.key'}");
    add_text(corpus, CREDENTIALS,
             "; a\n[other]\nregion = b\n[default]\r\nexport AWS_ACCESS_KEY_ID='a b' # c\nsecret_key = s\n"
             "region=r\nca_bundle=ca.pem\n");
    add_text(corpus, CREDENTIALS,
             "{'access_key': 'a', 'secret_key': 's', 'region': 'r', 'ca_file': 'ca.pem'}");
    add_in_utf16(corpus, CREDENTIALS, "access_key='a'\\''b'\r\nsecret_key=s");
    add_text(corpus, SIZE, "1.5 GiB");
    add_text(
        corpus, CLUSTER,
        "{'version': 1, 'cluster': '00000001-0000-4000-8000-000000000000', 'home': '/c', 'complete': true, "
        "'hosts': 2, 'masters': 1, 'disks': 2, 'local_parity': 2, 'code': '1+1', 'devices': ['/a', '/b'], "
        "'sim': {'spin_up_ms': 1, 'enumeration_ms': 1, 'disk_speed': false}, 'ports': {'sim': 2000}}");
}
