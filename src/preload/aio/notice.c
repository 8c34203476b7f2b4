#include "preload/aio/notice.h"

#include "sys/calls.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct list_notice {
    atomic_uint holders;
    struct sigevent event;
};

static void send_signal(const struct sigevent *event)
{
    siginfo_t info;
    memset(&info, 0, sizeof info);
    info.si_signo = event->sigev_signo;
    info.si_code = SI_ASYNCIO;
    info.si_pid = sys_pid();
    info.si_uid = getuid();
    info.si_value = event->sigev_value;
    SYS(SYS_rt_sigqueueinfo, info.si_pid, info.si_signo, &info);
}

static void *call_function(void *copy)
{
    struct sigevent event = *(struct sigevent *)copy;
    free(copy);

    /* This thread inherited a worker's mask, which blocks everything. */
    sigset_t none;
    sigemptyset(&none);
    pthread_sigmask(SIG_SETMASK, &none, NULL);
    event.sigev_notify_function(event.sigev_value);
    return NULL;
}

static void start_function(const struct sigevent *event)
{
    pthread_t thread;
    struct sigevent *copy = malloc(sizeof *copy);
    if (!copy)
        return;
    *copy = *event;
    if (pthread_create(&thread, event->sigev_notify_attributes, call_function, copy) != 0)
        free(copy);
    else if (!event->sigev_notify_attributes)
        pthread_detach(thread);
}

void notice_give(const struct sigevent *event)
{
    /* SIGEV_SIGNAL is 0, so a zeroed request asks for signal 0. */
    if (event->sigev_notify == SIGEV_SIGNAL && event->sigev_signo != 0)
        send_signal(event);
    else if (event->sigev_notify == SIGEV_THREAD)
        start_function(event);
}

struct list_notice *list_notice_new(const struct sigevent *event)
{
    struct list_notice *notice = malloc(sizeof *notice);
    if (notice) {
        atomic_init(&notice->holders, 1);
        notice->event = *event;
    }
    return notice;
}

void list_notice_hold(struct list_notice *notice)
{
    if (notice)
        atomic_fetch_add(&notice->holders, 1);
}

void list_notice_release(struct list_notice *notice)
{
    if (!notice || atomic_fetch_sub(&notice->holders, 1) > 1)
        return;
    notice_give(&notice->event);
    free(notice);
}
