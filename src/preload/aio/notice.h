/* Telling a program that an AIO request, or a whole list of them, is over. */
#ifndef MANDLOCK_PRELOAD_AIO_NOTICE_H
#define MANDLOCK_PRELOAD_AIO_NOTICE_H

#include <signal.h>

void notice_give(const struct sigevent *event);

/* A notice that several holders share. The last to release it gives it. */
struct list_notice;

/* Has one holder, the caller. NULL if memory is short. */
struct list_notice *list_notice_new(const struct sigevent *event);

/* Both accept NULL. */
void list_notice_hold(struct list_notice *notice);
void list_notice_release(struct list_notice *notice);

#endif
