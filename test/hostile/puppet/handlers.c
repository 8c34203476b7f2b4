/* Commands that run another inside a signal handler, or jump out of one. */
#include "commands.h"
#include "stack.h"

#include "support/older_glibc.h"
#include "support/trial.h"

#include <setjmp.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#define LONGEST_LULL_MICROSECONDS 150
#define FEWEST_STRIKES 50
#define PAINTED_STACK ((size_t)128 * 1024)
#define PAINT 0xa5

static _Thread_local struct errand errand;
static _Thread_local timer_t timer;
static _Thread_local struct dice dice;
static _Thread_local volatile sig_atomic_t strikes, strike_error;

static void make_timer(int signal)
{
    struct sigevent event = {.sigev_notify = SIGEV_THREAD_ID, .sigev_signo = signal};
    event._sigev_un._tid = gettid();
    if (timer_create(CLOCK_MONOTONIC, &event, &timer) != 0)
        give_up("timer_create", strerror(errno));
}

static void set_timer(long microseconds)
{
    timer_settime(timer, 0, &(struct itimerspec){.it_value.tv_nsec = microseconds * 1000}, NULL);
}

static void catch_signal(int signal, void (*handler)(int), int flags)
{
    sigaction(signal, &(struct sigaction){.sa_handler = handler, .sa_flags = flags}, NULL);
}

/* An overflow meets an inaccessible page. */
static unsigned char *use_alternate_stack(size_t size)
{
    size_t page = (size_t)getpagesize();
    unsigned char *memory =
        mmap(NULL, page + size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED || mprotect(memory, page, PROT_NONE) != 0 ||
        sigaltstack(&(stack_t){.ss_sp = memory + page, .ss_size = size}, NULL) != 0)
        give_up("no alternate stack", strerror(errno));
    return memory + page;
}

/* The next signal is due only once this one is done, so the interrupted code gets on too. */
static void strike(int signal)
{
    (void)signal;
    int saved_errno = errno;
    if (errand_run(&errand) < 0)
        strike_error = errno;
    strikes++;
    set_timer(20 + roll(&dice, LONGEST_LULL_MICROSECONDS));
    errno = saved_errno;
}

/* From now on a handler runs the command at random moments; odd streams on a small stack. */
int64_t run_storm(struct call *call)
{
    int64_t stream = number(call->word[1]);
    errand_from(&errand, call, 2);
    dice = trial_dice((uint64_t)stream);
    strikes = strike_error = 0;
    if (stream % 2)
        use_alternate_stack(smallest_signal_stack() + STACK_ALLOWED);
    catch_signal(SIGUSR2, strike, SA_RESTART | SA_ONSTACK);
    make_timer(SIGUSR2);
    set_timer(1);
    return 0;
}

/* Ends the storm. Fails if any of its commands did. */
int64_t run_calm(struct call *call)
{
    (void)call;
    while (strikes < FEWEST_STRIKES)
        usleep(100);
    timer_delete(timer);
    errno = strike_error;
    return strike_error ? -1 : strikes;
}

static _Thread_local sigjmp_buf way_out;

static void jump_out(int signal)
{
    siglongjmp(way_out, signal);
}

/* Repeats the command until SIGALRM's handler jumps out. With no time, the test sends that. */
int64_t run_escape(struct call *call)
{
    errand_from(&errand, call, 2);
    catch_signal(SIGALRM, jump_out, SA_ONSTACK);
    make_timer(SIGALRM);
    if (sigsetjmp(way_out, 1) != 0)
        return timer_delete(timer);
    set_timer((long)number(call->word[1]));
    while (errand_run(&errand) >= 0)
        continue;
    return -1;
}

static _Thread_local uintptr_t handler_frame;

static void run_and_note_frame(int signal)
{
    (void)signal;
    handler_frame = (uintptr_t)__builtin_frame_address(0);
    strike_error = errand_run(&errand) < 0 ? errno : 0;
}

/* From now on SIGUSR2 runs the command. */
int64_t run_on_signal(struct call *call)
{
    errand_from(&errand, call, 1);
    catch_signal(SIGUSR2, run_and_note_frame, SA_RESTART);
    return 0;
}

/* Runs the command in a handler, and answers with the bytes of stack that it took there. */
int64_t run_stack_used(struct call *call)
{
    errand_from(&errand, call, 1);
    const unsigned char *deepest = memset(use_alternate_stack(PAINTED_STACK), PAINT, PAINTED_STACK);
    catch_signal(SIGUSR2, run_and_note_frame, SA_ONSTACK);
    raise(SIGUSR2);
    while (*deepest == PAINT)
        deepest++;
    snprintf(call->text, TEXT_MAX, "%zu", (size_t)(handler_frame - (uintptr_t)deepest));
    errno = strike_error;
    return strike_error ? -1 : 0;
}
