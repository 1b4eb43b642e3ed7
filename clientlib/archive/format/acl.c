#include "clientlib/archive/format/acl.h"

#include <linux/posix_acl.h>

#include "common/base/memory.h"

struct acl_rule {
    unsigned tag;
    unsigned rights;
    uint32_t id;
};

static bool take_rule(struct cs_reader *acl, struct acl_rule *rule)
{
    uint32_t both = cs_get_u32(acl);

    *rule = (struct acl_rule){both & UINT16_MAX, both >> 16 & 7, cs_get_u32(acl)};
    return !acl->failed;
}

unsigned acl_rights_of_group(struct cs_reader acl)
{
    cs_get_u32(&acl); /* the version */
    for (struct acl_rule rule; take_rule(&acl, &rule);)
        if (rule.tag == ACL_GROUP_OBJ)
            return rule.rights;
    return 0;
}

void acl_add_text(struct cs_reader acl, struct buffer *text)
{
    const char *separator = "";

    cs_get_u32(&acl);
    for (struct acl_rule rule; take_rule(&acl, &rule); separator = ",") {
        const char *kind = rule.tag & (ACL_USER_OBJ | ACL_USER)     ? "user"
                           : rule.tag & (ACL_GROUP_OBJ | ACL_GROUP) ? "group"
                           : rule.tag == ACL_MASK                   ? "mask"
                                                                    : "other";
        CS_FREED char *id = rule.tag & (ACL_USER | ACL_GROUP) ? cs_sprintf("%u", rule.id) : cs_strdup("");
        CS_FREED char *line =
            cs_sprintf("%s%s:%s:%c%c%c", separator, kind, id, rule.rights & ACL_READ ? 'r' : '-',
                       rule.rights & ACL_WRITE ? 'w' : '-', rule.rights & ACL_EXECUTE ? 'x' : '-');

        buffer_add(text, line, strlen(line));
    }
}
