/* The byte-by-byte model again, against real processes and real calls. */
#include "inspector.h"

#include "registry/owners.h"
#include "support/trial.h"
#include "unit/byte_model.h"

#define MOVES_IN_CI 1000

static const char *const files[MODEL_FILES] = {"data", "other"};
static struct puppet *owners[MODEL_OWNERS];
static const char *settings;

static bool process_allows(const struct move *move)
{
    static const char *const requests[] = {[LOCKS_SHARED] = "fcntl %s F_SETLK F_RDLCK %d %d",
                                           [LOCKS_READ_PERMITTED] = "locking %s LK_NBRLCK %d %d",
                                           [LOCKS_EXCLUSIVE] = "locking %s LK_NBLCK %d %d",
                                           [UNLOCKS] = "lockf %s F_ULOCK %d %d",
                                           [READS] = "pread %s %d %d"};
    struct puppet **owner = &owners[move->owner];
    const char *file = files[move->file];
    if (move->verb == DIES) {
        killed(*owner);
        *owner = puppet_with(settings);
        return true;
    }
    if (move->verb == CLOSES)
        begin(*owner, "close %s", file);
    else if (move->verb == WRITES)
        begin(*owner, "pwrite %s %d %0*d", file, move->start, move->length, 0);
    else
        begin(*owner, requests[move->verb], file, move->start, move->length);
    int error = outcome_of(*owner).error;
    assert_true(error == 0 || error == EAGAIN || error == EACCES);
    return error == 0;
}

static bool is_entry_of(const struct lock *entry, int owner, int file)
{
    struct stat status;
    return owner_record(entry->owner)->pid == owners[owner]->pid &&
           stat(files[file], &status) == 0 && file_equal(entry->file, file_of(&status));
}

static void random_calls_agree_with_the_model(void **state)
{
    settings = text_of("wait=0 log= %s", (const char *)*state);
    inspector_attach();
    make_file(files[1], PLAIN);
    for (int owner = 0; owner < MODEL_OWNERS; owner++)
        owners[owner] = puppet_with(settings);
    play_against_model(&(struct subject){process_allows, is_entry_of}, trial_rounds(MOVES_IN_CI));
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        INSPECTION_WITH(random_calls_agree_with_the_model, "mirror", "kernel=mirror"),
        INSPECTION_WITH(random_calls_agree_with_the_model, "off", "kernel=off"),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
