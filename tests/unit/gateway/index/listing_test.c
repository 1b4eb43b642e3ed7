/* Pages of random listings, joined, must equal what a plain pass over all versions gives. */
#include "tests/unit/gateway/index/bucket_fixture.h"
#include "tests/unit/support/random.h"

enum {
    CHANGES = 150
};

struct word {
    char text[8];
};

static struct word some_word(struct rng *rng, size_t least, size_t most)
{
    struct word word = {0};

    for (size_t size = least + rng_below(rng, most - least + 1); size-- > 0;)
        word.text[size] = "\1/a\xff"[rng_below(rng, 4)];
    return word;
}

struct model_version {
    struct word key;
    struct version_id id;
    bool is_marker;
    size_t age;
};

static int compare_versions(const void *left, const void *right)
{
    const struct model_version *a = left;
    const struct model_version *b = right;
    int order = strcmp(a->key.text, b->key.text);

    return order ? order : (int)a->age - (int)b->age;
}

static void add_line(struct buffer *lines, const char *key, size_t size, const char *id, bool is_latest)
{
    CS_FREED char *line = cs_sprintf("%.*s %s%s\n", (int)size, key, id, is_latest ? "*" : "");

    buffer_add(lines, line, strlen(line));
}

static void list_model(const struct model_version *versions, const struct listing_request *request,
                       struct buffer *lines)
{
    size_t prefix_size = strlen(request->prefix);
    struct word last_prefix = {0};

    for (size_t i = 0; i < CHANGES; i++) {
        const char *key = versions[i].key.text;
        bool is_latest = i == 0 || strcmp(key, versions[i - 1].key.text) != 0;

        if (strncmp(key, request->prefix, prefix_size) != 0 ||
            (request->kind == LIST_OBJECTS && (!is_latest || versions[i].is_marker)))
            continue;

        const char *found = *request->delimiter ? strstr(key + prefix_size, request->delimiter) : NULL;
        struct word prefix = {0};

        if (!found) {
            add_line(lines, key, strlen(key), versions[i].id.text, is_latest);
            continue;
        }
        memcpy(prefix.text, key, (size_t)(found - key) + strlen(request->delimiter));
        if (strcmp(prefix.text, last_prefix.text) != 0)
            add_line(lines, prefix.text, strlen(prefix.text), "", false);
        last_prefix = prefix;
    }
}

static void list_in_pages(struct transaction *transaction, struct listing_request request,
                          struct buffer *lines)
{
    struct object_error error;
    struct version_id after_id = {0};
    struct word after_key = {0};

    request.after_key = after_key.text;
    request.after_id = request.kind == LIST_VERSIONS ? after_id.text : NULL;
    for (bool goes_on = true; goes_on;) {
        CS_AUTO(listing) page = {0};

        assert_taken(listing_fill(transaction, transaction->bucket.id, &request, &page, &error), error);
        assert_true(page.truncated ? page.count == request.most : page.count <= request.most);
        foreach (const struct listing_entry *entry, IN_ARRAY(page.entries, page.count)) {
            add_line(lines, entry->key, strlen(entry->key), entry->id, entry->is_latest);
            CS_COPY(after_key.text, entry->key);
            CS_COPY(after_id.text, entry->id);
        }
        goes_on = page.truncated;
    }
}

static void pages_join_up_to_the_whole_listing(void **state)
{
    struct transaction *transaction = *state;
    struct model_version versions[CHANGES];
    struct object_error error;
    struct rng rng = {1};

    assert_taken(buckets_set_versioning(transaction, VERSIONING_ENABLED, &error), error);
    for (size_t i = 0; i < CHANGES; i++) {
        versions[i] = (struct model_version){
            .key = some_word(&rng, 1, 4), .is_marker = rng_one_in(&rng, 4), .age = CHANGES - i};
        versions[i].id = add_version(transaction, versions[i].key.text,
                                     (struct version){.is_marker = versions[i].is_marker});
    }
    qsort(versions, CHANGES, sizeof *versions, compare_versions);
    for (size_t round = 0; round < 600; round++) {
        struct word prefix = some_word(&rng, 0, 2);
        struct word delimiter = some_word(&rng, 0, 2);
        struct listing_request request = {.kind = round % 2 ? LIST_VERSIONS : LIST_OBJECTS,
                                          .prefix = prefix.text,
                                          .delimiter = delimiter.text,
                                          .most = 1 + rng_below(&rng, 5)};
        CS_AUTO(buffer) wanted = {0};
        CS_AUTO(buffer) found = {0};

        list_model(versions, &request, &wanted);
        list_in_pages(transaction, request, &found);
        assert_string_equal(buffer_text(&found), buffer_text(&wanted));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {bucket_test(pages_join_up_to_the_whole_listing)};

    scratch_prefer_memory();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
