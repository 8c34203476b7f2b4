/* XENIX shared data. Link with -lx. See sdget(3), sdenter(3) and sdgetv(3). */
#ifndef MANDLOCK_SYS_SD_H
#define MANDLOCK_SYS_SD_H

#define SD_RDONLY 0 /* sdget: attach for reading */
#define SD_WRITE 1  /* sdget: attach for writing too. sdenter: the caller will write. */
#define SD_CREAT 2  /* sdget: make the segment; a long size and an int mode follow */
#define SD_UNLOCK 4 /* sdget: make one that many processes may enter at once */
#define SD_NOWAIT 8 /* sdenter: fail with ENAVAIL instead of waiting */

#ifdef __cplusplus
extern "C" {
#endif

/* Old programs declare "char *sdget();" themselves, and C lets no prototype with "..." join it. */
#if defined __cplusplus || (defined __STDC_VERSION__ && __STDC_VERSION__ > 201710L)
char *sdget(const char *path, int flags, ...);
#else
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wstrict-prototypes"
char *sdget();
#pragma GCC diagnostic pop
#endif

int sdfree(void *addr);
int sdenter(void *addr, int flags);
int sdleave(void *addr);
int sdgetv(void *addr);
int sdwaitv(void *addr, int vnum);

#ifdef __cplusplus
}
#endif

#endif
