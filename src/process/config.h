/* This process's settings, read once. */
#ifndef MANDLOCK_PROCESS_CONFIG_H
#define MANDLOCK_PROCESS_CONFIG_H

#include "registry/location.h"
#include "sys/compiler.h"

struct config {
    _Atomic int stage;
    struct settings settings;
    struct location location;
    struct problem problem;

    /* Whole "NAME=value" strings, or NULL: as they were found, and with absolute paths. */
    const char *found[SETTING_COUNT];
    const char *resolved[SETTING_COUNT];
    const char *preload;      /* LD_PRELOAD as found */
    const char *library_path; /* LD_LIBRARY_PATH as found, if LD_PRELOAD has a bare name */
};

enum {
    CONFIG_NEW,
    CONFIG_STARTING,
    CONFIG_READY
};

extern INTERNAL struct config config;

/* Reads the environment and opens the registry. Any wrapper may be the first to need it. */
COLD void config_start(void);

/* For the tools, which have flags too. The strings must outlive the process. */
void config_start_with(const struct settings *settings);

static inline const struct settings *config_settings(void)
{
    if (UNLIKELY(atomic_load_explicit(&config.stage, memory_order_acquire) != CONFIG_READY))
        config_start();
    return &config.settings;
}

static inline const struct dialect *config_dialect(void)
{
    return config_settings()->dialect;
}

/* Whether MANDLOCK_ONLY lets this process's locks on the file be enforced. */
bool config_covers(int fd);

#endif
