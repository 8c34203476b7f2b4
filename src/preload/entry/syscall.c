/* syscall(): the same checks as the named calls have, around the very system call that was asked
 * for. */
#include "access/by_path.h"
#include "access/seek.h"
#include "preload/descriptors/close.h"
#include "preload/descriptors/numbers.h"
#include "preload/descriptors/open.h"
#include "preload/io/copy.h"
#include "preload/io/map.h"
#include "preload/io/vector.h"
#include "preload/locks/control.h"
#include "preload/processes/exec.h"
#include "preload/processes/fork.h"
#include "preload/processes/seccomp.h"
#include "preload/wrap.h"
#include "start/load_warning.h"
#include "sys/calls.h"
#include "sys/memory.h"

#include <sched.h>

/* These have one number everywhere, but are missing from older headers. */
enum {
    CLONE3 = 435,
    CLOSE_RANGE = 436,
    OPENAT2 = 437,
    PIDFD_GETFD = 438
};

#define IS_32_BIT (UINTPTR_MAX == UINT32_MAX)

union argument {
    long number;
    void *pointer;
};

struct invocation {
    long number;
    union argument a[6];
};

#define INT(index) ((int)it->a[index].number)
#define LONG(index) (it->a[index].number)
#define SIZE(index) ((size_t)it->a[index].number)
#define POINTER(index) (it->a[index].pointer)

/* A 64-bit value takes two arguments on a 32-bit system. */
static int64_t wide(const struct invocation *it, int index)
{
    if (!IS_32_BIT)
        return it->a[index].number;
    return (int64_t)((uint64_t)(uint32_t)it->a[index + 1].number << 32 |
                     (uint32_t)it->a[index].number);
}

static long perform(const struct invocation *it)
{
    return REAL(syscall)(it->number, it->a[0].number, it->a[1].number, it->a[2].number,
                         it->a[3].number, it->a[4].number, it->a[5].number);
}

static long perform_with(const struct invocation *it, int index, long value)
{
    struct invocation changed = *it;
    changed.a[index].number = value;
    return perform(&changed);
}

static bool describe_access(const struct invocation *it, struct operand *operand)
{
    long number = it->number;
    bool reads = number == SYS_read || number == SYS_pread64 || number == SYS_readv ||
                 number == SYS_preadv || number == SYS_preadv2;
    enum action action = reads ? ACTION_READ : ACTION_WRITE;
    if (number == SYS_read || number == SYS_write)
        *operand = operand_at_offset(INT(0), action, SIZE(2));
    else if (number == SYS_pread64 || number == SYS_pwrite64)
        *operand = operand_at(INT(0), action, SIZE(2), wide(it, 3));
    else if (number == SYS_readv || number == SYS_writev)
        *operand = operand_at_offset(INT(0), action, vector_length(INT(0), POINTER(1), INT(2)));
    else if (number == SYS_preadv || number == SYS_pwritev)
        *operand =
            operand_at(INT(0), action, vector_length(INT(0), POINTER(1), INT(2)), wide(it, 3));
    else if (number == SYS_preadv2 || number == SYS_pwritev2)
        *operand = operand_with_flags(INT(0), action, vector_length(INT(0), POINTER(1), INT(2)),
                                      wide(it, 3), INT(5));
    else if (number == SYS_fallocate)
        *operand = operand_of_allocation(INT(0), INT(1), wide(it, 2), wide(it, 3 + IS_32_BIT));
    else if (number == SYS_ftruncate)
        *operand = operand_of_resize(INT(0), it->a[1].number);
#ifdef SYS_ftruncate64
    else if (number == SYS_ftruncate64)
        *operand = operand_of_resize(INT(0), wide(it, 1));
#endif
    else
        return false;
    return true;
}

static NEVER_INLINE long access_file(const struct invocation *it)
{
    struct operand operand;
    return describe_access(it, &operand) ? CHECKED_ACCESS(operand, perform(it)) : perform(it);
}

static NEVER_INLINE long truncate_file(const struct invocation *it)
{
    struct path_access access;
    int error = path_begin_truncate(&this_thread, &access, POINTER(0),
                                    it->number == SYS_truncate ? it->a[1].number : wide(it, 1));
    if (error)
        return fail(error);
    long result = perform(it);
    path_end(&access, -1);
    return result;
}

static NEVER_INLINE long copy_bytes(const struct invocation *it)
{
    if (it->number == SYS_splice || it->number == SYS_copy_file_range) {
        __typeof__(copy_begin_splice) *enter =
            it->number == SYS_splice ? copy_begin_splice : copy_begin_range;
        return CHECKED_COPY(
            enter(&copy, INT(0), POINTER(1), INT(2), POINTER(3), SIZE(4), (unsigned)INT(5)),
            perform_with(it, 4, (long)copy.length));
    }
    if (it->number == SYS_ioctl)
        return CHECKED_COPY(copy_begin_clone(&copy, INT(0), SIZE(1), POINTER(2)), perform(it));

    const int64_t *position = POINTER(2);
    int64_t widened;
    if (IS_32_BIT && it->number == SYS_sendfile && position &&
        sys_readable(position, sizeof(long))) {
        widened = *(const long *)POINTER(2);
        position = &widened;
    }
    return CHECKED_COPY(copy_begin_sendfile(&copy, INT(0), INT(1), position, SIZE(3)),
                        perform_with(it, 3, (long)copy.length));
}

