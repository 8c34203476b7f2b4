/* Starts the holder and the intruders under the preload, and reports in TAP. */
#include "breach.h"

#include "support/trial.h"

#include <err.h>
#include <fcntl.h>
#include <ftw.h>
#include <getopt.h>
#include <inttypes.h>
#include <limits.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define ROUNDS_IN_CI 20000
#define BOARD_FD 9
#define ROLE_VARIABLE "TEST_BREACH_ROLE"
#define SECONDS_WITHOUT_A_ROUND 30

static const char usage[] =
    "Usage: breach [OPTION...] LIBRARY\n"
    "  --holder-directory DIR, --intruder-directory DIR   two views of one directory\n"
    "  --holder-registry DIR, --intruder-registry DIR     the default is one for both\n"
    "  --rounds N        in place of 20000 times TEST_SCALE\n"
    "  --expect-breach   succeed only if there is one\n"
    "Other settings come from the environment, such as MANDLOCK_KERNEL.\n";

static const char *const cast_names[CAST_COUNT] = {"processes with their own descriptions",
                                                   "processes that share a description", "threads"};

struct party {
    const char *role;
    const char *directory;
    const char *registry;
    pid_t group;
};

static char scratch[PATH_MAX];
static struct party holder = {"holder", scratch, scratch, 0};
static struct party intruders = {"intruders", scratch, scratch, 0};
static const char *library;
static uint64_t rounds;
static bool expects_breach;

static const char *resolved(const char *path)
{
    const char *result = realpath(path, NULL);
    if (!result)
        err(2, "%s", path);
    return result;
}

static void read_options(int argc, char **argv)
{
    static const struct option options[] = {{"holder-directory", required_argument, NULL, 'd'},
                                            {"intruder-directory", required_argument, NULL, 'D'},
                                            {"holder-registry", required_argument, NULL, 'r'},
                                            {"intruder-registry", required_argument, NULL, 'R'},
                                            {"rounds", required_argument, NULL, 'n'},
                                            {"expect-breach", no_argument, NULL, 'b'},
                                            {0}};
    rounds = trial_rounds(ROUNDS_IN_CI);
    int option;
    while ((option = getopt_long(argc, argv, "", options, NULL)) != -1 && option != '?') {
        if (option == 'd' || option == 'D')
            (option == 'd' ? &holder : &intruders)->directory = resolved(optarg);
        if (option == 'r' || option == 'R') {
            mkdir(optarg, 0700);
            (option == 'r' ? &holder : &intruders)->registry = resolved(optarg);
        }
        if (option == 'n')
            rounds = strtoull(optarg, NULL, 10);
        expects_breach |= option == 'b';
    }
    if (option == '?' || optind != argc - 1 || rounds == 0) {
        fputs(usage, stderr);
        exit(2);
    }
    library = resolved(argv[optind]);
}

static struct board *map_board(void)
{
    void *board = mmap(NULL, sizeof(struct board), PROT_READ | PROT_WRITE, MAP_SHARED, BOARD_FD, 0);
    if (board == MAP_FAILED)
        err(2, "mmap");
    return board;
}

static struct board *make_board(enum cast cast)
{
    if (dup2(memfd_create("board", 0), BOARD_FD) < 0 ||
        ftruncate(BOARD_FD, sizeof(struct board)) != 0)
        err(2, "memfd_create");
    struct board *board = map_board();
    board->cast = cast;
    board->rounds_wanted = (rounds + CAST_COUNT - 1) / CAST_COUNT;
    board->ends_at_first_breach = expects_breach;
    pthread_rwlockattr_t shared;
    pthread_rwlockattr_init(&shared);
    pthread_rwlockattr_setpshared(&shared, PTHREAD_PROCESS_SHARED);
    pthread_rwlock_init(&board->offset, &shared);
    return board;
}

static void start(struct party *party)
{
    party->group = fork();
    if (party->group < 0)
        err(2, "fork");
    setpgid(party->group, 0);
    if (party->group > 0)
        return;
    setenv("LD_PRELOAD", library, 1);
    setenv("MANDLOCK_REGISTRY", party->registry, 1);
    setenv(ROLE_VARIABLE, party->role, 1);
    if (chdir(party->directory) == 0)
        execl("/proc/self/exe", "breach", NULL);
    err(2, "%s", party->directory);
}

static void end_parties(int unused)
{
    (void)unused;
    if (holder.group > 0)
        kill(-holder.group, SIGKILL);
    if (intruders.group > 0)
        kill(-intruders.group, SIGKILL);
}

static bool both_finish(const struct board *board)
{
    bool is_well = true;
    uint64_t rounds_seen = 0;
    for (int idle = 0; holder.group || intruders.group; usleep(10000)) {
        int status;
        pid_t ended = waitpid(-1, &status, WNOHANG);
        idle = board->rounds == rounds_seen ? idle + 1 : 0;
        rounds_seen = board->rounds;
        if (is_well && ((ended > 0 && status != 0) || idle > SECONDS_WITHOUT_A_ROUND * 100)) {
            puts(ended > 0 ? "# a process failed" : "# the holder is stuck");
            is_well = false;
            end_parties(0);
        }
        if (ended > 0)
            (ended == holder.group ? &holder : &intruders)->group = 0;
    }
    return is_well;
}

static bool play(enum cast cast)
{
    struct board *board = make_board(cast);
    start(&intruders);
    start(&holder);
    bool is_ok = both_finish(board) && (board->breaches > 0) == expects_breach;
    printf("%s %d - %s: %" PRIu64 " breaches in %" PRIu64 " rounds (%" PRIu64
           " contested) and %" PRIu64 " intruding calls\n",
           is_ok ? "ok" : "not ok", cast + 1, cast_names[cast], board->breaches, board->rounds,
           board->contested_rounds, board->intrusions);
    return is_ok;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

int main(int argc, char **argv)
{
    setlinebuf(stdout);
    const char *role = getenv(ROLE_VARIABLE);
    if (role) {
        (strcmp(role, holder.role) == 0 ? hold : intrude)(map_board());
        return 0;
    }

    read_options(argc, argv);
    const char *parent = getenv("TMPDIR");
    snprintf(scratch, sizeof scratch, "%s/mandlock-breach-XXXXXX",
             resolved(parent && *parent ? parent : "/tmp"));
    if (!mkdtemp(scratch) || chdir(holder.directory) != 0 || close(creat(DATA_FILE, 0666)) != 0)
        err(2, "%s", holder.directory);
    signal(SIGINT, end_parties);
    signal(SIGTERM, end_parties);

    printf("1..%d\n", CAST_COUNT);
    bool is_ok = true;
    for (enum cast cast = 0; cast < CAST_COUNT; cast++)
        is_ok &= play(cast);
    unlink(DATA_FILE);
    nftw(scratch, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
    return !is_ok;
}
