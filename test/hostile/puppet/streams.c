/* Commands that use stdio. The puppet has one stream, which "stream" opens. */
#include "commands.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

#define RECORD_SIZE 16

static FILE *stream;

int64_t run_stream(struct call *call)
{
    stream = fopen(call->word[2], call->word[3]);
    return name_descriptor(call->word[1], stream ? fileno(stream) : -1);
}

static size_t get_bytes(const char *way, char *bytes, size_t count)
{
    if (strcmp(way, "fread") == 0)
        return fread(bytes, 1, count, stream);
    if (strcmp(way, "fgets") == 0)
        return fgets(bytes, (int)count + 1, stream) ? strlen(bytes) : 0;
    size_t done = 0;
    for (; done < count; done++) {
        int byte = strcmp(way, "fgetwc") == 0 ? wctob(fgetwc(stream)) : getc(stream);
        if (byte == EOF)
            break;
        bytes[done] = (char)byte;
    }
    return done;
}

/*
 * WAY is fread, fgets, getc or fgetwc. Seeks first if it is given an offset. Answers with the
 * stream's position, and the last bytes that it got. An early end of the file is ENODATA.
 */
int64_t run_get(struct call *call)
{
    size_t count = (size_t)number(call->word[2]), shown = count < 8 ? count : 8;
    if (call->word[3] && fseek(stream, (long)number(call->word[3]), SEEK_SET) != 0)
        return -1;
    char *bytes = calloc(1, count + 1);
    if (!bytes)
        return -1;
    bool is_short = get_bytes(call->word[1], bytes, count) < count;
    int error = ferror(stream) ? errno : ENODATA;
    memcpy(call->text, bytes + count - shown, shown);
    free(bytes);
    clearerr(stream);
    errno = error;
    return is_short ? -1 : ftell(stream);
}

static int lock_record(short type, long place)
{
    struct flock lock = {.l_type = type, .l_start = place, .l_len = RECORD_SIZE};
    return fcntl(fileno(stream), F_SETLKW, &lock);
}

static bool add_one(long place)
{
    char record[RECORD_SIZE + 1] = "";
    return lock_record(F_WRLCK, place) == 0 && fseek(stream, place, SEEK_SET) == 0 &&
           fread(record, RECORD_SIZE, 1, stream) == 1 && fseek(stream, place, SEEK_SET) == 0 &&
           fprintf(stream, "%*ld\n", RECORD_SIZE - 1, strtol(record, NULL, 10) + 1) > 0 &&
           fflush(stream) == 0 && lock_record(F_UNLCK, place) == 0;
}

/* Locks the record with this number, adds one to the figure in it, and unlocks it. */
int64_t run_update(struct call *call)
{
    return add_one((long)number(call->word[1]) * RECORD_SIZE) ? 0 : -1;
}
