#include "process/self.h"

#include "process/call.h"
#include "process/config.h"
#include "process/descriptor.h"
#include "process/message.h"
#include "sys/calls.h"

#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>

/* Above the numbers that shells and programs pick, and below the usual limit of 1024. */
#define HIDDEN_DESCRIPTOR 900
#define CHECK_INTERVAL (10 * MILLISECOND)
#define WIPE_ON_FORK 18

struct self self;

static _Atomic bool is_deleted;

uint64_t self_exclude(void)
{
    uint64_t mask = sys_block_signals();
    while (atomic_exchange(&self.exclusion, 1))
        sys_nap(50 * MICROSECOND);
    return mask;
}

void self_admit(uint64_t mask)
{
    atomic_store(&self.exclusion, 0);
    sys_restore_signals(mask);
}

/* A descriptor stays good when the limit comes down again, and the host cannot name it. */
static int copy_past_the_limit(int fd)
{
    uint64_t limits[2] = {0};
    if (SYS(SYS_prlimit64, 0, RLIMIT_NOFILE, NULL, limits) != 0)
        return -EMFILE;
    SYS(SYS_prlimit64, 0, RLIMIT_NOFILE, ((uint64_t[]){limits[1], limits[1]}), NULL);
    int copy = sys_fcntl(fd, F_DUPFD_CLOEXEC, limits[0]);
    SYS(SYS_prlimit64, 0, RLIMIT_NOFILE, limits, NULL);
    return copy;
}

static int copy_out_of_the_way(int fd)
{
    int copy = sys_fcntl(fd, F_DUPFD_CLOEXEC, HIDDEN_DESCRIPTOR);
    if (copy < 0) {
        uint64_t limit = sys_soft_limit(RLIMIT_NOFILE);
        int first = limit < HIDDEN_DESCRIPTOR ? (int)limit : HIDDEN_DESCRIPTOR;
        while (copy < 0 && --first > 2)
            copy = sys_fcntl(fd, F_DUPFD_CLOEXEC, first);
    }
    if (copy < 0)
        copy = copy_past_the_limit(fd);
    if (copy >= 0)
        descriptor_forget(copy);
    return copy;
}

static int open_registry(struct location *location, struct problem *problem)
{
    int fd = location_open(config.settings.registry, location, problem);
    int copy = fd < 0 ? fd : copy_out_of_the_way(fd);
    if (copy < 0)
        return fd;
    sys_close(fd);
    return copy;
}

void self_open_registry(void)
{
    int fd = open_registry(&config.location, &config.problem);
    if (fd >= 0)
        segment_use(fd);
}

static void complain(struct problem problem, const char *consequence)
{
    message_once(TOPIC_REGISTRY, "cannot use the registry in %q: %s%e. %s; run \"mandlock doctor\"",
                 config.location.directory, problem.what, problem.error, consequence);
}

/* After a close by a raw system call. The caller excludes other threads. */
static void recover_descriptor(void)
{
    if (registry.fd < 0 || segment_is_open_as(registry.fd))
        return;
    if (!registry.file) {
        registry.fd = -1;
        self_open_registry();
        return;
    }

    struct location location;
    struct problem problem;
    int fd = open_registry(&location, &problem);
    if (fd >= 0 && segment_is_open_as(fd)) {
        registry.fd = fd;
        if (self.token)
            owner_renew(self.token);
    } else if (fd >= 0) {
        sys_close(fd);
        is_deleted = true;
    }
}

/* The number may be the host's by now, and nothing of ours may be locked there. */
static bool has_descriptor(void)
{
    bool is_open = segment_is_open_as(registry.fd);
    if (!is_open)
        complain((struct problem){"its descriptor was closed, and it cannot be opened again", 0},
                 "Locks and file I/O may fail with ENOLCK");
    return is_open;
}

static bool attach(void)
{
    recover_descriptor();
    if (!registry.file && !config.problem.what)
        segment_attach(&config.problem);
    if (!registry.file)
        complain(config.problem, "Locks fail with ENOLCK and I/O is not checked");
    return registry.file;
}

bool self_attach(void)
{
    uint64_t mask = self_exclude();
    bool attached = attach();
    self_admit(mask);
    return attached;
}

void self_adopt(uint32_t token)
{
    SYS(SYS_madvise, &self, sizeof self, WIPE_ON_FORK);
    self.pid = sys_pid();
    self.record_token = &owner_record(token)->token;
    self.token = token;
}

static void enrol(void)
{
    if (self.token && self.took_records)
        message_once(TOPIC_LOCKS_LOST,
                     "this process's locks are lost: its descriptor of the registry in %q was "
                     "closed, or the registry was overwritten",
                     config.location.directory);
    uint32_t token = has_descriptor() ? owner_enrol() : OWNER_NONE;
    if (!token)
        return;
    /* A second enrolment is a child's, perhaps from a fork that no wrapper saw. */
    static bool has_enrolled;
    if (has_enrolled)
        descriptors_become_shared();
    has_enrolled = true;
    self_adopt(token);
}

uint32_t self_enrol(void)
{
    config_settings();
    if (!registry.file && config.problem.what) {
        attach();
        return OWNER_NONE;
    }

    uint64_t mask = self_exclude();
    bool is_enrolled = attach() && owner_is_current(self.token);
    if (registry.file && !is_enrolled) {
        enrol();
        is_enrolled = owner_is_current(self.token);
    }
    self_admit(mask);
    return is_enrolled ? self.token : OWNER_NONE;
}

void self_forget_parent(void)
{
    memset(&self, 0, offsetof(struct self, ausam_file) + sizeof self.ausam_file);
}

bool self_registry_is_shared(void)
{
    int64_t now = sys_now_coarse();
    if (UNLIKELY(now - PEEK(self.checked_at) >= CHECK_INTERVAL)) {
        POKE(self.checked_at, now);
        struct stat status;
        if (sys_fstat(registry.fd, &status) != 0 || !file_equal(file_of(&status), registry.id)) {
            if (self_attach() && !has_descriptor()) {
                POKE(self.checked_at, 0);
                return false;
            }
        } else if (status.st_nlink == 0) {
            is_deleted = true;
        }
    }
    if (UNLIKELY(PEEK(is_deleted)))
        complain((struct problem){"it was deleted while in use", 0},
                 "Until this program is restarted, its new locks fail with ENOLCK and it does not "
                 "see those of newer programs");
    return !PEEK(is_deleted);
}

void self_watch_registry(void)
{
    if (!PEEK(self.token))
        return;
    int64_t now = sys_now_coarse();
    if (PEEK(self.checked_at) == 0)
        POKE(self.checked_at, now);
    if (now - PEEK(self.checked_at) >= SECOND && !is_vfork_child())
        self_registry_is_shared();
}

int self_explain(int result)
{
    if (result == DAMAGED)
        complain((struct problem){"its file is damaged", 0},
                 "Locks on some files fail with ENOLCK and their I/O is not checked");
    return result == DAMAGED ? -ENOLCK : result;
}

void self_vacate(int fd)
{
    uint64_t mask = self_exclude();
    if (fd == registry.fd) {
        int copy = copy_out_of_the_way(fd);
        bool is_enrolled = self.token && copy >= 0;
        if (is_enrolled)
            owner_begin_bridge(self.token);
        /* With no number free, the old one stays on record so that it is opened again later. */
        if (copy >= 0)
            registry.fd = copy;
        sys_close(fd);
        POKE(self.checked_at, 0);
        if (is_enrolled)
            owner_end_bridge(self.token);
    }
    self_admit(mask);
}
