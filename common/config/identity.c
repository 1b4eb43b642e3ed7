#include "common/config/identity.h"

#include <string.h>

#include "common/base/log.h"
#include "common/base/memory.h"

void cs_identity_init(struct cs_identity *identity, struct cs_credentials *credentials)
{
    credentials->identity = identity;
    *identity = (struct cs_identity){.credentials = *credentials, .revoked = json_object()};
    pthread_mutex_init(&identity->lock, NULL);
}

void cs_identity_clear(struct cs_identity *identity)
{
    json_decref(identity->revoked);
}

uint64_t cs_identity_credentials(struct cs_identity *identity, struct cs_credentials *credentials)
{
    CS_LOCKED(&identity->lock);

    *credentials = identity->credentials;
    return identity->renewals;
}

struct cs_certificate cs_identity_certificate(struct cs_identity *identity)
{
    CS_LOCKED(&identity->lock);

    return cs_certificate_of_pem(identity->credentials.certificate);
}

/* The two files are replaced one after the other, so a pair that does not match is tried again. */
void cs_identity_reload(struct cs_identity *identity)
{
    struct cs_credentials next;
    struct cs_error flaw = {0};

    cs_identity_credentials(identity, &next);

    int renewed = cs_credentials_reread(&next, &flaw);
    CS_LOCKED(&identity->lock);

    if (renewed < 0 && strcmp(flaw.message, identity->flaw.message) != 0)
        cs_log("keeping the present certificate: %s", flaw.message);
    identity->flaw = flaw;
    if (renewed <= 0)
        return;
    identity->credentials = next;
    identity->renewals++;
    identity->changes++;
    cs_log("using the renewed certificate in %s", next.certificate_file);
}

static uint64_t revoked_before(const json_t *revoked, const char *machine)
{
    json_int_t before = json_integer_value(json_object_get(revoked, machine));

    return before > 0 ? (uint64_t)before : 0;
}

void cs_identity_revoke(struct cs_identity *identity, const json_t *revoked)
{
    CS_LOCKED(&identity->lock);
    json_t *list = (json_t *)revoked;

    for (void *at = json_object_iter(list); at; at = json_object_iter_next(list, at)) {
        const char *machine = json_object_iter_key(at);
        uint64_t before = revoked_before(revoked, machine);

        if (before <= revoked_before(identity->revoked, machine))
            continue;
        json_object_set_new(identity->revoked, machine, json_integer((json_int_t)before));
        identity->changes++;
    }
}

json_t *cs_identity_revocations(struct cs_identity *identity)
{
    CS_LOCKED(&identity->lock);

    return json_deep_copy(identity->revoked);
}

bool cs_identity_refuses(struct cs_identity *identity, const struct cs_certificate *certificate)
{
    if (!identity)
        return false;

    CS_LOCKED(&identity->lock);

    return certificate->issued < revoked_before(identity->revoked, certificate->machine);
}
