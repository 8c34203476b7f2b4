#include "sys/supervision.h"

#include "sys/calls.h"
#include "sys/compiler.h"

#include <errno.h>

static long marked_call(long number, int fd, int command, long argument, long mark)
{
    long result = SYS(number, fd, command, argument, mark);
    /* Left in its register, the mark would pass for an argument of the host's next inline call. */
#if defined __x86_64__
    __asm__ volatile("xor %%r10d, %%r10d" ::: "r10", "cc", "memory");
#elif defined __aarch64__
    __asm__ volatile("mov x3, xzr" ::: "x3", "memory");
#endif
    return result;
}

uint32_t supervision_ask(int fd, enum question question)
{
    long answer;
    do
        answer = marked_call(SYS_FCNTL, fd, F_GETFD, question, SUPERVISION_QUESTION);
    while (answer == -EINTR);
    return answer > FD_CLOEXEC ? (uint32_t)answer : 0;
}

bool process_is_supervised(void)
{
    enum {
        NOT_ASKED,
        NO,
        YES
    };
    static _Atomic int known;
    if (PEEK(known) == NOT_ASKED)
        POKE(known, supervision_ask(-1, QUESTION_THREAD) ? YES : NO);
    return PEEK(known) == YES;
}

int supervision_own_call(long number, int fd, int command, long argument)
{
    return (int)marked_call(number, fd, command, argument, SUPERVISION_OWN_CALL);
}
