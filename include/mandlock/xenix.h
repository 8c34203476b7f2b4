/* Every call of libx, with those for which XENIX had no header. Link with -lx. */
#ifndef MANDLOCK_XENIX_H
#define MANDLOCK_XENIX_H

#include <sys/locking.h>
#include <sys/sd.h>

#ifdef __cplusplus
extern "C" {
#endif

int chsize(int fildes, long size) MANDLOCK_PROTOTYPED(chsize);
int rdchk(int fildes);
long nap(long period);

int creatsem(const char *sem_name, int mode);
int opensem(const char *sem_name);
int waitsem(int sem_num);
int nbwaitsem(int sem_num);
int sigsem(int sem_num);

#ifdef __cplusplus
}
#endif

#endif
