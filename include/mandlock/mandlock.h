/* What libmandlock offers under its own name. See mandlock(7). */
#ifndef MANDLOCK_MANDLOCK_H
#define MANDLOCK_MANDLOCK_H

/* In the dgux dialect, fcntl(F_GETFL) reports the descriptor's flock with these. */
#define FSHLOCK 0200
#define FEXLOCK 0400

#ifdef __cplusplus
extern "C" {
#endif

/* The library's release, such as "0.1.0". */
const char *mandlock_version(void);

/* AUSAM's lock(), under a name that captures no other library's symbol. */
int mandlock_ausam_lock(int mode, int fildes);

#ifdef __cplusplus
}
#endif

#endif
