#include "clientlib/io/iscsi_session.h"

#include <assert.h>
#include <fcntl.h>
#include <iscsi/iscsi.h>
#include <iscsi/scsi-lowlevel.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/records/allow_list.h"

#define CLOSED "the connection was closed"

/* A command that libiscsi holds. */
struct flight {
    struct iscsi_session *session;
    struct exchange *exchange; /* NULL if this one is free */
    struct scsi_task *task;
    struct scsi_iovec data;
};

struct iscsi_session {
    struct iscsi_context *iscsi;
    int lun;
    bool logged_in;
    char failure[256];
    unsigned transfers; /* pending exchanges, but for the probe */
    int64_t progress_ms;
    struct flight flights[COMMANDS_IN_FLIGHT + 1];
};

static void fail(struct iscsi_session *session, const char *why)
{
    if (!session->failure[0])
        cs_format(session->failure, sizeof session->failure, "%.*s", (int)strcspn(why, "\n"), why);
}

static void on_login(struct iscsi_context *iscsi, int status, void *unused, void *context)
{
    struct iscsi_session *session = context;

    (void)unused;
    session->logged_in = status == SCSI_STATUS_GOOD;
    if (!session->logged_in)
        fail(session, iscsi_get_error(iscsi));
}

/* libiscsi's words for a refused connection are its own function names, so the socket is asked first. */
static void note_socket_error(struct iscsi_session *session)
{
    int number = 0;
    socklen_t size = sizeof number;
    char text[128];

    if (getsockopt(iscsi_get_fd(session->iscsi), SOL_SOCKET, SO_ERROR, &number, &size) == 0 && number != 0)
        fail(session, strerror_r(number, text, sizeof text));
}

static void on_connect(struct iscsi_context *iscsi, int status, void *unused, void *context)
{
    (void)unused;
    if (status != SCSI_STATUS_GOOD || iscsi_login_async(iscsi, on_login, context) < 0)
        fail(context, iscsi_get_error(iscsi));
}

static int start(struct iscsi_session *session, const struct volume_access *access,
                 const struct cs_id *initiator)
{
    struct iscsi_context *iscsi = session->iscsi;
    const uint8_t *random = &initiator->bytes[10];

    /* All clients have one name, so that an allow-list can hold it, and 40 random bits tell them apart. */
    iscsi_set_noautoreconnect(iscsi, 1);
    if (iscsi_set_isid_random(iscsi, random[0] << 16 | random[1] << 8 | random[2],
                              random[3] << 8 | random[4]) < 0 ||
        iscsi_set_targetname(iscsi, access->target) < 0 ||
        iscsi_set_session_type(iscsi, ISCSI_SESSION_NORMAL) < 0 ||
        iscsi_set_initiator_username_pwd(iscsi, access->user, access->secret) < 0 ||
        iscsi_connect_async(iscsi, access->portal, on_connect, session) < 0)
        return -1;
    fcntl(iscsi_get_fd(iscsi), F_SETFD, FD_CLOEXEC);
    return 0;
}

struct iscsi_session *iscsi_session_open(const struct volume_access *access, const struct cs_id *initiator)
{
    struct iscsi_session *session = cs_alloc(1, sizeof *session);

    session->lun = (int)access->lun;
    session->iscsi = iscsi_create_context(CS_LIBRARY_INITIATOR);
    if (!session->iscsi)
        fail(session, "libiscsi does not start");
    else if (start(session, access, initiator) < 0)
        fail(session, iscsi_get_error(session->iscsi));
    return session;
}

static void land(struct flight *flight, enum outcome outcome)
{
    if (flight->exchange->operation != OP_MEASURE) {
        flight->session->transfers--;
        flight->session->progress_ms = cs_now_ms();
    }
    flight->exchange->outcome = outcome;
    if (flight->task)
        scsi_free_scsi_task(flight->task);
    *flight = (struct flight){0};
}

void iscsi_session_close(struct iscsi_session *session)
{
    /* A plain close would go on delivering old writes from the socket's buffer, perhaps after newer ones. */
    const struct linger reset = {.l_onoff = 1, .l_linger = 0};

    if (!session)
        return;
    if (session->iscsi) {
        setsockopt(iscsi_get_fd(session->iscsi), SOL_SOCKET, SO_LINGER, &reset, sizeof reset);
        iscsi_destroy_context(session->iscsi);
    }
    for (size_t i = 0; i < CS_COUNT(session->flights); i++)
        if (session->flights[i].exchange)
            land(&session->flights[i], OUTCOME_UNSENT);
    free(session);
}

struct pollfd iscsi_session_poll_request(const struct iscsi_session *session)
{
    if (session->failure[0])
        return (struct pollfd){.fd = -1};
    return (struct pollfd){.fd = iscsi_get_fd(session->iscsi),
                           .events = (short)iscsi_which_events(session->iscsi)};
}

void iscsi_session_service(struct iscsi_session *session, int events)
{
    if (events & POLLERR)
        note_socket_error(session);
    if (!session->failure[0] && iscsi_service(session->iscsi, events) < 0)
        fail(session, CLOSED);
}

bool iscsi_session_logged_in(const struct iscsi_session *session)
{
    return session->logged_in && !session->failure[0];
}

