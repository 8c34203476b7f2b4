/*
 * The intercepted calls that a thread has under way. There is more than one when a call has two
 * files, or a signal handler interrupts another. Each has a line of its own in the registry.
 */
#ifndef MANDLOCK_PROCESS_CALL_H
#define MANDLOCK_PROCESS_CALL_H

#include "process/self.h"
#include "registry/lines.h"

#define CALL_DEPTH_LIMIT 8

struct call {
    uintptr_t frame;   /* an address in the wrapper's stack frame; 0 when the slot is free */
    struct line *line; /* NULL in the child of a fork, until call_refresh */
    uint64_t watched;  /* the groups of files that the line is known to watch */

    /* Undoes or completes a half-made change if a jump or a cancellation abandons the call. */
    void (*tidy)(struct call *call);
    int fd;
    struct lock subject;
    struct lock claim;
};

struct thread {
    uint32_t token;                 /* the one that the lines were taken under */
    uint32_t vfork_checks;          /* how many more times to ask whether this is a vfork child */
    _Atomic uint32_t signals;       /* handlers that have run */
    _Atomic uint32_t interruptions; /* those of them without SA_RESTART */
    struct call calls[CALL_DEPTH_LIMIT];
};

extern INTERNAL PER_THREAD struct thread thread;

/* Claims a key for the thread-exit hook, while keys that need no malloc are still to be had. */
void calls_prepare(void);

/*
 * `frame` is the address of an object that lasts as long as the call, below that of any outer one.
 * Returns NULL if the registry cannot be used, or is full; call_failure then tells which.
 */
struct call *call_begin(uintptr_t frame);
void call_end(struct call *call);

/* 0 if there is no registry to consult, -ENOLCK if there is one without room. */
int call_failure(void);

/* Gives the call a line again after a sleep, in which a signal handler may have forked. */
bool call_refresh(struct call *call);

static inline void call_announce(struct call *call, struct file_id file, struct range range,
                                 uint32_t state)
{
    uint32_t bucket = bucket_of(file);
    if (UNLIKELY(!(call->watched & watch_group_bit(bucket)))) {
        line_watch(call->line, bucket);
        /* Leaving it unrecorded keeps a vfork child off the quick path. */
        call->watched |= thread.vfork_checks ? 0 : watch_group_bit(bucket);
    }
    line_announce(call->line, file, range, state);
}

static inline void call_retreat(struct call *call)
{
    if (call->line) {
        line_clear(call->line);
        POKE(call->line->turn, 0);
    }
}

/* Whether an interrupted call of this thread has a change to the file half made. */
bool call_is_inside_a_change_of(const struct call *call, struct file_id file);

/* Guarded transfers and lock calls on the same bytes go one at a time. */
static inline bool state_takes_turns(uint32_t state)
{
    return state & LINE_GUARDED || (state & LINE_ACTION) == ACTION_LOCK;
}

/* Whether this is a signal handler's call, and others may be waiting for the interrupted one. */
bool call_interrupts_a_turn(const struct call *call);

/* Abandons the calls that a jump to this stack pointer leaves. */
void calls_unwind_to(uintptr_t target);

void calls_forget_parent(void);

/* A vfork child runs on its parent's memory, and must leave the parent's state alone. */
void calls_expect_vfork(void);
COLD bool calls_confirm_vfork_child(void);

static inline bool is_vfork_child(void)
{
    return UNLIKELY(thread.vfork_checks) && calls_confirm_vfork_child();
}

#endif
