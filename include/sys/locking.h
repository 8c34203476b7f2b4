/* XENIX record locking, enforced by mandlock. Link with -lx. See locking(3). */
#ifndef MANDLOCK_SYS_LOCKING_H
#define MANDLOCK_SYS_LOCKING_H

#define LK_UNLCK 0  /* release the region */
#define LK_LOCK 1   /* stop reads and writes; wait if the region is taken */
#define LK_NBLCK 2  /* the same, but fail with EACCES instead of waiting */
#define LK_RLCK 3   /* stop writes only; wait if the region is taken */
#define LK_NBRLCK 4 /* the same, but fail with EACCES instead of waiting */

/*
 * A caller that has seen the prototype passes a real long, so it calls a name that takes every
 * size as given. The plain name must allow for a negative int. See locking(3).
 */
#if defined __GNUC__ && defined __LP64__ && !defined MANDLOCK_PLAIN_NAMES
#define MANDLOCK_PROTOTYPED(name) __asm__("mandlock_" #name)
#else
#define MANDLOCK_PROTOTYPED(name)
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* Acts on size bytes from the offset of fildes; 0 means through any future end of file. */
int locking(int fildes, int mode, long size) MANDLOCK_PROTOTYPED(locking);

#ifdef __cplusplus
}
#endif

#endif
