#include "preload/stdio/musl_hooks.h"

#include "access/seek.h"
#include "locks/closing.h"
#include "preload/wrap.h"

#define ERROR_SEEN 32

struct stream;
typedef size_t stream_read(struct stream *stream, unsigned char *bytes, size_t length);
typedef size_t stream_write(struct stream *stream, const unsigned char *bytes, size_t length);

/* The start of musl's FILE. Old programs have getc and putc compiled in, so it does not change. */
struct stream {
    unsigned flags;
    unsigned char *read_next, *read_end;
    int (*close)(struct stream *stream);
    unsigned char *write_end, *write_next;
    void *unused;
    unsigned char *write_start;
    stream_read *read;
    stream_write *write;
    int64_t (*seek)(struct stream *stream, int64_t offset, int whence);
    unsigned char *buffer;
    size_t buffer_size;
    struct stream *neighbours[2];
    int fd;
};

static struct stream original;
/* Standard output's, which asks whether it has a terminal and then replaces itself. */
static stream_write *original_first_write;

/* One system call fills the caller's bytes, but for the last, and then the stream's buffer. */
static size_t read_hook(struct stream *stream, unsigned char *bytes, size_t length)
{
    if (descriptor_is_unchecked(stream->fd))
        return original.read(stream, bytes, length);
    size_t buffer_size = stream->buffer_size;
    struct operand operand =
        operand_at_offset(stream->fd, ACTION_READ, length + buffer_size - (buffer_size > 0));
    operand.read_ahead = operand.length - length;
    int error = access_begin(&this_thread, &operand, 1);
    if (error) {
        errno = -error;
        stream->flags |= ERROR_SEEN;
        return 0;
    }
    stream->buffer_size = (size_t)operand.length - length + (buffer_size > 0);
    size_t count = original.read(stream, bytes, length);
    stream->buffer_size = buffer_size;
    access_end(&operand, 1, count ? (int64_t)count + (stream->read_end - stream->read_next) : -1);
    return count;
}

/* Writes the stream's buffer, then the caller's bytes. A failure empties the buffer's pointers. */
static size_t write_with(stream_write *write, struct stream *stream, const unsigned char *bytes,
                         size_t length)
{
    if (descriptor_is_unchecked(stream->fd))
        return write(stream, bytes, length);
    size_t total = (size_t)(stream->write_next - stream->write_start) + length;
    struct operand operand = operand_at_offset(stream->fd, ACTION_WRITE, total);
    int error = access_begin(&this_thread, &operand, 1);
    if (error) {
        errno = -error;
        stream->flags |= ERROR_SEEN;
        stream->write_start = stream->write_next = stream->write_end = NULL;
        return 0;
    }
    size_t count = write(stream, bytes, length);
    access_end(&operand, 1, stream->write_next ? (int64_t)total : -1);
    return count;
}

static size_t write_hook(struct stream *stream, const unsigned char *bytes, size_t length)
{
    return write_with(original.write, stream, bytes, length);
}

static size_t first_write_hook(struct stream *stream, const unsigned char *bytes, size_t length)
{
    size_t count = write_with(original_first_write, stream, bytes, length);
    musl_hook((FILE *)stream);
    return count;
}

static int64_t seek_hook(struct stream *stream, int64_t offset, int whence)
{
    return SEEKING(stream->fd, offset, whence, original.seek(stream, offset, whence));
}

static int close_hook(struct stream *stream)
{
    struct closing closing;
    closing_begin(&closing, stream->fd);
    int result = original.close(stream);
    closing_end(&closing, true);
    return result;
}

FILE *musl_hook(FILE *file)
{
    struct stream *stream = (struct stream *)file;
    if (!stream || !original.close)
        return file;
    if (stream->read == original.read)
        stream->read = read_hook;
    if (stream->write == original.write)
        stream->write = write_hook;
    if (stream->write == original_first_write)
        stream->write = first_write_hook;
    if (stream->seek == original.seek)
        stream->seek = seek_hook;
    if (stream->close == original.close)
        stream->close = close_hook;
    return file;
}

bool musl_hooks_install(void)
{
    static const char names[][8] = {"stdin", "stdout", "stderr"};
    struct stream *standard[COUNT_OF(names)];
    for (int fd = 0; fd < (int)COUNT_OF(names); fd++) {
        struct stream **variable = symbol_in_libc(names[fd]);
        standard[fd] = variable ? *variable : NULL;
        if (!standard[fd] || standard[fd]->fd != fd || standard[fd]->close != standard[0]->close)
            return false;
    }
    original = *standard[STDIN_FILENO];
    original.write = standard[STDERR_FILENO]->write;
    original_first_write = standard[STDOUT_FILENO]->write;
    for (size_t fd = 0; fd < COUNT_OF(names); fd++)
        musl_hook((FILE *)standard[fd]);
    return true;
}
