#include "fixture.h"

#include "registry/owners.h"
#include "registry/sweep.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

struct slot *slots[OWNERS];

void be_reborn(int owner)
{
    slots[owner] = slot_take(owner_enrol(), 1);
}

int fixture_setup(void **state)
{
    (void)state;
    struct problem problem;
    segment_use(memfd_create("registry", MFD_CLOEXEC));
    if (segment_format(registry.fd) != 0 || !segment_attach(&problem))
        return -1;
    for (int owner = 0; owner < OWNERS; owner++)
        be_reborn(owner);
    return 0;
}

int fixture_teardown(void **state)
{
    (void)state;
    int result = close(registry.fd);
    segment_detach();
    return result;
}

struct file_id file_number(int number)
{
    static const struct file_id first = {1, 1};
    static struct file_id second = {2, 1};
    while (bucket_of(second) != bucket_of(first))
        second.inode++;
    return number == 0 ? first : second;
}

struct lock record_lock(int owner, struct range range, enum strength strength)
{
    return (struct lock){
        .file = file_number(0),
        .range = range,
        .owner = slots[owner]->process,
        .traits = {.strength = (uint8_t)strength, .enforcement = ENFORCED_ALWAYS},
    };
}

int take(int owner, const struct lock *lock)
{
    struct query conflicts = {.file = lock->file,
                              .range = lock->range,
                              .owner = lock->owner,
                              .theirs = classes_meeting(lock->traits)};
    struct lock pending_lock;
    struct lock blocker;
    if (!sweep_makes_room(slots[owner]))
        return -ENOLCK;
    int result = lockset_publish(slots[owner], lock, &conflicts, &pending_lock, &blocker);
    return result == 0 && pending_lock.traits.pending
               ? lockset_commit(slots[owner], &pending_lock, lock)
               : result;
}

int give_up(int owner, const struct lock *lock)
{
    struct query entries = lockset_of(lock, lock->range);
    int result = lockset_release(slots[owner], &entries);
    return result < 0 ? result : 0;
}

void let_die(int owner)
{
    fcntl(registry.fd, F_SETLK, &(struct flock){.l_type = F_UNLCK});
    for (int other = 0; other < OWNERS; other++) {
        if (other != owner)
            owner_renew(slots[other]->process);
    }
}
