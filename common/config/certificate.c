#include "common/config/certificate.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/config/pem.h"
#include "common/json/message.h"

/* Each role is an organizational unit of the subject. */
static const struct role {
    unsigned bit;
    const char *name;
    const char *unit;
} known_roles[] = {{MACHINE_MASTER, "master", "coldstore master"}, {MACHINE_HOST, "host", "coldstore host"}};

static uint64_t seconds_of(const ASN1_TIME *time)
{
    struct tm parts;
    time_t seconds = ASN1_TIME_to_tm(time, &parts) ? timegm(&parts) : 0;

    return seconds > 0 ? (uint64_t)seconds : 0;
}

static void take_part(const X509_NAME_ENTRY *part, struct cs_certificate *certificate)
{
    const ASN1_STRING *data = X509_NAME_ENTRY_get_data(part);
    int kind = OBJ_obj2nid(X509_NAME_ENTRY_get_object(part));
    char text[CS_NAME_SIZE];

    cs_format(text, sizeof text, "%.*s", ASN1_STRING_length(data), (const char *)ASN1_STRING_get0_data(data));
    if (kind == NID_commonName)
        CS_COPY(certificate->machine, text);
    if (kind == NID_dnQualifier)
        certificate->issued = strtoull(text, NULL, 10);
    foreach (const struct role *role, IN_ARRAY(known_roles, CS_COUNT(known_roles)))
        if (kind == NID_organizationalUnitName && strcmp(text, role->unit) == 0)
            certificate->roles |= role->bit;
}

struct cs_certificate cs_certificate_of(const X509 *certificate)
{
    const X509_NAME *subject = X509_get_subject_name(certificate);
    struct cs_certificate read = {.issued = seconds_of(X509_get0_notBefore(certificate)),
                                  .expires = seconds_of(X509_get0_notAfter(certificate))};

    for (int i = 0; i < X509_NAME_entry_count(subject); i++)
        take_part(X509_NAME_get_entry(subject, i), &read);
    return read;
}

struct cs_certificate cs_certificate_of_pem(const char *text)
{
    PEM_AUTO(X509) *certificate = pem_certificate(text);

    return certificate ? cs_certificate_of(certificate) : (struct cs_certificate){0};
}

struct cs_certificate cs_certificate_of_der(const unsigned char *bytes, size_t size)
{
    PEM_AUTO(X509) *certificate = d2i_X509(NULL, &bytes, (long)size);

    return certificate ? cs_certificate_of(certificate) : (struct cs_certificate){0};
}

static bool add_part(X509 *certificate, int kind, const char *text)
{
    return X509_NAME_add_entry_by_NID(X509_get_subject_name(certificate), kind, MBSTRING_UTF8,
                                      (const unsigned char *)text, -1, -1, 0);
}

/* Its validity begins earlier, for machines whose clocks are behind, so that cannot say when it was made. */
bool cs_certificate_mark(X509 *certificate, unsigned roles, uint64_t issued)
{
    CS_FREED char *seconds = cs_sprintf("%" PRIu64, issued);

    foreach (const struct role *role, IN_ARRAY(known_roles, CS_COUNT(known_roles)))
        if ((roles & role->bit) && !add_part(certificate, NID_organizationalUnitName, role->unit))
            return false;
    return add_part(certificate, NID_dnQualifier, seconds);
}

json_t *machine_roles_to_json(unsigned roles)
{
    json_t *names = json_array();

    foreach (const struct role *role, IN_ARRAY(known_roles, CS_COUNT(known_roles)))
        if (roles & role->bit)
            json_array_append_new(names, json_string(role->name));
    return names;
}

json_t *cs_certificate_to_json(const struct cs_certificate *certificate)
{
    return json_pack("{s:o, s:o, s:o, s:o}", "machine", cs_json_text(certificate->machine), "roles",
                     machine_roles_to_json(certificate->roles), "issued", cs_json_u64(certificate->issued),
                     "expires", cs_json_u64(certificate->expires));
}
