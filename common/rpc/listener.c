#include "common/rpc/listener.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"

enum {
    BIND_PATIENCE_MS = 1000, /* a killed predecessor holds the port until its last thread has ended */
    BIND_PAUSE_MS = 20,
};

/* Returns the socket, or a negative errno value. */
static int listen_at(const struct addrinfo *candidate)
{
    const int on = 1;
    int fd = socket(candidate->ai_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

    if (fd < 0)
        return -errno;
    if (setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) < 0 ||
        setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) < 0 || /* a handshake is several writes */
        bind(fd, candidate->ai_addr, candidate->ai_addrlen) < 0 || listen(fd, SOMAXCONN) < 0) {
        int number = errno;

        close(fd);
        return -number;
    }
    return fd;
}

static int resolve(const char *address, struct addrinfo **candidates, struct cs_error *error)
{
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    const char *colon = strrchr(address, ':');

    if (!colon)
        return cs_fail(error, CS_INVALID, "cannot listen on %s: it is not host:port", address);

    int bracket = address[0] == '[' && colon[-1] == ']';
    CS_FREED char *host = cs_sprintf("%.*s", (int)(colon - address) - 2 * bracket, address + bracket);
    int result = getaddrinfo(host, colon + 1, &hints, candidates);

    if (result != 0)
        return cs_fail(error, CS_INVALID, "cannot listen on %s: %s", address, gai_strerror(result));
    return 0;
}

int listener_open(const char *address, struct cs_error *error)
{
    int64_t deadline = cs_now_ms() + BIND_PATIENCE_MS;
    struct addrinfo *candidates = NULL;
    int fd;

    if (resolve(address, &candidates, error) < 0)
        return -1;
    while ((fd = listen_at(candidates)) == -EADDRINUSE && cs_now_ms() < deadline)
        cs_sleep_ms(BIND_PAUSE_MS);
    freeaddrinfo(candidates);
    if (fd >= 0)
        return fd;
    cs_error_set(error, fd == -EADDRINUSE ? CS_BUSY : CS_FAILED, -fd, "cannot listen on %s", address);
    return cs_hint(error, "set \"listen\" to a free port on an address of this machine");
}

unsigned listener_affordable(unsigned connections, unsigned descriptors_each)
{
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit) < 0 || limit.rlim_cur / 4 * 3 / descriptors_each >= connections)
        return connections;

    unsigned fewer = (unsigned)(limit.rlim_cur / 4 * 3 / descriptors_each);

    cs_log("the limit on open files allows %u connections instead of %u", fewer, connections);
    return fewer;
}

void listener_name_peer(const struct sockaddr *address, char text[NI_MAXHOST])
{
    socklen_t size = address->sa_family == AF_INET ? sizeof(struct sockaddr_in) : sizeof(struct sockaddr_in6);
    static const char mapped[] = "::ffff:";

    if (getnameinfo(address, size, text, NI_MAXHOST, NULL, 0, NI_NUMERICHOST) != 0)
        *text = '\0';
    text[strcspn(text, "%")] = '\0';
    if (strncmp(text, mapped, strlen(mapped)) == 0 && strchr(text, '.'))
        memmove(text, text + strlen(mapped), strlen(text + strlen(mapped)) + 1);
}
