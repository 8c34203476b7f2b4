/* This process's place in the registry. */
#ifndef MANDLOCK_PROCESS_SELF_H
#define MANDLOCK_PROCESS_SELF_H

#include "registry/owners.h"

#ifdef __aarch64__
#define LARGEST_PAGE 65536
#else
#define LARGEST_PAGE 4096
#endif

/* Whole pages, which the kernel zeroes in a child: that catches a fork that no wrapper saw. */
struct self {
    alignas(LARGEST_PAGE) _Atomic uint32_t token; /* OWNER_NONE until enrolled */
    _Atomic uint32_t *_Atomic record_token;       /* differs once others have found it dead */
    _Atomic uint32_t threads;                     /* that have used the registry */
    _Atomic bool took_records;
    _Atomic bool took_descriptions;
    _Atomic bool has_guarded;
    _Atomic bool has_pinned;
    _Atomic pid_t pid;
    _Atomic uint32_t exclusion;
    _Atomic int64_t checked_at;

    /* The one file that AUSAM lets a process lock. The registry says whether it still is. */
    int ausam_fd;
    struct file_id ausam_file;
};

extern INTERNAL struct self self;

/* Opens the registry on a descriptor that is out of the host's way, or sets config.problem. */
void self_open_registry(void);

/* Maps the registry. If it cannot be used, says why and returns false. */
bool self_attach(void);

/* Returns this process's token, enrolling it if need be, or OWNER_NONE. */
COLD uint32_t self_enrol(void);

/* Goes on as the process that held this token before exec. */
void self_adopt(uint32_t token);

void self_forget_parent(void);

/* False once the registry has been deleted: newcomers would not see a lock taken in it. */
bool self_registry_is_shared(void);

/* For a process that only reads and writes: looks, and complains, once a second at most. */
void self_watch_registry(void);

/* Says that the registry is damaged, and returns -ENOLCK. Passes any other result through. */
int self_explain(int result);

/* The library's own descriptor, which the host must find closed. */
static inline bool self_hides(int fd)
{
    return UNLIKELY(fd == PEEK(registry.fd)) && fd >= 0 && segment_is_open_as(fd);
}

/* Moves the library's descriptor off a number that the host wants. */
COLD void self_vacate(int fd);

/*
 * Excludes this process's other threads, for rare and short jobs. Signals are blocked meanwhile,
 * so no handler can re-enter or jump out.
 */
uint64_t self_exclude(void);
void self_admit(uint64_t mask);

#endif
