#include "play.h"

#include "files.h"
#include "model.h"
#include "support/older_glibc.h"
#include "support/scenario.h"
#include "words.h"

#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>

#define LONGEST_ANSWER 32

struct play {
    const struct steps *steps;
    bool is_plain;
    int patience_ms;
    struct model model;
    struct puppet *puppet[PROCESSES][THREADS];
    struct difference *difference;
    char answer_on_linux[MOST_STEPS][LONGEST_ANSWER];
};

static bool is_in_scene;

static bool differs(struct play *play, int index, const char *outcome, const char *expected)
{
    struct difference *difference = play->difference;
    difference->is_on_linux = play->is_plain;
    snprintf(difference->outcome, sizeof difference->outcome, "%s", outcome);
    snprintf(difference->details, sizeof difference->details, "step %d %s: %s; expected: %s",
             index + 1, play->is_plain ? "on plain Linux" : "under mandlock", outcome, expected);
    return false;
}

static const char *error_text(int error)
{
    return error ? strerrorname_np(error) : "success";
}

static struct puppet *puppet_of(const struct play *play, int index)
{
    const struct step *step = &play->steps->step[index];
    return play->puppet[step->process][step->thread];
}

static bool has_answered(const struct puppet *puppet, int timeout_ms)
{
    return poll(&(struct pollfd){.fd = puppet->channel, .events = POLLIN}, 1, timeout_ms) == 1;
}

static bool has_died(const struct puppet *puppet)
{
    char byte;
    return recv(puppet->channel, &byte, 1, MSG_PEEK) <= 0;
}

static bool is_right_report(const struct play *play, const struct step *step, struct outcome found)
{
    if (strcmp(found.text, "none") == 0)
        return model_may_report(&play->model, step, UNLOCKED, 0, 0, -1);
    int holder = -1;
    for (int process = 0; process < PROCESSES; process++)
        if (play->model.all.process[process].runs[0] &&
            play->puppet[process][0]->pid == found.value)
            holder = process;
    char *rest = strchr(found.text, ' ');
    int start = (int)strtol(rest, &rest, 10), length = (int)strtol(rest, NULL, 10);
    enum type type = strncmp(found.text, "F_RDLCK", strlen("F_RDLCK")) == 0 ? SHARED : EXCLUSIVE;
    return (holder >= 0 || found.value == 0) &&
           model_may_report(&play->model, step, type, start, length, holder);
}

/* The call of this step returns with that error, and a transfer with what it gave on Linux. */
static bool returns(struct play *play, int index, int error)
{
    const struct step *step = &play->steps->step[index];
    struct puppet *puppet = puppet_of(play, index);
    if (!has_answered(puppet, play->patience_ms))
        return differs(play, index, "no return", error_text(error));
    if (has_died(puppet))
        return differs(play, index, "death", error_text(error));
    struct outcome outcome = outcome_of(puppet);
    if (outcome.error != error)
        return differs(play, index, error_text(outcome.error), error_text(error));
    if (step->action == GETLK && !is_right_report(play, step, outcome))
        return differs(play, index, "a wrong report", text_of("not \"%s\"", outcome.text));
    if (error || !is_transfer(step))
        return true;

    const char *answer = text_of("%d \"%s\"", (int)outcome.value, outcome.text);
    if (play->is_plain)
        snprintf(play->answer_on_linux[index], LONGEST_ANSWER, "%s", answer);
    return strcmp(answer, play->answer_on_linux[index]) == 0 ||
           differs(play, index, answer, play->answer_on_linux[index]);
}

/* A transfer that has to wait is not begun on plain Linux until the model lets it go. */
static bool is_under_way(const struct play *play, const struct sleeper *sleeper)
{
    return sleeper->exists && !(play->is_plain && is_transfer(&sleeper->step));
}

static bool is_asleep(struct play *play, int index, bool is_new)
{
    struct puppet *puppet = puppet_of(play, index);
    for (int64_t began = clock_ms(); clock_ms() - began < play->patience_ms; usleep(100)) {
        /* In this order: a puppet that sleeps before it has answered is inside the call. */
        bool announced =
            !is_new || !puppet->logged || log_has(puppet->log_offset, "wait", puppet->pid);
        bool asleep = thread_state(puppet->tid) == 'S';
        if (has_answered(puppet, 0))
            return differs(play, index,
                           has_died(puppet) ? "death" : error_text(outcome_of(puppet).error),
                           "a wait");
        if (announced && asleep)
            return true;
    }
    return differs(play, index, "neither a return nor a logged wait", "a wait");
}

