#include "view/registry_view.h"

#include "base/environment.h"
#include "base/text.h"
#include "registry/survey.h"
#include "sys/calls.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Asking about an owner costs a system call, and one owner may have a million locks. */
struct survey {
    struct rows *rows;
    struct {
        uint32_t token;
        struct surveyed_process process;
    } owners[PROCESS_LIMIT];
};

const struct registry_view *registry_view_open(void)
{
    static struct registry_view view;
    if (view.location.directory)
        return &view;
    struct problem problem;
    int fd = location_open(environment_settings().registry, &view.location, &problem);
    if (fd >= 0) {
        segment_use(fd);
        view.file_is_bad = !segment_attach(&problem);
    }
    if (problem.what) {
        view.problem = text_format("the registry %s cannot be used: %s", view.location.directory,
                                   problem.what);
        if (problem.error)
            text_append(&view.problem, ": ", strerror(problem.error));
    }
    return &view;
}

/* All zero for an owner that is dead or unknown. */
static const struct surveyed_process *process_of(struct survey *survey, uint32_t token)
{
    size_t slot = token % PROCESS_LIMIT;
    struct surveyed_process *process = &survey->owners[slot].process;
    if (survey->owners[slot].token != token && !survey_process(token, process))
        *process = (struct surveyed_process){0};
    survey->owners[slot].token = token;
    return process;
}

static void add_row(struct survey *survey, uint32_t owner, struct row row)
{
    const struct surveyed_process *process = process_of(survey, owner);
    row.pid = process->pid;
    memcpy(row.command, process->command, sizeof row.command);
    rows_add(survey->rows, row);
}

static void add_holder(const struct lock *lock, void *context)
{
    if (class_of(lock->traits) & CLASSES_LOCKS)
        add_row(context, lock->owner,
                (struct row){.file = lock->file,
                             .range = lock->range,
                             .traits = lock->traits,
                             .waited = WAIT_UNKNOWN});
}

static void add_sleeper(const struct sleeper *sleeper, void *context)
{
    int64_t now = sys_now();
    bool timed = sleeper->since >= 0 && sleeper->since <= now;
    add_row(context, sleeper->process,
            (struct row){.file = sleeper->file,
                         .range = sleeper->range,
                         .traits = sleeper->traits,
                         .action = sleeper->action,
                         .blocker = process_of(context, sleeper->blocker)->pid,
                         .waited = timed ? now - sleeper->since : WAIT_UNKNOWN});
}

static bool is_yet_to_be_made(void)
{
    const char *directory = environment_settings().registry;
    if (!directory)
        return false;
    OWNED char *path = text_format("%s/" REGISTRY_FILE_NAME, directory);
    return access(path, F_OK) != 0 && errno == ENOENT;
}

void registry_view_add(struct rows *rows)
{
    if (is_yet_to_be_made())
        return;
    const struct registry_view *view = registry_view_open();
    if (view->problem)
        die("%s", view->problem);
    OWNED struct survey *survey = allocated(calloc(1, sizeof *survey));
    survey->rows = rows;
    if (survey_locks(add_holder, survey) != 0)
        die("the registry %s is damaged; see 'mandlock doctor'", view->location.directory);
    survey_sleepers(add_sleeper, survey);
}