struct raw_opening {
    struct opening opening;
    long mode;
};

static int attempt_open(struct opening *opening, int flags)
{
    const struct raw_opening *raw = (struct raw_opening *)opening;
    return (int)REAL(syscall)(SYS_openat, opening->directory, opening->path, flags, raw->mode);
}

static long open_file(int directory, const char *path, int flags, long mode)
{
    struct raw_opening raw = {{directory, path, flags, .attempt = attempt_open}, mode};
    return open_checked(&raw.opening);
}

static int raw_openat2(int directory, const char *path, const void *how, size_t size)
{
    return (int)REAL(syscall)(OPENAT2, directory, path, how, size);
}

static int raw_open_by_handle(int mount, void *handle, int flags)
{
    return (int)REAL(syscall)(SYS_open_by_handle_at, mount, handle, flags);
}

static int raw_dup3(int fd, int target, int flags)
{
    return (int)REAL(syscall)(SYS_dup3, fd, target, flags);
}

static int raw_fcntl(int fd, int command, ...)
{
    return (int)REAL(syscall)(SYS_FCNTL, fd, command, NEXT_ARGUMENT(command, long));
}

static int raw_flock(int fd, int operation)
{
    return (int)REAL(syscall)(SYS_flock, fd, operation);
}

// NOLINTBEGIN(performance-no-int-to-ptr): syscall() returns an address as a long

/* The position stays in whatever unit the caller gave. */
static void *raw_mmap(void *address, size_t size, int protection, int flags, int fd,
                      int64_t position)
{
    return (void *)REAL(syscall)(SYS_MMAP, address, size, protection, flags, fd, (long)position);
}

static void *raw_mremap(void *address, size_t old_size, size_t new_size, int flags, ...)
{
    return (void *)REAL(syscall)(SYS_mremap, address, old_size, new_size, flags,
                                 NEXT_ARGUMENT(flags, void *));
}

// NOLINTEND(performance-no-int-to-ptr)

static int raw_munmap(void *address, size_t size)
{
    return (int)REAL(syscall)(SYS_munmap, address, size);
}

static long change_protection(const struct invocation *it)
{
    long result = perform(it);
    memory_protection_changed();
    return result;
}

static NEVER_INLINE long execute(const struct invocation *it, int directory, int path_index)
{
    int index = path_index + 2;
    return EXECUTING(directory, POINTER(path_index), false, POINTER(index),
                     perform_with(it, index, (long)passed));
}

static long copy_process(const struct invocation *it)
{
    long pid = perform(it);
    if (pid == 0)
        fork_begin_child();
    return pid;
}

static uint64_t clone_flags(const struct invocation *it)
{
    const uint64_t *flags = POINTER(0);
    if (it->number != CLONE3)
        return SIZE(0);
    return sys_readable(flags, sizeof *flags) ? *flags : 0;
}

/* A child on another stack, or on this one, cannot return through our frame. */
static bool returns_to_a_copy(const struct invocation *it)
{
    enum {
        FLAGS = 0,
        STACK = 5,
        FIELDS
    };
    const uint64_t *fields = POINTER(0);
    if (it->number != CLONE3)
        return !(INT(0) & (CLONE_VM | CLONE_SETTLS)) && !POINTER(1);
    return sys_readable(fields, FIELDS * sizeof *fields) &&
           !(fields[FLAGS] & (CLONE_VM | CLONE_SETTLS)) && !fields[STACK];
}

static long pass_descriptors(const struct invocation *it)
{
    long result = perform(it);
    if (result >= 0)
        forget_passed_descriptors(POINTER(1));
    return result;
}

#define ANSWER(value) return *result = (long)(value), true

/* The calls that are about memory or the process, and not about a descriptor. */
ALWAYS_INLINE bool intercept_process_call(const struct invocation *it, long *result)
{
    switch (it->number) {
    case SYS_MMAP:
        ANSWER(map_checked(raw_mmap, POINTER(0), SIZE(1), INT(2), INT(3), INT(4), it->a[5].number));
    case SYS_munmap:
        ANSWER(unmap_checked(raw_munmap, POINTER(0), SIZE(1)));
    case SYS_mremap:
        ANSWER(remap_checked(raw_mremap, POINTER(0), SIZE(1), SIZE(2), INT(3), POINTER(4)));
    case SYS_mprotect:
    case SYS_pkey_mprotect:
        ANSWER(change_protection(it));
    case SYS_prctl:
    case SYS_seccomp:
        ANSWER(control_process(it->number, LONG(0), LONG(1), LONG(2), LONG(3), LONG(4)));
    case SYS_io_submit:
        load_warn_of_kernel_aio();
        return false;
    case SYS_io_uring_setup:
        load_warn_of_ring(POINTER(1));
        return false;
    case SYS_execve:
        ANSWER(execute(it, AT_FDCWD, 0));
    case SYS_execveat:
        ANSWER(execute(it, INT(0), 1));
    case SYS_clone:
    case CLONE3:
        fork_prepare_clone(clone_flags(it));
        if (!returns_to_a_copy(it))
            return false;
        ANSWER(copy_process(it));
    default:
        return false;
    }
}