const char *iscsi_session_failure(const struct iscsi_session *session)
{
    return session->failure[0] ? session->failure : NULL;
}

int64_t iscsi_session_stalled_since(const struct iscsi_session *session)
{
    return session->transfers > 0 ? session->progress_ms : 0;
}

static enum outcome refuse(struct exchange *exchange, const char *why)
{
    CS_COPY(exchange->refusal, why);
    return OUTCOME_REFUSED;
}

static enum outcome judge_success(struct exchange *exchange, struct scsi_task *task)
{
    if (exchange->operation == OP_DISCARD)
        return OUTCOME_DONE; /* tgt always reports the list of ranges as left over */
    if (exchange->operation != OP_MEASURE)
        return task->residual_status == SCSI_RESIDUAL_NO_RESIDUAL || task->residual == 0
                   ? OUTCOME_DONE
                   : refuse(exchange, "it moved the wrong number of bytes");

    const struct scsi_readcapacity16 *capacity = scsi_datain_unmarshall(task);

    if (!capacity || capacity->block_length != SECTOR_BYTES ||
        capacity->returned_lba >= INT64_MAX / SECTOR_BYTES)
        return refuse(exchange, "it does not have sectors of 512 bytes");
    exchange->length = (capacity->returned_lba + 1) * SECTOR_BYTES;
    return OUTCOME_DONE;
}

static enum outcome judge_sense(struct exchange *exchange, const struct scsi_sense *sense)
{
    cs_format(exchange->refusal, sizeof exchange->refusal, "SCSI sense key %#x, code %#06x", sense->key,
              (unsigned)sense->ascq);
    switch (sense->key) {
    case SCSI_SENSE_MEDIUM_ERROR:
        return OUTCOME_MEDIUM_ERROR;
    case SCSI_SENSE_UNIT_ATTENTION:
    case SCSI_SENSE_NOT_READY:
    case SCSI_SENSE_COMMAND_ABORTED:
        return OUTCOME_AGAIN;
    case SCSI_SENSE_DATA_PROTECTION:
        return refuse(exchange, "it is read-only for this token");
    default:
        /* A target has no LUN for a moment while it is set up. */
        return sense->ascq == SCSI_SENSE_ASCQ_LOGICAL_UNIT_NOT_SUPPORTED ? OUTCOME_AGAIN : OUTCOME_REFUSED;
    }
}

static void on_answer(struct iscsi_context *iscsi, int status, void *unused, void *context)
{
    struct flight *flight = context;
    struct exchange *exchange = flight->exchange;

    (void)iscsi;
    (void)unused;
    switch (status) {
    case SCSI_STATUS_GOOD:
        land(flight, judge_success(exchange, flight->task));
        break;
    case SCSI_STATUS_CHECK_CONDITION:
        land(flight, judge_sense(exchange, &flight->task->sense));
        break;
    case SCSI_STATUS_BUSY:
    case SCSI_STATUS_TASK_SET_FULL:
    case SCSI_STATUS_TASK_ABORTED:
        CS_COPY(exchange->refusal, "it is busy");
        land(flight, OUTCOME_AGAIN);
        break;
    case SCSI_STATUS_RESERVATION_CONFLICT:
        land(flight, refuse(exchange, "another initiator has reserved it"));
        break;
    default:
        fail(flight->session, CLOSED);
    }
}

static struct scsi_task *queue_command(const struct iscsi_session *session, struct flight *flight)
{
    const struct exchange *exchange = flight->exchange;
    uint64_t sector = exchange->offset / SECTOR_BYTES;
    uint32_t length = (uint32_t)exchange->length;

    switch (exchange->operation) {
    case OP_READ:
        return iscsi_read16_iov_task(session->iscsi, session->lun, sector, length, SECTOR_BYTES, 0, 0, 0, 0,
                                     0, on_answer, flight, &flight->data, 1);
    case OP_WRITE:
        return iscsi_write16_iov_task(session->iscsi, session->lun, sector, NULL, length, SECTOR_BYTES, 0, 0,
                                      0, 0, 0, on_answer, flight, &flight->data, 1);
    case OP_DISCARD:
        return iscsi_unmap_task(session->iscsi, session->lun, 0, 0,
                                &(struct unmap_list){sector, length / SECTOR_BYTES}, 1, on_answer, flight);
    default:
        return iscsi_readcapacity16_task(session->iscsi, session->lun, on_answer, flight);
    }
}

void iscsi_session_send(struct iscsi_session *session, struct exchange *exchange)
{
    size_t at = 0;

    while (at < CS_COUNT(session->flights) && session->flights[at].exchange)
        at++;
    assert(at < CS_COUNT(session->flights));

    struct flight *flight = &session->flights[at];

    *flight = (struct flight){session, exchange, NULL, {exchange->buffer, exchange->length}};
    exchange->outcome = OUTCOME_PENDING;
    if (exchange->operation != OP_MEASURE && session->transfers++ == 0)
        session->progress_ms = cs_now_ms();
    flight->task = queue_command(session, flight);
    if (!flight->task)
        fail(session, iscsi_get_error(session->iscsi));
}
