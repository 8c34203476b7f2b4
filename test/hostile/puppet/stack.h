#ifndef MANDLOCK_TEST_HOSTILE_STACK_H
#define MANDLOCK_TEST_HOSTILE_STACK_H

/* The bytes that one call may take in a handler, on top of what the kernel pushes. */
#define STACK_ALLOWED 6144

#endif
