#include "registry/tree.h"

void node_summarise(struct node *node, const struct node *left, const struct node *right)
{
    int64_t reach = node->end;
    uint32_t classes = class_of(traits_unpack(node->traits));
    uint32_t owners = owner_bit(node->owner);
    uint8_t height = 0;
    bool one_owner = true;

    const struct node *children[] = {left, right};
    for (int side = LEFT; side <= RIGHT; side++) {
        const struct node *child = children[side];
        if (!child)
            continue;
        reach = child->reach > reach ? child->reach : reach;
        height = child->height > height ? child->height : height;
        classes |= child->classes;
        owners |= child->owners;
        one_owner &= (child->one_owner != 0) & (child->owner == node->owner);
    }
    node->reach = reach;
    node->classes = classes;
    node->owners = owners;
    node->height = (uint8_t)(height + 1);
    node->one_owner = one_owner;
}

static bool subtree_may_match(const struct node *node, const struct query *query)
{
    if (node->reach < query->range.start)
        return false;
    if (node->one_owner)
        return node->classes & (node->owner == query->owner ? query->mine : query->theirs);
    return node->classes &
           (query->theirs | (node->owners & owner_bit(query->owner) ? query->mine : 0));
}

static bool node_matches(const struct node *node, const struct query *query)
{
    if (node->end < query->range.start)
        return false;
    struct traits traits = traits_unpack(node->traits);
    bool is_mine = node->owner == query->owner;
    return class_of(traits) & (is_mine ? query->mine : query->theirs) &&
           traits.enforcement >= query->enforced &&
           !(is_mine && query->by_tag && node->tag != query->tag) &&
           query->pending != (traits.pending ? GRANTED_ONLY : PENDING_ONLY);
}

static int report(const struct node *node, struct lock *found)
{
    *found = lock_in(node);
    return found->range.start >= 0 && found->range.start <= found->range.end ? 1 : DAMAGED;
}

int tree_search(_Atomic uint64_t *bucket, uint64_t word, const struct query *query,
                struct lock *found)
{
    const struct node *nodes = registry.file->nodes;
    const struct node *postponed[TREE_DEPTH_LIMIT];
    uint32_t used = nodes_used();
    uint32_t steps = 0;
    int depth = 0;

    for (uint32_t index = root_in(word);;) {
        while (index != 0) {
            if (index >= used || ++steps > used ||
                (steps % 256 == 0 && !bucket_is_unchanged(bucket, word)))
                return DAMAGED;
            const struct node *node = &nodes[index];
            if (!subtree_may_match(node, query))
                break;
            int order = compare_files(query->file, node);
            if (order < 0 || (order == 0 && node->start > query->range.end)) {
                index = PEEK(node->child[LEFT]);
            } else if (order > 0 || (query->after && compare_keys(query->after, node) >= 0)) {
                index = PEEK(node->child[RIGHT]);
            } else {
                if (depth == TREE_DEPTH_LIMIT)
                    return DAMAGED;
                postponed[depth++] = node;
                index = PEEK(node->child[LEFT]);
            }
        }
        if (depth == 0)
            return 0;
        const struct node *node = postponed[--depth];
        if (node_matches(node, query))
            return report(node, found);
        index = PEEK(node->child[RIGHT]);
    }
}

int tree_find(const struct query *query, struct lock *found)
{
    _Atomic uint64_t *bucket = bucket_word(query->file);
    for (;;) {
        uint64_t word = atomic_load(bucket);
        struct lock candidate;
        int result = root_in(word) ? tree_search(bucket, word, query, &candidate) : 0;
        if (bucket_is_unchanged(bucket, word)) {
            if (result > 0)
                *found = candidate;
            return result;
        }
    }
}

/* The index of the first node past the key (or at it, if `exact`), 0, or DAMAGED. */
static int descend(uint32_t index, const struct lock *key, bool exact)
{
    uint32_t used = nodes_used();
    uint32_t following = 0;
    for (int depth = 0; index != 0; depth++) {
        if (index >= used || depth == TREE_DEPTH_LIMIT)
            return DAMAGED;
        const struct node *node = &registry.file->nodes[index];
        int order = key ? compare_keys(key, node) : -1;
        if (order == 0 && exact)
            return (int)index;
        if (order < 0 && !exact)
            following = index;
        index = PEEK(node->child[order < 0 ? LEFT : RIGHT]);
    }
    return (int)following;
}

int tree_next(_Atomic uint64_t *bucket, const struct lock *after, struct lock *found)
{
    for (;;) {
        uint64_t word = atomic_load(bucket);
        struct lock candidate;
        int result = descend(root_in(word), after, false);
        if (result > 0)
            result = report(&registry.file->nodes[result], &candidate);
        if (!bucket_is_unchanged(bucket, word))
            continue;
        if (result <= 0)
            return result;
        *found = candidate;
        return bucket_word(found->file) == bucket ? 1 : DAMAGED;
    }
}

int tree_locate(const struct lock *key)
{
    _Atomic uint64_t *bucket = bucket_word(key->file);
    for (;;) {
        uint64_t word = atomic_load(bucket);
        int result = descend(root_in(word), key, true);
        if (bucket_is_unchanged(bucket, word))
            return result;
    }
}
