#include "sys/supervision.h"

#include "sys/calls.h"
#include "sys/compiler.h"

#include <errno.h>

uint32_t supervision_ask(int fd, enum question question)
{
    long answer;
    do
        answer = sys_marked_call(SYS_FCNTL, fd, F_GETFD, question, MARK_QUESTION);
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
