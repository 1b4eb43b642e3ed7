/* The replies of the S3 server that a bucket is mirrored to. An input's first byte chooses what is sent, and
 * each part is a whole HTTP response. libcurl reads them from socket pairs, so no connection is made. The
 * object store is stood in for. */
#include <curl/curl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "gateway/mirror/source_range.h"
#include "gateway/mirror/transfer.h"
#include "gateway/storage/mirroring.h"
#include "tests/fuzz/fuzz.h"

#define MD5 "0123456789abcdef0123456789abcdef"

enum job {
    PREPARE,
    DELETION,
    OBJECT,
    UPLOAD,
    RESUMED_UPLOAD,
    JOBS,
};

enum {
    PART_BYTES = 10,
    RESPONSE_MAX = 32 << 10, /* a socket's buffer holds it */
};

struct server {
    enum job job;
    struct cs_reader responses;
    int socket; /* of the last exchange */
};

/* The functions that are stood in for have no argument to carry it. */
static struct server *server(void)
{
    static struct server server;

    return &server;
}

/* The network */

/* Whatever the server has said, it must not get to add a line to a request. */
static void end_exchange(void)
{
    static const char *const names[] = {"host", "authorization", "x-amz-",     "content-",
                                        "if-",  "accept",        "user-agent", "expect"};
    char request[RESPONSE_MAX] = "";

    if (server()->socket < 0)
        return;
    recv(server()->socket, request, sizeof request - 1, MSG_DONTWAIT);
    close(server()->socket);
    server()->socket = -1;
    for (const char *line = request; (line = strpbrk(line, "\r\n")) && strncmp(line, "\r\n\r\n", 4) != 0;) {
        size_t i = 0;

        must(strncmp(line, "\r\n", 2) == 0 || strlen(request) == sizeof request - 1);
        line += strspn(line, "\r\n");
        while (i < CS_COUNT(names) && strncasecmp(line, names[i], strlen(names[i])) != 0)
            i++;
        must(i < CS_COUNT(names) || strlen(request) == sizeof request - 1);
    }
}

static curl_socket_t open_socket(void *context, curlsocktype purpose, struct curl_sockaddr *address)
{
    CS_AUTO(part) response = {0};
    int ends[2];

    (void)context, (void)purpose, (void)address;
    end_exchange();
    if (!part_next(&server()->responses, &response))
        return CURL_SOCKET_BAD;
    must(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) == 0);
    server()->socket = ends[1];
    must(write(ends[1], response.bytes, cs_min(response.size, RESPONSE_MAX)) >= 0 &&
         shutdown(ends[1], SHUT_WR) == 0);
    return ends[0];
}

/* In place of the C library's, also for libcurl, whose sockets are connected already. */
__attribute__((visibility("default"))) int connect(int fd, __CONST_SOCKADDR_ARG addr, socklen_t len)
{
    (void)fd, (void)addr, (void)len;
    return 0;
}

__typeof__(curl_multi_add_handle) __wrap_curl_multi_add_handle, __real_curl_multi_add_handle;
__typeof__(curl_multi_poll) __wrap_curl_multi_poll;

CURLMcode __wrap_curl_multi_add_handle(CURLM *multi, CURL *easy)
{
    curl_easy_setopt(easy, CURLOPT_OPENSOCKETFUNCTION, open_socket);
    curl_easy_setopt(easy, CURLOPT_FORBID_REUSE, 1L);
    return __real_curl_multi_add_handle(multi, easy);
}

/* All that will come is there. */
CURLMcode __wrap_curl_multi_poll(CURLM *multi, struct curl_waitfd *others, unsigned count, int timeout_ms,
                                 int *ready)
{
    (void)multi, (void)others, (void)count, (void)timeout_ms;
    if (ready)
        *ready = 1;
    return CURLM_OK;
}

/* The store */

__typeof__(mirroring_find) __wrap_mirroring_find;
__typeof__(mirroring_keep_upload) __wrap_mirroring_keep_upload;
__typeof__(object_reader_open) __wrap_object_reader_open;
__typeof__(object_reader_parts) __wrap_object_reader_parts;
__typeof__(object_reader_close) __wrap_object_reader_close;
__typeof__(source_range_read) __wrap_source_range_read;

int __wrap_mirroring_find(struct object_store *store, uint64_t bucket, const char *key,
                          struct backlog_entry *entry, struct object_error *error)
{
    (void)store, (void)bucket, (void)key, (void)error;
    *entry = (struct backlog_entry){.stamp = 1, .upload_stamp = 1};
    CS_COPY(entry->upload_id, server()->job == RESUMED_UPLOAD ? "earlier" : "");
    return 0;
}

int __wrap_mirroring_keep_upload(struct object_store *store, uint64_t bucket,
                                 const struct backlog_entry *entry, struct object_error *error)
{
    (void)store, (void)bucket, (void)error;
    must(*entry->upload_id && strlen(entry->upload_id) < sizeof entry->upload_id);
    return 0;
}

