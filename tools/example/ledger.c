/*
 * A record application in the XENIX style. Build it with: cc ledger.c -lx
 *
 *     ledger FILE ACCOUNT
 *
 * Locks the account's record, shows it, and adds the amount that the clerk then types.
 */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/locking.h>
#include <unistd.h>

#define NAME_SIZE 10
#define RECORD_SIZE 20 /* a name, a balance of nine columns, a newline */
#define BALANCE_MAX 99999999L

static void check(int succeeded, const char *what)
{
    if (!succeeded) {
        perror(what);
        exit(EXIT_FAILURE);
    }
}

static void require(int holds, const char *problem)
{
    if (!holds) {
        fprintf(stderr, "ledger: %s\n", problem);
        exit(EXIT_FAILURE);
    }
}

static long number_in(const char *text)
{
    char *end;
    long number = strtol(text, &end, 10);
    require(end != text && (*end == '\0' || *end == '\n'), "that is not a whole number");
    require(number >= -BALANCE_MAX && number <= BALANCE_MAX, "that number is too large");
    return number;
}

static void lock_record(int fd, off_t place, int mode)
{
    check(lseek(fd, place, SEEK_SET) == place, "lseek");
    check(locking(fd, mode, RECORD_SIZE) == 0, "locking");
}

int main(int argc, char **argv)
{
    char record[RECORD_SIZE + 1] = "";
    char typed[32];

    require(argc == 3, "usage: ledger FILE ACCOUNT");
    off_t place = (off_t)number_in(argv[2]) * RECORD_SIZE;
    int fd = open(argv[1], O_RDWR);
    check(fd >= 0, argv[1]);

    lock_record(fd, place, LK_LOCK);
    require(read(fd, record, RECORD_SIZE) == RECORD_SIZE, "there is no such account");
    fputs(record, stdout);
    fflush(stdout);

    require(fgets(typed, sizeof typed, stdin) != NULL, "no amount was typed");
    long balance = number_in(record + NAME_SIZE) + number_in(typed);
    require(labs(balance) <= BALANCE_MAX, "the balance would not fit");
    check(lseek(fd, place + NAME_SIZE, SEEK_SET) >= 0, "lseek");
    check(dprintf(fd, "%9ld\n", balance) > 0, "write");
    lock_record(fd, place, LK_UNLCK);
    return close(fd) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
