/* Everything that a test with real processes needs. See scene.h, puppet.h and program.h. */
#ifndef MANDLOCK_TEST_SCENARIO_H
#define MANDLOCK_TEST_SCENARIO_H

#include "support/program.h"
#include "support/puppet.h"
#include "support/scene.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

#endif
