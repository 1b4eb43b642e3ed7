/* POSIX ACLs, as Linux keeps them in extended attributes. Pure. */
#pragma once

#include "clientlib/archive/base/buffer.h"

#define ACCESS_ACL "system.posix_acl_access"
#define DEFAULT_ACL "system.posix_acl_default"

/* What the file's own group may do, from 0 to 7. The mode has the ACL's mask in that place. */
unsigned acl_rights_of_group(struct cs_reader acl);
/* Adds it as "user::rw-,user:1000:r--,...". */
void acl_add_text(struct cs_reader acl, struct buffer *text);
