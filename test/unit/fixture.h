/* A registry in memory, in which one process plays several owners. */
#ifndef MANDLOCK_TEST_FIXTURE_H
#define MANDLOCK_TEST_FIXTURE_H

#include "registry/lockset.h"
#include "registry/survey.h"

#define OWNERS 4

extern struct slot *slots[OWNERS];

/* Both fit cmocka, and return 0 on success. */
int fixture_setup(void **state);
int fixture_teardown(void **state);

/* Files 0 and 1 share a bucket, and so a tree. */
struct file_id file_number(int number);

struct lock record_lock(int owner, struct range range, enum strength strength);

/* As a request does it. Both return 0 or a negative errno. */
int take(int owner, const struct lock *lock);
int give_up(int owner, const struct lock *lock);

/* The kernel drops the owner's life lock, as at a death. */
void let_die(int owner);
void be_reborn(int owner);

#endif
