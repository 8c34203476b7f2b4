/* Random arguments, good and bad, for a call that is described by a letter for each. */
#ifndef MANDLOCK_TEST_HARMLESS_ARGUMENTS_H
#define MANDLOCK_TEST_HARMLESS_ARGUMENTS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct arguments {
    long words[10];
    size_t count;
    bool has_narrow_ofd; /* as the plain fcntl of a 32-bit system */

    /* Bytes of a placed argument that differ from run to run, such as addresses. */
    struct {
        void *start;
        size_t size;
    } varying[2];
    size_t varying_count;
    int32_t *process_id; /* that the call may fill in */
};

/* The letters are the cases of add_argument. */
void arguments_add(struct arguments *arguments, const char *letters);

/* After the call, and memory_restore. */
void arguments_hide_what_varies(const struct arguments *arguments);

int any_descriptor(void);
const char *any_path(void);
int64_t any_offset(void);
size_t any_count(void);

#endif
