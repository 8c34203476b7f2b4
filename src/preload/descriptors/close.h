/* Closing and duplicating descriptors. Results are the real call's, with errno set. */
#ifndef MANDLOCK_PRELOAD_DESCRIPTORS_CLOSE_H
#define MANDLOCK_PRELOAD_DESCRIPTORS_CLOSE_H

int close_by_system_call(int fd);
int close_checked(int fd, int (*real)(int fd));
int close_range_checked(unsigned first, unsigned last, int flags);

/* dup2 and dup3. */
int duplicate_onto(int fd, int target, int flags, int (*real)(int fd, int target, int flags));

/* Notes that `copy`, unless it is negative, now shares fd's description. Returns it. */
int duplicated(int fd, int copy);

#endif
