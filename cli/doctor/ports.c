/* Each address that a daemon listens on must be this machine's, and either free or that daemon's. */
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "cli/doctor/address.h"
#include "cli/doctor/checks.h"
#include "cli/doctor/processes.h"
#include "common/base/memory.h"

enum {
    TCP_LOCAL = 1, /* columns of /proc/net/tcp */
    TCP_STATE = 3,
    TCP_INODE = 9,
};

struct listener {
    const struct role_file *file;
    const char *key;
    const char *address;
    struct socket_address resolved;
};

/* As /proc/net/tcp and tcp6 write it: "0100007F:1F90". */
struct kernel_address {
    char text[40];
};

static struct kernel_address kernel_address_of(const struct socket_address *resolved)
{
    const struct sockaddr_in *four = (const struct sockaddr_in *)&resolved->address;
    const struct sockaddr_in6 *six = (const struct sockaddr_in6 *)&resolved->address;
    const uint32_t *words = six->sin6_addr.s6_addr32;
    struct kernel_address written;

    if (resolved->address.ss_family == AF_INET)
        cs_format(written.text, sizeof written.text, "%08X:%04X", four->sin_addr.s_addr,
                  ntohs(four->sin_port));
    else
        cs_format(written.text, sizeof written.text, "%08X%08X%08X%08X:%04X", words[0], words[1], words[2],
                  words[3], ntohs(six->sin6_port));
    return written;
}

static bool collide(const char *one, const char *other)
{
    const char *port = strchr(one, ':');
    const char *other_port = strchr(other, ':');

    return port && other_port && strcmp(port, other_port) == 0 &&
           (strcmp(one, other) == 0 || one + strspn(one, "0") == port ||
            other + strspn(other, "0") == other_port);
}

static struct process holder_in(const char *table, const struct socket_address *resolved,
                                const char *expected)
{
    FILE *file = fopen(table, "re");
    struct process holder = {0};
    char line[512];

    while (file && !holder.pid && fgets(line, sizeof line, file)) {
        const char *columns[TCP_INODE + 1] = {0};
        char *rest = NULL;

        for (size_t i = 0; i < CS_COUNT(columns); i++)
            columns[i] = strtok_r(i ? NULL : line, " ", &rest);
        if (columns[TCP_INODE] && strcmp(columns[TCP_STATE], "0A") == 0 &&
            collide(columns[TCP_LOCAL], kernel_address_of(resolved).text)) {
            CS_FREED char *target = cs_sprintf("socket:[%s]", columns[TCP_INODE]);

            holder = process_holding(target, (const char *const[]){expected, NULL});
        }
    }
    if (file)
        fclose(file);
    return holder;
}

static void judge_holder(struct report *report, const struct listener *listener, const char *daemon)
{
    bool is_target = strcmp(listener->key, "portal") == 0;
    const char *program = is_target ? "tgtd" : daemon;
    struct process holder = holder_in("/proc/net/tcp", &listener->resolved, program);

    if (!holder.pid)
        holder = holder_in("/proc/net/tcp6", &listener->resolved, program);

    struct process parent = process_of(holder.parent);
    CS_FREED char *action =
        cs_sprintf("stop it, or choose another port for \"%s\" in %s", listener->key, listener->file->path);

    if (!holder.pid)
        report_add(report, RESULT_WARNING, "run this as root to see by which",
                   "%s is in use, by %s or another program", listener->address, program);
    else if (process_is(&holder, "tgtd") && !process_is(&parent, "coldstore-keeper"))
        report_add(report, RESULT_FAULT, "each endpoint runs its own: systemctl disable --now tgt",
                   "%s is taken by a tgtd that no endpoint started (pid %d)", listener->address, holder.pid);
    else if (!process_is(&holder, program))
        report_add(report, RESULT_FAULT, action, "%s is taken by %s (pid %d)", listener->address, holder.name,
                   holder.pid);
    else
        report_pass(report, "%s listens on %s", program, listener->address);
}

/* A socket that is bound like this, and never listens, is in nobody's way. Returns an errno value. */
static int try_binding(const struct socket_address *resolved)
{
    const int on = 1;
    CS_CLOSED int fd = socket(resolved->address.ss_family, SOCK_STREAM | SOCK_CLOEXEC, 0);

    if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) < 0 ||
        bind(fd, (const struct sockaddr *)&resolved->address, resolved->size) < 0)
        return errno;
    return 0;
}

static void check_listener(struct report *report, const struct listener *listener)
{
    CS_FREED char *daemon = cs_sprintf("coldstore-%s", role_names[listener->file->role]);
    CS_FREED char *action =
        cs_sprintf("set \"%s\" in %s to an address of this machine, with a port from 1024", listener->key,
                   listener->file->path);
    int number = try_binding(&listener->resolved);

    if (number == EADDRINUSE)
        judge_holder(report, listener, daemon);
    else if (number)
        report_add(report, RESULT_FAULT, action, "cannot listen on %s: %s", listener->address,
                   strerror(number));
    else
        report_pass(report, "%s is free for %s, which does not listen there now", listener->address, daemon);
}

static bool is_shared(const struct listener *listener)
{
    return json_is_true(json_object_get(listener->file->json, "shared"));
}

static bool check_clash(struct report *report, const struct listener *one, const struct listener *other)
{
    if (!collide(kernel_address_of(&one->resolved).text, kernel_address_of(&other->resolved).text) ||
        (is_shared(one) && is_shared(other)))
        return false;
    report_add(report, RESULT_FAULT, "give each a port of its own",
               "\"%s\" in %s and \"%s\" in %s both take %s", one->key, one->file->path, other->key,
               other->file->path, other->address);
    return true;
}

void check_ports(struct report *report)
{
    static const char *const keys[ROLE_COUNT][2] = {
        {"listen"}, {"listen"}, {"listen", "portal"}, {"listen"}, {"listen"}};
    CS_FREED struct listener *listeners = NULL;
    size_t count = 0;

    report->topic = "ports";
    for (size_t i = 0; i < 2 * report->file_count; i++) {
        struct listener listener = {.file = &report->files[i / 2],
                                    .key = keys[report->files[i / 2].role][i % 2]};
        struct cs_error error;
        bool clashes = false;

        if (!listener.key || !*(listener.address = role_file_text(listener.file, listener.key)))
            continue;
        if (socket_address_resolve(listener.address, &listener.resolved, &error) < 0) {
            report_add_error(report, RESULT_FAULT, &error, "correct the address");
            continue;
        }
        for (size_t j = 0; j < count; j++)
            clashes |= check_clash(report, &listeners[j], &listener);
        if (!clashes)
            check_listener(report, &listener);
        *CS_APPEND(listeners, count) = listener;
    }
}
