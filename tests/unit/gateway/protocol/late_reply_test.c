#include "tests/unit/unit.h"

#include <semaphore.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "gateway/protocol/documents/xml_writer.h"
#include "gateway/protocol/late_reply.h"

struct job {
    sem_t may_end;
    struct text_buffer body;
};

static void work(void *context)
{
    struct job *job = context;

    sem_wait(&job->may_end);
    text_buffer_add_text(&job->body, XML_DECLARATION "<Done/>");
}

static void blanks_keep_the_client_waiting_for_the_outcome(void **state)
{
    struct job job = {0};
    CS_AUTO(text_buffer) sent = {0};
    char bytes[5];

    (void)state;
    sem_init(&job.may_end, 0, 0);

    struct late_reply *reply = late_reply_start(work, &job, &job.body, 1);

    assert_false(late_reply_await(reply, cs_now_ms() + 5));
    while (sent.size < strlen(XML_DECLARATION) + 3)
        text_buffer_add(&sent, bytes, (size_t)late_reply_read(reply, bytes, sizeof bytes));
    sem_post(&job.may_end);
    assert_true(late_reply_await(reply, cs_now_ms() + 60000));
    for (ssize_t size; (size = late_reply_read(reply, bytes, sizeof bytes)) > 0;)
        text_buffer_add(&sent, bytes, (size_t)size);
    assert_string_equal(sent.bytes, XML_DECLARATION "   <Done/>");
    late_reply_free(reply);
    text_buffer_clear(&job.body);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(blanks_keep_the_client_waiting_for_the_outcome),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
