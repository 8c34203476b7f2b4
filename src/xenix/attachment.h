/* The shared data segments that this process has mapped. A segment is a name file. */
#ifndef MANDLOCK_XENIX_ATTACHMENT_H
#define MANDLOCK_XENIX_ATTACHMENT_H

#include "xenix/name_file.h"

#include <stdatomic.h>

/* With its header, a segment ends before NAME_TURN_BYTE. */
#define SEGMENT_SIZE_MAX 2000000000

/* The file's first block. The data starts at the second. */
struct segment_header {
    struct name_header name;
    uint32_t size;
    uint32_t is_unlocked;     /* made with SD_UNLOCK */
    _Atomic uint32_t version; /* from 1 to INT32_MAX; a futex */
};

/* Entries are reused and never freed, so a search needs no lock. */
struct attachment {
    struct attachment *next;
    atomic_bool is_taken;
    _Atomic(char *) data; /* NULL unless attached */
    size_t size;
    struct segment_header *header;
    bool has_write_permission; /* without it, the header is read-only too */
    bool is_writable;          /* attached with SD_WRITE */
    int fd;
    char *path;
    struct stat file;
    /* These name a process, so that they do not hold for a child of fork. */
    pid_t attached_by;
    _Atomic pid_t entered_by;
};

/* For a walk of every entry, attached or not. */
struct attachment *attachment_first(void);

/* These return NULL if there is none. */
struct attachment *attachment_at(const void *address);
struct attachment *attachment_of(const char *path);

/* Maps a segment that fd has joined, and takes fd over if that works. */
int attachment_make(int fd, const char *path, bool is_writable, struct attachment **made);

/* Makes an inherited attachment this process's own. */
int attachment_adopt(struct attachment *attachment, bool is_writable);

/* A descriptor of the segment's file, or an error. */
int attachment_descriptor(struct attachment *attachment);

void attachment_end(struct attachment *attachment);

#endif
