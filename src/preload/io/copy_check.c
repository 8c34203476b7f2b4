/*
 * cat asks for more bytes than any file has, and a lock past the source's end is not in its way.
 * But the source may grow, and then the copy must not run on into that lock.
 */
#include "preload/io/copy_check.h"

#include "process/offset.h"
#include "sys/calls.h"

#define ATTEMPTS_AT_HOLDING 3
/* What a source of unknown length is taken to have at least: a full pipe. */
#define LIKELY_LENGTH 65536

struct extent {
    uint64_t available; /* of the bytes wanted */
    bool is_exact;      /* by the size in `status` */
    struct stat status;
};

static uint64_t smaller(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

/* Waits for the needed bytes only. The operands' lengths then tell how far the way is clear. */
static int begin(struct copy *copy, uint64_t needed, uint64_t wanted, enum waiting waiting)
{
    for (struct operand *operand = copy->operands; operand <= &copy->operands[TARGET]; operand++) {
        operand->length = smaller(wanted, (uint64_t)(RANGE_MAX - operand->position));
        operand->read_ahead = operand->length - smaller(needed, operand->length);
        operand->waiting = waiting;
    }
    return access_begin(&this_thread, copy->operands, 2);
}

static int64_t start_of(const struct operand *operand)
{
    return operand->placement == AT_OFFSET ? offset_now(operand->fd, &operand->identity)
                                           : operand->position;
}

static void measure(const struct copy *copy, uint64_t wanted, struct extent *extent)
{
    const struct operand *source = &copy->operands[SOURCE];
    int64_t start = source->identity.regular ? start_of(source) : -1;
    struct stat *status = &extent->status;
    extent->is_exact =
        start >= 0 && sys_fstat(source->fd, status) == 0 &&
        (copy->call == COPY_BY_CLONING || size_bounds_read(source->fd, start, status));
    uint64_t rest = !extent->is_exact         ? LIKELY_LENGTH
                    : start < status->st_size ? (uint64_t)(status->st_size - start)
                                              : 0;
    extent->available = smaller(rest, wanted);
}

static bool count_overflows(const struct copy *copy, const struct operand *operand)
{
    int64_t end;
    return __builtin_add_overflow(start_of(operand), copy->length, &end);
}

/* Beside a lock, a call that is wrong in itself must still fail at once. */
static bool will_be_rejected(const struct copy *copy, const struct operand *operand)
{
    bool reads = operand->action == ACTION_READ;
    if (operand->identity.regular)
        return copy->call == (reads ? COPY_BY_SENDFILE : COPY_BY_SPLICE) &&
               count_overflows(copy, operand);
    struct stat status;
    if (sys_fstat(operand->fd, &status) != 0)
        return false;
    uint32_t flags = descriptor_state_of_flags(sys_fcntl(operand->fd, F_GETFL, 0));
    if (flags & FD_PATH_ONLY || !(flags & (reads ? FD_READABLE : FD_WRITABLE)))
        return true;
    if (copy->call == COPY_BY_SPLICE)
        return !S_ISFIFO(status.st_mode) || operand->placement != AT_OFFSET;
    return reads && !S_ISBLK(status.st_mode) && !S_ISCHR(status.st_mode);
}

/* The kernel skips its checks for a count of 0, and rejects an unaligned or overflowing one. */
static bool count_can_be_cut(const struct copy *copy, const struct extent *extent)
{
    for (const struct operand *it = copy->operands; it <= &copy->operands[TARGET]; it++) {
        if (it->identity.regular &&
            (sys_fcntl(it->fd, F_GETFL, 0) & O_DIRECT || count_overflows(copy, it)))
            return false;
    }
    return extent->available > 0;
}

static int begin_and_cut(struct copy *copy, uint64_t needed, uint64_t wanted)
{
    int error = begin(copy, needed, wanted, WAITS_AS_OPENED);
    copy->length = (size_t)smaller(copy->operands[SOURCE].length, copy->operands[TARGET].length);
    return error;
}

/* Keeps the source from growing during the call, so that the count may be left as it is. */
static bool begin_with_end_held(struct copy *copy, const struct extent *extent)
{
    const struct operand *source = &copy->operands[SOURCE];
    copy->source_end = operand_of_resize(-1, extent->status.st_size);
    copy->source_end.action = ACTION_READ;
    copy->source_end.waiting = ONLY_TRIES;
    copy->source_end.identity = source->identity;
    copy->source_end.path = "";
    copy->source_end.status = &extent->status;
    if (access_begin(&this_thread, &copy->source_end, 1) != 0)
        return false;

    struct extent now;
    measure(copy, extent->available + 1, &now);
    if (now.available == extent->available &&
        begin(copy, now.available, now.available, ONLY_TRIES) == 0)
        return true;
    access_end(&copy->source_end, 1, 0);
    return false;
}

static COLD int enter_beside_lock(struct copy *copy, uint64_t wanted)
{
    bool has_count = copy->call != COPY_BY_CLONING;
    if (will_be_rejected(copy, &copy->operands[SOURCE]) ||
        will_be_rejected(copy, &copy->operands[TARGET]))
        return begin(copy, 0, 0, ONLY_TRIES);

    struct extent extent;
    for (int attempt = 0; attempt < ATTEMPTS_AT_HOLDING; attempt++) {
        measure(copy, wanted, &extent);
        if (extent.available == wanted || (!has_count && !extent.is_exact))
            return begin(copy, wanted, wanted, WAITS_AS_OPENED);
        if (has_count && count_can_be_cut(copy, &extent))
            return begin_and_cut(copy, extent.available, wanted);
        if (!extent.is_exact)
            break;
        int error = begin(copy, extent.available, extent.available, WAITS_AS_OPENED);
        if (error)
            return error;
        copy_end(copy, 0);
        if (begin_with_end_held(copy, &extent))
            return 0;
    }
    return has_count ? begin_and_cut(copy, extent.available, extent.available) : -EAGAIN;
}

/* With no lock anywhere in the bytes asked for, the source's size does not matter. */
int copy_enter(struct copy *copy, uint64_t wanted)
{
    copy->length = (size_t)wanted;
    copy->source_end = (struct operand){0};
    return begin(copy, wanted, wanted, ONLY_TRIES) == 0 ? 0 : enter_beside_lock(copy, wanted);
}
