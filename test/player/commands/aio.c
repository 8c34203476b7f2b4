/* POSIX AIO on the current descriptor. Requests are numbered from 0 in the order of making. */
#include "command.h"

#include <aio.h>
#include <errno.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#define REQUESTS_MAX 8
#define NOTICE_VALUE 42

/* On a 64-bit system the two types are one layout. */
static union request {
    struct aiocb plain;
    struct aiocb64 large;
} requests[REQUESTS_MAX];

static char buffers[REQUESTS_MAX][BUFFER_SIZE];
static int made;
static int listed;
static int priority;
static struct sigevent notice = {.sigev_notify = SIGEV_NONE};
static sem_t notices;

static union request *prepare(int opcode, int64_t start, int64_t length)
{
    memcpy(buffers[made], buffer, sizeof buffer);
    requests[made].plain = (struct aiocb){.aio_fildes = current(),
                                          .aio_lio_opcode = opcode,
                                          .aio_reqprio = priority,
                                          .aio_buf = buffers[made],
                                          .aio_nbytes = (size_t)length,
                                          .aio_offset = start,
                                          .aio_sigevent = notice};
    return &requests[made++];
}

/* NAME START LENGTH */
#define PREPARED(opcode) prepare(opcode, number(1), number(2))
CALL(aio_read, aio_read, aio_read(&PREPARED(LIO_READ)->plain))
CALL(aio_read, aio_read64, aio_read64(&PREPARED(LIO_READ)->large))
CALL(aio_write, aio_write, aio_write(&PREPARED(LIO_WRITE)->plain))
CALL(aio_write, aio_write64, aio_write64(&PREPARED(LIO_WRITE)->large))

/* NAME OPERATION */
CALL(aio_fsync, aio_fsync, aio_fsync((int)number(1), &prepare(LIO_NOP, 0, 0)->plain))
CALL(aio_fsync, aio_fsync64, aio_fsync64((int)number(1), &prepare(LIO_NOP, 0, 0)->large))

/* These gather requests for lio_listio. */
CALL(other, list_read, (PREPARED(LIO_READ), listed++, 0))
CALL(other, list_write, (PREPARED(LIO_WRITE), listed++, 0))
CALL(other, list_nothing, (PREPARED(LIO_NOP), listed++, 0))

/* Lists begin with a null entry, which the calls must skip. */
static void *list_of(int first, int count)
{
    static void *list[REQUESTS_MAX + 1];
    for (int i = 0; i < count; i++)
        list[i + 1] = &requests[first + i];
    return list;
}

/* NAME MODE */
#define GATHERED (int)number(1), list_of(made - listed, listed), listed + 1, &notice
CALL(lio_listio, lio_listio, lio_listio(GATHERED))
CALL(lio_listio, lio_listio64, lio_listio64(GATHERED))

/* NAME FIRST COUNT [MILLISECONDS] */
#define WATCHED                                                                                    \
    list_of((int)number(1), (int)number(2)), (int)number(2) + 1,                                   \
        *word(3) ? &(struct timespec){number(3) / 1000, number(3) % 1000 * 1000000} : NULL
CALL(aio_suspend, aio_suspend, aio_suspend(WATCHED))
CALL(aio_suspend, aio_suspend64, aio_suspend64(WATCHED))

static int64_t cancelled(int result)
{
    static const char *const names[] = {[AIO_CANCELED] = "AIO_CANCELED",
                                        [AIO_NOTCANCELED] = "AIO_NOTCANCELED",
                                        [AIO_ALLDONE] = "AIO_ALLDONE"};
    return result < 0 ? -1 : say("%s", names[result]);
}

/* NAME [REQUEST] */
#define CHOSEN(member) current(), *word(1) ? &requests[number(1)].member : NULL
CALL(aio_cancel, aio_cancel, cancelled(aio_cancel(CHOSEN(plain))))
CALL(aio_cancel, aio_cancel64, cancelled(aio_cancel64(CHOSEN(large))))

/* aio_outcome REQUEST: as it stands now. */
COMMAND(other, aio_outcome)
{
    union request *request = &requests[number(1)];
    int error = aio_error(&request->plain);
    if (error == EINPROGRESS)
        return error_code(error);
    ssize_t count = aio_return(&request->plain);
    if (error != aio_error64(&request->large) || count != aio_return64(&request->large) ||
        (error != 0) != (count == -1))
        return say("inconsistent");
    if (error)
        return error_code(error);
    memcpy(buffer, buffers[number(1)], sizeof buffer);
    return request->plain.aio_lio_opcode == LIO_READ
               ? bytes_read(count)
               : bytes_written(count, (int64_t)request->plain.aio_nbytes);
}

/* aio_finish REQUEST: once it is over. */
COMMAND(other, aio_finish)
{
    return aio_suspend(list_of((int)number(1), 1), 2, NULL) == 0 ? run_aio_outcome() : -1;
}

CALL(other, aio_priority, (priority = (int)number(1), 0))

static void count_call(union sigval value)
{
    if (value.sival_int == NOTICE_VALUE)
        sem_post(&notices);
}

static void count_signal(int signal_number, siginfo_t *info, void *context)
{
    (void)signal_number;
    (void)context;
    if (info->si_code == SI_ASYNCIO)
        count_call(info->si_value);
}

/* Later requests and lists give notice in this way. */
static int64_t ask_for_notice(int way)
{
    struct sigaction action = {.sa_sigaction = count_signal, .sa_flags = SA_SIGINFO | SA_RESTART};
    notice = (struct sigevent){.sigev_notify = way,
                               .sigev_signo = SIGRTMIN,
                               .sigev_value.sival_int = NOTICE_VALUE,
                               .sigev_notify_function = count_call};
    sem_init(&notices, 0, 0);
    return sigaction(SIGRTMIN, &action, NULL);
}

CALL(notify, notify_by_signal, ask_for_notice(SIGEV_SIGNAL))
CALL(notify, notify_by_thread, ask_for_notice(SIGEV_THREAD))
CALL(other, await_notice, sem_wait(&notices))
CALL(other, take_notice, sem_trywait(&notices))

static void *suspend_on_first(void *unused)
{
    aio_suspend(list_of(0, 1), 2, NULL);
    return unused;
}

COMMAND(other, cancel_suspended_thread)
{
    pthread_t thread;
    void *result = NULL;
    if (pthread_create(&thread, NULL, suspend_on_first, NULL) != 0)
        return say("no thread");
    pthread_cancel(thread);
    pthread_join(thread, &result);
    return result == PTHREAD_CANCELED ? 0 : say("not cancelled");
}
