#include "support/program.h"

#include <string.h>
#include <sys/wait.h>

struct program *shell_start(const char *script, const struct launch *how)
{
    static unsigned started;
    struct program *program = scene_allocate(sizeof *program);
    program->script = script;
    program->output = text_of("output.%u", ++started);
    program->log_offset = file_size("log");
    program->pid = launch(how, (const char *const[]){"sh", "-c", script, NULL}, program->output);
    return program;
}

void program_waits_at(struct place place, struct program *program)
{
    for (int64_t began = clock_ms(); !log_has(program->log_offset, "wait", 0);)
        if (thread_state(program->pid) == 'Z' || !still_patient(began))
            fail_at(place, "`%s` did not wait; it wrote \"%s\"", program->script,
                    file_text(program->output));
    program->log_offset = file_size("log");
}

void program_ends_at(struct place place, struct program *program, int status, const char *output)
{
    int end = 0;
    await_death(place, program->pid);
    assert_int_equal(waitpid(program->pid, &end, 0), program->pid);
    int actual = WIFEXITED(end) ? WEXITSTATUS(end) : 128 + WTERMSIG(end);
    const char *written = file_text(program->output);
    if (actual != status || (output && strcmp(written, output) != 0))
        fail_at(place, "`%s` ended with %d and \"%s\", not %d and \"%s\"", program->script, actual,
                written, status, output ? output : written);
}
