/* Giving locks up, by request or by closing a descriptor. */
#ifndef MANDLOCK_PROCESS_RELEASE_H
#define MANDLOCK_PROCESS_RELEASE_H

#include "process/call.h"
#include "process/descriptor.h"

/* Shows that the call is about to change its process's locks on call->subject's bytes. */
void release_announce(struct call *call);

/* Until call_end, this process's other threads wait to close or lock the file. May be NULL. */
struct call *release_pin(struct file_id file, uintptr_t frame);

/* Releases call->subject's bytes. Returns how many entries that changed, or an error. */
int release_range(struct call *call);

struct closing {
    int fd;
    struct call *call; /* NULL unless the close ends a lock */
    bool bridges;      /* the host has opened the registry's own file */
};

/* Surround every call that closes fd, or may. */
void closing_begin(struct closing *closing, int fd);
void closing_end(struct closing *closing, bool is_closed);

/* Any close of a file, even of a descriptor never used, lifts the other threads' guards on it. */
static inline bool others_may_be_guarding(void)
{
    return PEEK(self.has_guarded) && PEEK(self.threads) > (thread.token == PEEK(self.token));
}

/* Whether closing a descriptor can matter to anything but the table of descriptors. */
static inline bool closing_may_release(void)
{
    return PEEK(self.took_records) || PEEK(self.took_descriptions) || others_may_be_guarding();
}

#endif