struct object_reader *__wrap_object_reader_open(struct object_store *store, struct object_name name,
                                                struct object_info *info, struct object_error *error)
{
    static const char headers[] = "content-type\0text/plain";
    static const char tags[] = "k\0v";

    (void)store, (void)name;
    *error = (struct object_error){.refusal = REFUSED_NO_KEY};
    if (server()->job == DELETION)
        return NULL;
    *info = (struct object_info){
        .size = (uint64_t)2 * PART_BYTES,
        .etag = MD5,
        .part_count = server()->job == OBJECT ? 0 : 2,
        .attributes = {.headers = {cs_duplicate(headers, sizeof headers, 1), sizeof headers},
                       .tags = {cs_duplicate(tags, sizeof tags, 1), sizeof tags}}};
    return (struct object_reader *)server();
}

const struct part_info *__wrap_object_reader_parts(struct object_reader *reader)
{
    static const struct part_info parts[] = {{.size = PART_BYTES, .etag = MD5},
                                             {.size = PART_BYTES, .etag = MD5}};

    (void)reader;
    return parts;
}

void __wrap_object_reader_close(struct object_reader *reader)
{
    must(!reader || reader == (struct object_reader *)server());
}

ssize_t __wrap_source_range_read(void *source, char *bytes, size_t size)
{
    struct cs_range *left = &((struct source_range *)source)->range;

    size = cs_min(size, left->length);
    left->length -= size;
    memset(bytes, 'x', size);
    return (ssize_t)size;
}

bool fuzz_one(const uint8_t *bytes, size_t size)
{
    static const struct bucket_mirror settings = {"http://127.0.0.1:1/far/prefix", "access", "secret",
                                                  .region = "us-east-1"};
    struct cs_error error = {0};

    if (size == 0)
        return false;
    *server() = (struct server){bytes[0] % JOBS, {bytes + 1, size - 1, false}, -1};

    struct target *target = target_new(&settings, "near", &error);
    int result = server()->job == PREPARE
                     ? target_prepare(target, &(struct bucket_info){.name = "near"}, &error)
                     : transfer_run(&(struct transfer){.target = target, .key = "a key"}, &error);

    end_exchange();
    target_free(target);
    must(result == 0 || (error.code != CS_OK && *error.message));
    return result == 0;
}

/* Seeds */

#define RESPONSE(status, headers, body) "HTTP/1.1 " status " X\r\n" headers "\r\n" body
#define DONE RESPONSE("200", "", "")
#define ABSENT RESPONSE("404", "", "")
#define PRESENT RESPONSE("200", "ETag: \"" MD5 "\"\r\nContent-Type: text/plain\r\n", "")
#define STORED \
    "HTTP/1.1 100 Continue\r\n\r\n" RESPONSE("200", "ETag: \"" MD5 "\"\r\nContent-Length: 0\r\n", "")
#define FAILURE(status, code) \
    RESPONSE(status, "", " <Error><Code>" code "</Code><Message>m</Message></Error>")
#define COMPLETE \
    RESPONSE("200", "", "<CompleteMultipartUploadResult><ETag>e</ETag></CompleteMultipartUploadResult>")
#define LISTED(number, more)                                                                 \
    RESPONSE("200", "",                                                                      \
             "<ListPartsResult><IsTruncated>" more "</IsTruncated><Part><PartNumber>" number \
             "</PartNumber><ETag>\"" MD5 "\"</ETag></Part></ListPartsResult>")

void fuzz_seeds(struct corpus *corpus)
{
    static const struct {
        enum job job;
        const char *responses[6];
    } talks[] = {
        {PREPARE, {DONE, RESPONSE("200", "", "<ListBucketResult/>")}},
        {PREPARE, {RESPONSE("404", "x-amz-bucket-region: eu\r\n", ""), FAILURE("404", "NoSuchBucket"), DONE}},
        {DELETION, {PRESENT, FAILURE("412", "PreconditionFailed"), PRESENT, RESPONSE("204", "", "")}},
        {OBJECT, {ABSENT, FAILURE("501", "NotImplemented"), ABSENT, STORED}},
        {OBJECT,
         {PRESENT,
          RESPONSE("200", "", "<Tagging><TagSet><Tag><Key>k</Key><Value>w</Value></Tag></TagSet></Tagging>"),
          DONE}},
        {UPLOAD,
         {ABSENT, RESPONSE("200", "", "<Result><UploadId>id</UploadId></Result>"), STORED, STORED, COMPLETE}},
        {RESUMED_UPLOAD, {ABSENT, LISTED("1", "true"), LISTED("2", "false"), COMPLETE}},
    };

    for (size_t i = 0; i < CS_COUNT(talks); i++) {
        struct input *seed = corpus_add(corpus);

        input_add_byte(seed, talks[i].job);
        for (const char *const *response = talks[i].responses; *response; response++)
            input_add_part(seed, 0, *response, strlen(*response));
    }
}