/* Returns false for a call that is none of our business. */
static NEVER_INLINE bool intercept(const struct invocation *it, long *result)
{
    switch (it->number) {
    case SYS_read:
    case SYS_write:
    case SYS_pread64:
    case SYS_pwrite64:
    case SYS_readv:
    case SYS_writev:
    case SYS_preadv:
    case SYS_pwritev:
    case SYS_preadv2:
    case SYS_pwritev2:
    case SYS_fallocate:
    case SYS_ftruncate:
#ifdef SYS_ftruncate64
    case SYS_ftruncate64:
#endif
        ANSWER(access_file(it));
#ifdef SYS_truncate64
    case SYS_truncate64:
#endif
    case SYS_truncate:
        ANSWER(truncate_file(it));
#ifdef SYS_sendfile64
    case SYS_sendfile64:
#endif
    case SYS_sendfile:
    case SYS_splice:
    case SYS_copy_file_range:
        ANSWER(copy_bytes(it));
    case SYS_ioctl:
        if (is_registry_descriptor(INT(0)))
            ANSWER(fail(-EBADF));
        ANSWER(ioctl_is_clone(SIZE(1)) ? copy_bytes(it) : perform(it));
#ifdef SYS__llseek
    case SYS__llseek:
        descriptor_becomes_shared(INT(0));
        return false;
    case SYS_fcntl64:
#endif
    case SYS_fcntl:
        ANSWER(fcntl_checked(INT(0), INT(1), POINTER(2), raw_fcntl, false));
    case SYS_lseek:
        if (is_registry_descriptor(INT(0)))
            ANSWER(fail(-EBADF));
        ANSWER(SEEKING(INT(0), it->a[1].number, INT(2), perform(it)));
    case SYS_flock:
        ANSWER(flock_checked(INT(0), INT(1), raw_flock));
#ifdef SYS_open
    case SYS_open:
        ANSWER(open_file(AT_FDCWD, POINTER(0), INT(1), INT(2)));
    case SYS_creat:
        ANSWER(open_file(AT_FDCWD, POINTER(0), FLAGS_OF_CREAT, INT(1)));
    case SYS_dup2:
        ANSWER(INT(0) == INT(1) ? perform(it) : duplicate_onto(INT(0), INT(1), 0, raw_dup3));
    case SYS_fork:
        descriptors_become_shared();
        ANSWER(copy_process(it));
#endif
    case SYS_openat:
        ANSWER(open_file(INT(0), POINTER(1), INT(2), INT(3)));
    case OPENAT2:
        ANSWER(open_how_checked(raw_openat2, INT(0), POINTER(1), POINTER(2), SIZE(3)));
    case SYS_close:
        ANSWER(close_checked(INT(0), close_by_system_call));
    case CLOSE_RANGE:
        ANSWER(close_range_checked((unsigned)INT(0), (unsigned)INT(1), INT(2)));
    case SYS_dup:
        ANSWER(is_registry_descriptor(INT(0)) ? fail(-EBADF)
                                              : duplicated(INT(0), (int)perform(it)));
    case SYS_dup3:
        ANSWER(duplicate_onto(INT(0), INT(1), INT(2), raw_dup3));
    case SYS_open_by_handle_at:
        ANSWER(open_handle_checked(raw_open_by_handle, INT(0), POINTER(1), INT(2)));
    case SYS_memfd_create:
    case PIDFD_GETFD:
        ANSWER(handed_out((int)perform(it)));
    case SYS_sendmsg:
    case SYS_recvmsg:
        ANSWER(pass_descriptors(it));
    default:
        return intercept_process_call(it, result);
    }
}

/* Apart, so that the wrapper has no local in memory and can end in a jump. */
struct outcome {
    long result;
    bool is_intercepted;
};

static NEVER_INLINE struct outcome try_call(long number, long a, long b, long c, long d, long e,
                                            long f)
{
    struct outcome outcome = {0};
    outcome.is_intercepted =
        intercept(&(struct invocation){number, {{a}, {b}, {c}, {d}, {e}, {f}}}, &outcome.result);
    return outcome;
}

/* Not variadic: on these ABIs the arguments are in the same places either way. */
WRAP(long, syscall, (long number, long a, long b, long c, long d, long e, long f))
{
    struct outcome outcome = try_call(number, a, b, c, d, e, f);
    return outcome.is_intercepted ? outcome.result : REAL(syscall)(number, a, b, c, d, e, f);
}
