/* Gives a restored file exactly its entry's owner, extended attributes, mode and time. */
#pragma once

#include "clientlib/archive/format/entry.h"

struct attribute_target {
    int fd; /* or -1 for `name` in `directory`, which is not followed if it is a link */
    int directory;
    const char *name;
    bool has_others; /* it may have ACLs or user attributes that the entry has not */
    void (*on_failure)(void *context, const char *what, int number);
    void *context;
};

/* Only root can give files away. One that stays with another owner does not run with that owner's rights. */
void attributes_apply(const struct attribute_target *target, const struct entry *entry);

/* Whether what is made in this directory inherits an ACL. */
bool attributes_are_inherited(int directory);
/* Lets only its owner in, and has it pass on neither an ACL nor its group. */
void attributes_make_private(int directory, bool has_acls);
