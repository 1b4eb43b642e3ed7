#include "master/api/authorization.h"

#include "common/base/memory.h"
#include "tests/unit/refusal.h"

static const struct caller mailer = {ROLE_SERVICE, "mailer", {"mail"}, .service_count = 1};
static const struct caller both = {ROLE_SERVICE, "both", {"mail", "web"}, .service_count = 2};
static const struct caller admin = {.role = ROLE_ADMIN, .name = FIRST_ADMIN};

static int make_term(void **state)
{
    struct term *term = *state = cs_alloc(1, sizeof *term);

    pthread_mutex_init(&term->lock, NULL);
    term->cluster = cluster_of(1);
    return 0;
}

static int free_term(void **state)
{
    CS_FREED struct term *term = *state;

    cluster_clear(&term->cluster);
    return term->pins ? -1 : 0;
}

/* Checks a request for a new volume, which then ends. */
static int create(struct term *term, const struct caller *caller, const char *volume, const char *service,
                  struct cs_error *error)
{
    CS_AUTO(pin) pin = {0};
    char chosen[CS_NAME_SIZE];

    CS_COPY(chosen, service);
    return authorize_new_volume(&pin, term, caller, volume, chosen, error);
}

static void a_name_does_not_change_hands_while_a_service_asks_about_it(void **state)
{
    struct cs_error error;

    {
        CS_AUTO(pin) pin = {0};

        assert_done(authorize_volume(&pin, *state, &mailer, "v", &error), error);
        assert_int_equal(create(*state, &admin, "v", "web", &error), -1);
        assert_error(&error, CS_UNAVAILABLE, "under way");
        assert_done(create(*state, &admin, "v", "mail", &error), error);
        assert_done(create(*state, &admin, "w", "web", &error), error);
    }
    assert_done(create(*state, &admin, "v", "web", &error), error);
}

static void a_service_waits_for_a_creation_that_is_not_its_own(void **state)
{
    CS_AUTO(pin) creation = {0}, request = {0};
    char nobody[CS_NAME_SIZE] = "";
    struct cs_error error;

    assert_done(authorize_new_volume(&creation, *state, &admin, "v", nobody, &error), error);
    assert_int_equal(authorize_volume(&request, *state, &mailer, "v", &error), -1);
    assert_error(&error, CS_UNAVAILABLE, "under way");
}

static void a_token_for_several_services_must_name_one_of_them(void **state)
{
    struct cs_error error;

    assert_int_equal(create(*state, &both, "v", "", &error), -1);
    assert_error(&error, CS_INVALID, "several services");
    assert_int_equal(create(*state, &both, "v", "webs", &error), -1);
    assert_error(&error, CS_DENIED, "does not reach service webs");
    assert_done(create(*state, &both, "v", "web", &error), error);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(a_name_does_not_change_hands_while_a_service_asks_about_it, make_term,
                                        free_term),
        cmocka_unit_test_setup_teardown(a_service_waits_for_a_creation_that_is_not_its_own, make_term,
                                        free_term),
        cmocka_unit_test_setup_teardown(a_token_for_several_services_must_name_one_of_them, make_term,
                                        free_term),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
