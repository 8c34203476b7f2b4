/* Since glibc 2.37, and in musl, dprintf reaches the kernel without a stream that could be hooked.
 */
#include "preload/wrap.h"
#include "sys/calls.h"

#include <stdio.h>

#define NOT_FORTIFIED (-1)

typedef int checked_formatter(char *text, size_t size, int flag, size_t room, const char *format,
                              va_list arguments);

__attribute__((format(printf, 4, 0))) static int format_into(char *text, size_t size, int flag,
                                                             const char *format, va_list arguments)
{
    va_list copy;
    va_copy(copy, arguments);
    int length =
        flag == NOT_FORTIFIED
            ? REAL(vsnprintf)(text, size, format, copy)
            : REAL_AS(checked_formatter, "__vsnprintf_chk")(text, size, flag, size, format, copy);
    va_end(copy);
    return length;
}

static bool write_all(int fd, const char *text, size_t length)
{
    for (ssize_t written = 0; length > 0; text += written, length -= (size_t)written) {
        written = write(fd, text, length);
        if (written <= 0)
            return false;
    }
    return true;
}

__attribute__((format(printf, 3, 0))) static int print(int fd, int flag, const char *format,
                                                       va_list arguments)
{
    char small[512];
    int length = format_into(small, sizeof small, flag, format, arguments);
    if (length < (int)sizeof small)
        return length >= 0 && write_all(fd, small, (size_t)length) ? length : -1;

    size_t size = (size_t)length + 1;
    char *large = sys_scratch(size);
    if (!large)
        return fail(-ENOMEM);
    bool is_written =
        format_into(large, size, flag, format, arguments) >= 0 && write_all(fd, large, size - 1);
    sys_unmap(large, size);
    return is_written ? length : -1;
}

/* The formats are the host's. */
#pragma GCC diagnostic ignored "-Wformat-nonliteral"

WRAP(int, vdprintf, (int fd, const char *format, va_list arguments))
{
    return print(fd, NOT_FORTIFIED, format, arguments);
}

WRAP(int, __vdprintf_chk, (int fd, int flag, const char *format, va_list arguments))
{
    return print(fd, flag, format, arguments);
}

#define PRINT_REST(flag)                                                                           \
    va_list arguments;                                                                             \
    va_start(arguments, format);                                                                   \
    int length = print(fd, flag, format, arguments);                                               \
    va_end(arguments);                                                                             \
    return length

WRAP(int, dprintf, (int fd, const char *format, ...))
{
    PRINT_REST(NOT_FORTIFIED);
}

WRAP(int, __dprintf_chk, (int fd, int flag, const char *format, ...))
{
    PRINT_REST(flag);
}
