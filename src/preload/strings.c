/*
 * The string functions that the library calls; none is exported. A sanitizer replaces the C
 * library's with ones that crash until it has started, which is after this library has.
 */
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): the C library's are reserved

/* Volatile, or the compiler would turn the loop into a call of strlen. */
size_t strlen(const char *string)
{
    size_t length = 0;
    while (((const volatile char *)string)[length])
        length++;
    return length;
}

void *memchr(const void *bytes, int wanted, size_t length)
{
    for (const unsigned char *byte = bytes; length > 0; byte++, length--) {
        if (*byte == (unsigned char)wanted)
            return (void *)byte;
    }
    return NULL;
}

char *strchr(const char *string, int wanted)
{
    return memchr(string, wanted, strlen(string) + 1);
}

char *strrchr(const char *string, int wanted)
{
    for (size_t at = strlen(string) + 1; at-- > 0;) {
        if (string[at] == (char)wanted)
            return (char *)string + at;
    }
    return NULL;
}

int strncmp(const char *left, const char *right, size_t length)
{
    size_t at = 0;
    while (at < length && left[at] && left[at] == right[at])
        at++;
    return at == length ? 0 : (unsigned char)left[at] - (unsigned char)right[at];
}

int strcmp(const char *left, const char *right)
{
    return strncmp(left, right, PTRDIFF_MAX);
}

static size_t span(const char *string, const char *set, bool is_inside)
{
    size_t length = 0;
    while (string[length] && (strchr(set, string[length]) != NULL) == is_inside)
        length++;
    return length;
}

size_t strspn(const char *string, const char *set)
{
    return span(string, set, true);
}

size_t strcspn(const char *string, const char *set)
{
    return span(string, set, false);
}

// NOLINTEND(readability-inconsistent-declaration-parameter-name)
