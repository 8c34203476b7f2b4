/* AUSAM whole-file locks, enforced by mandlock. Link with -lausam. See readlock(3). */
#ifndef MANDLOCK_AUSAM_H
#define MANDLOCK_AUSAM_H

#ifdef __cplusplus
extern "C" {
#endif

/* Mode 0 is readlock, 1 is writelock, and 2 is unlock, which ignores fildes. */
int lock(int mode, int fildes);
int readlock(int fildes);
int writelock(int fildes);
int unlock(void);

#ifdef __cplusplus
}
#endif

#endif
