/*
 * One read of /proc/locks shows at most a page of one instant. The next goes on from a line number,
 * so it skips as many locks as have ended higher up in between. Locks that stand keep their order,
 * though. So two descriptors read the list half a piece apart, and nothing lies between two pieces
 * that have lines in common.
 */
#include "sys/lock_list.h"

#include "sys/calls.h"
#include "sys/text.h"

#include <string.h>

#define PIECE_SIZE 3072
#define SHORTEST_LINE 32
#define ATTEMPTS 8
/* One would do, if a lock could not end and be taken again further down. */
#define LINES_IN_COMMON 8

struct piece {
    unsigned count;
    uint64_t lines[PIECE_SIZE / SHORTEST_LINE]; /* hashes */
};

struct reading {
    void (*visit)(uint64_t inode, void *context);
    void *context;
    int fds[2];
    struct piece pieces[2];
    char text[PIECE_SIZE + 1];
};

static long read_text(struct reading *it, int fd, size_t size)
{
    long count = SYS(SYS_read, fd, it->text, size);
    it->text[count > 0 ? count : 0] = '\0';
    return count;
}

static uint64_t hash_of(const char *text)
{
    uint64_t hash = 0;
    while (*text)
        hash = (hash ^ (unsigned char)*text++) * UINT64_C(0x100000001b3);
    return hash;
}

/* "1: FLOCK  ADVISORY  WRITE 4242 fe:00:1234 0 EOF". A waiter's has "->" after the number. */
static void note_line(const struct reading *it, const char *line, struct piece *piece)
{
    const char *lock = line + strspn(line, "0123456789: ");
    if (*lock == '-')
        return;
    if (piece->count < sizeof piece->lines / sizeof *piece->lines)
        piece->lines[piece->count++] = hash_of(lock);

    const char *number = strrchr(lock, ':');
    uint64_t inode;
    if ((text_after(lock, "FLOCK ") || text_after(lock, "OFDLCK ")) && number++ &&
        text_read_number(&number, &inode))
        it->visit(inode, it->context);
}

/* The first line of a later piece may be left over from the read before. */
static void note_piece(struct reading *it, bool is_first, struct piece *piece)
{
    piece->count = 0;
    for (char *line = it->text, *end; (end = strchr(line, '\n')); line = end + 1) {
        *end = '\0';
        if (is_first || line != it->text)
            note_line(it, line, piece);
    }
}

static bool pieces_overlap(const struct piece *a, const struct piece *b)
{
    unsigned common = 0;
    for (unsigned i = 0; i < a->count && common < LINES_IN_COMMON; i++) {
        unsigned j = 0;
        while (j < b->count && b->lines[j] != a->lines[i])
            j++;
        common += j < b->count;
    }
    return common == LINES_IN_COMMON;
}

static bool read_whole(struct reading *it)
{
    for (unsigned turn = 0;; turn++) {
        int fd = it->fds[turn % 2];
        if (turn == 1 && read_text(it, fd, PIECE_SIZE / 2) < 0)
            return false;
        long count = read_text(it, fd, PIECE_SIZE);
        note_piece(it, turn == 0, &it->pieces[turn % 2]);
        if (count < 0 || (turn > 0 && !pieces_overlap(&it->pieces[0], &it->pieces[1])))
            return false;
        /* A read also falls short before a lock whose waiters do not fit the page. */
        if (count < PIECE_SIZE)
            return read_text(it, fd, PIECE_SIZE) >= 0 && !strchr(it->text, '>');
    }
}

static bool attempt(struct reading *it)
{
    for (int i = 0; i < 2; i++)
        it->fds[i] = sys_open(AT_FDCWD, "/proc/locks", O_RDONLY, 0);
    /* A container may have put an empty device there. */
    struct stat status;
    bool is_whole = it->fds[0] >= 0 && it->fds[1] >= 0 && sys_fstat(it->fds[0], &status) == 0 &&
                    S_ISREG(status.st_mode) && read_whole(it);
    for (int i = 0; i < 2; i++) {
        if (it->fds[i] >= 0)
            sys_close(it->fds[i]);
    }
    return is_whole;
}

bool lock_list_read(void (*visit)(uint64_t inode, void *context), void *context)
{
    struct reading *it = sys_scratch(sizeof *it);
    if (!it)
        return false;
    it->visit = visit;
    it->context = context;
    bool is_whole = false;
    for (int i = 0; i < ATTEMPTS && !is_whole; i++)
        is_whole = attempt(it);
    sys_unmap(it, sizeof *it);
    return is_whole;
}