static void prepare_process(const struct play *play, struct puppet *puppet)
{
    ok(puppet, "catch SIGUSR1");
    if (play->steps->reaps)
        ok(puppet, "ignore %d", SIGCHLD);
}

static struct puppet *start_process(const struct play *play)
{
    const struct steps *steps = play->steps;
    struct puppet *puppet =
        puppet_as(.outside = play->is_plain,
                  .settings = text_of("%s kernel=%s", steps->rules->settings, steps->kernel));
    prepare_process(play, puppet);
    return puppet;
}

/* Returns whether the step was one that acts on a process or file, with no outcome to judge. */
static bool direct(struct play *play, const struct step *step)
{
    struct puppet **threads = play->puppet[step->process], *puppet = threads[step->thread];
    switch (step->action) {
    case FORK:
        play->puppet[step->target][0] = forked(puppet);
        return true;
    case THREAD:
        threads[step->target] = thread_of(puppet);
        return true;
    case EXEC:
        execs(puppet);
        prepare_process(play, puppet);
        threads[0] = puppet;
        return true;
    case EXIT:
    case KILL:
        step->action == EXIT ? exits(puppet) : killed(puppet);
        if (play->steps->reaps)
            waitpid(puppet->pid, NULL, WNOHANG);
        return true;
    case CHMOD:
        set_mode(file_name(step->file),
                 play->model.all.file[step->file].is_marked ? MARKED : PLAIN);
        return true;
    default:
        return false;
    }
}

static bool act(struct play *play, int index, const char *command,
                const struct prediction *prediction)
{
    const struct step *step = &play->steps->step[index];
    if (step->action == INTERRUPT) {
        if (!is_under_way(play, &prediction->interrupted))
            return true;
        interrupt(puppet_of(play, index), SIGUSR1);
        return returns(play, prediction->interrupted.index, EINTR);
    }
    if (direct(play, step) || (play->is_plain && prediction->is_stopped))
        return true;
    begin(puppet_of(play, index), "%s", command);
    return prediction->waits ? is_asleep(play, index, true)
                             : returns(play, index, prediction->error);
}

static bool take(struct play *play, int index)
{
    const struct step *step = &play->steps->step[index];
    const char *command = command_for(&play->model, step);
    if (!play->model.all.process[step->process].runs[0])
        play->puppet[step->process][0] = start_process(play);
    struct prediction prediction;
    assert_true(model_take(&play->model, step, &prediction));
    play->difference->step = index;
    if (!act(play, index, command, &prediction))
        return false;

    for (int file = 0; file < FILES; file++) {
        const struct sleeper *woken = &prediction.woken[file], *left = &play->model.sleeper[file];
        if (woken->exists && !is_under_way(play, woken))
            begin(puppet_of(play, woken->index), "%s", command_for(&play->model, &woken->step));
        if (woken->exists && !returns(play, woken->index, 0))
            return false;
        if (is_under_way(play, left) && !is_asleep(play, left->index, false))
            return false;
    }
    return true;
}

bool abandon_play(void)
{
    if (!is_in_scene)
        return false;
    is_in_scene = false;
    unmount_files();
    assert_int_equal(scene_teardown(NULL), 0);
    return true;
}

static bool play_once(struct play *play, bool is_plain)
{
    assert_int_equal(scene_setup(NULL), 0);
    is_in_scene = true;
    make_files();
    play->is_plain = is_plain;
    play->model = model_start(play->steps->rules);
    bool is_right = true;
    for (int index = 0; is_right && index < play->steps->count; index++)
        is_right = take(play, index);
    abandon_play();
    return is_right;
}

bool plays_alike(const struct steps *steps, int patience_ms, struct difference *difference)
{
    struct play play = {.steps = steps, .patience_ms = patience_ms, .difference = difference};
    return play_once(&play, true) && play_once(&play, false);
}
