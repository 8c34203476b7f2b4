#include "process/call.h"

#include "process/config.h"
#include "process/message.h"
#include "registry/sleepers.h"
#include "registry/sweep.h"
#include "sys/calls.h"

#include <pthread.h>
#include <signal.h>

/* More than one, because a signal handler may ask just before the vfork. */
#define VFORK_CHECKS 8
/* A token returns after 2^18 generations; whatever bears it must be gone by then. */
#define GENERATIONS_PER_SWEEP (1U << 16)

PER_THREAD struct thread thread;

static pthread_key_t exit_key;
static _Atomic bool has_exit_key;
static _Atomic pid_t vfork_parent;

static bool lines_are_ours(void)
{
    return thread.token != OWNER_NONE && thread.token == PEEK(self.token) &&
           PEEK(*PEEK(self.record_token)) == thread.token;
}

void call_end(struct call *call)
{
    call->tidy = NULL;
    call_retreat(call);
    HANDLER_FENCE();
    call->frame = 0;
}

static void abandon(struct call *call)
{
    if (call->line && lines_are_ours()) {
        uint64_t change = PEEK(call->line->change);
        if (change & 1) {
            POKE(call->line->change, change + 1);
            atomic_store(&registry.file->header.litter, 1);
        }
        sleeper_remove(call->line);
        if (call->tidy)
            call->tidy(call);
    } else {
        call->line = NULL;
        call->watched = 0;
    }
    call_end(call);
}

/* A handler may run on a stack of its own, above or below the interrupted call's. */
static bool jump_stays_in_handler(uintptr_t target, uintptr_t frame)
{
    stack_t stack = {0};
    SYS(SYS_sigaltstack, NULL, &stack);
    uintptr_t base = (uintptr_t)stack.ss_sp;
    if (stack.ss_flags & SS_ONSTACK && frame - base >= stack.ss_size)
        return target - base < stack.ss_size;
    return target >= (uintptr_t)__builtin_frame_address(0) && target < frame;
}

void calls_unwind_to(uintptr_t target)
{
    for (int depth = CALL_DEPTH_LIMIT - 1; depth >= 0; depth--) {
        struct call *call = &thread.calls[depth];
        if (call->frame && !jump_stays_in_handler(target, call->frame))
            abandon(call);
    }
}

static void end_thread(void *unused)
{
    (void)unused;
    calls_unwind_to(UINTPTR_MAX);
    uint64_t mask = sys_block_signals();
    if (lines_are_ours()) {
        for (int depth = 0; depth < CALL_DEPTH_LIMIT; depth++) {
            if (thread.calls[depth].line)
                line_give_back(thread.calls[depth].line);
        }
        atomic_fetch_sub(&self.threads, 1);
    }
    calls_forget_parent();
    sys_restore_signals(mask);
}

void calls_prepare(void)
{
    static _Atomic bool tried;
    if (!atomic_exchange(&tried, true))
        has_exit_key = pthread_key_create(&exit_key, end_thread) == 0;
}

void calls_forget_parent(void)
{
    thread.token = OWNER_NONE;
    thread.vfork_checks = 0;
    for (int depth = 0; depth < CALL_DEPTH_LIMIT; depth++) {
        thread.calls[depth].line = NULL;
        thread.calls[depth].watched = 0;
        thread.calls[depth].tidy = NULL;
    }
}

static bool join_process(void)
{
    uint32_t token = PEEK(self.token);
    if (!token || !owner_is_current(token))
        token = is_vfork_child() ? OWNER_NONE : self_enrol();
    if (!token)
        return false;

    uint32_t vfork_checks = thread.vfork_checks;
    calls_forget_parent();
    thread.vfork_checks = vfork_checks;
    thread.token = token;
    atomic_fetch_add(&self.threads, 1);
    calls_prepare();
    if (has_exit_key)
        pthread_setspecific(exit_key, &thread);
    return true;
}

static COLD bool take_line(struct call *call)
{
    if (!registry.file && config.problem.what)
        return self_enrol();

    uint64_t mask = sys_block_signals();
    bool is_new = !lines_are_ours();
    bool has_joined = !is_new || join_process();
    if (has_joined && !call->line)
        call->line = line_take(thread.token, (uint32_t)((uintptr_t)&thread >> 8));
    bool has_line = has_joined && call->line;
    if (has_line && is_new && (thread.token >> PROCESS_BITS) % GENERATIONS_PER_SWEEP == 0 &&
        self.threads == 1)
        sweep(call->line);
    sys_restore_signals(mask);
    return has_line;
}

bool call_refresh(struct call *call)
{
    return LIKELY(call->line && lines_are_ours()) || take_line(call);
}

/* A call whose frame lies below the running code was left by setcontext or an exception. */
static COLD void drop_calls_left_behind(uintptr_t frame)
{
    stack_t stack = {0};
    SYS(SYS_sigaltstack, NULL, &stack);
    for (int depth = CALL_DEPTH_LIMIT - 1; depth >= 0 && !(stack.ss_flags & SS_ONSTACK); depth--) {
        if (thread.calls[depth].frame && thread.calls[depth].frame <= frame)
            abandon(&thread.calls[depth]);
    }
}

struct call *call_begin(uintptr_t frame)
{
    for (struct call *call = thread.calls; call < thread.calls + CALL_DEPTH_LIMIT; call++) {
        if (UNLIKELY(call->frame) && call->frame <= frame)
            drop_calls_left_behind(frame);
        if (UNLIKELY(call->frame))
            continue;
        call->frame = frame;
        HANDLER_FENCE();
        if (call_refresh(call))
            return call;
        call->frame = 0;
        break;
    }
    return NULL;
}

int call_failure(void)
{
    if (!registry.file)
        return 0;
    message_once(TOPIC_FULL,
                 "the registry in %q has no room for another process or thread, so its locks and "
                 "file I/O fail with ENOLCK",
                 config.location.directory);
    return -ENOLCK;
}

bool call_is_inside_a_change_of(const struct call *call, struct file_id file)
{
    for (const struct call *outer = thread.calls; outer < call; outer++) {
        if (outer->frame && outer->tidy && file_equal(outer->subject.file, file))
            return true;
    }
    return false;
}

bool call_interrupts_a_turn(const struct call *call)
{
    for (const struct call *outer = thread.calls; outer < call; outer++) {
        /* The two sides of one copy have neighbouring frames, and retreat together. */
        if (outer->frame && outer->frame != call->frame + 1 && outer->line &&
            state_takes_turns(PEEK(outer->line->state)))
            return true;
    }
    return false;
}

void calls_expect_vfork(void)
{
    if (is_vfork_child())
        return;
    /* The child cannot enrol for its parent, but can borrow a line. */
    struct call *call = config_settings() && config.problem.what
                            ? NULL
                            : call_begin((uintptr_t)__builtin_frame_address(0));
    if (call)
        call_end(call);
    vfork_parent = sys_pid();
    thread.vfork_checks = VFORK_CHECKS;
    thread.calls[0].watched = 0;
}

bool calls_confirm_vfork_child(void)
{
    if (sys_pid() != vfork_parent)
        return true;
    thread.vfork_checks -= thread.vfork_checks > 0;
    return false;
}
