/* Wrappers for one version of a name. A plain wrapper stands for every version. */
#ifndef MANDLOCK_PRELOAD_VERSIONS_H
#define MANDLOCK_PRELOAD_VERSIONS_H

#include "preload/wrap.h"

/*
 * Where glibc has changed a function, it keeps the old one under the same name and an older
 * version. Then each version needs a wrapper. Only x86 is old enough, and exports.map has the list.
 */
#if defined(__GLIBC__) && (defined(__x86_64__) || defined(__i386__))
#define HAS_OLD_VERSIONS 1
#else
#define HAS_OLD_VERSIONS 0
#endif

/* glibc for x86-64 began at 2.2.5. */
#ifdef __x86_64__
#define EARLY_VERSION(on_i386) "GLIBC_2.2.5"
#else
#define EARLY_VERSION(on_i386) on_i386
#endif

/* Gives a name's ordinary wrapper the version that programs get today. */
#define CURRENT_VERSION(name, version) __asm__(".symver " #name ", " #name "@@@" version)

/* Defines wrap_LABEL, which only programs that ask for that version of the name get. */
#define WRAP_VERSION(type, label, name, version, parameters)                                       \
    __asm__(".symver wrap_" #label ", " #name "@" version);                                        \
    EXPORT type wrap_##label parameters;                                                           \
    __attribute__((used)) type wrap_##label parameters

/* Exports an existing wrapper, named by its symbol, as that version of a name too. */
#define ALIAS_VERSION(symbol, name, version) __asm__(".symver " #symbol ", " #name "@" version)

/*
 * For a function that this build's glibc lacks. A program linked with a newer one gets the wrapper,
 * while one that only looks for the function, or has its own of that name, does not.
 */
#ifdef __GLIBC__
#define GLIBC_IS_BEFORE(minor) (!__GLIBC_PREREQ(2, minor))
#else
#define GLIBC_IS_BEFORE(minor) 0
#endif

#if GLIBC_IS_BEFORE(34)
#define WRAP_SINCE_2_34(type, name, list) WRAP_VERSION(type, name, name, "GLIBC_2.34", list)
#else
#define WRAP_SINCE_2_34 WRAP
#endif

#if GLIBC_IS_BEFORE(36)
#define WRAP_SINCE_2_36(type, name, list) WRAP_VERSION(type, name, name, "GLIBC_2.36", list)
#else
#define WRAP_SINCE_2_36 WRAP
#endif

#if GLIBC_IS_BEFORE(39)
#define WRAP_SINCE_2_39(type, name, list) WRAP_VERSION(type, name, name, "GLIBC_2.39", list)
#else
#define WRAP_SINCE_2_39 WRAP
#endif

#if GLIBC_IS_BEFORE(43)
#define WRAP_SINCE_2_43(type, name, list) WRAP_VERSION(type, name, name, "GLIBC_2.43", list)
#else
#define WRAP_SINCE_2_43 WRAP
#endif

#endif
