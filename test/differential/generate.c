#include "generate.h"

#include "model.h"
#include "support/trial.h"

#include <fcntl.h>

#define RANDOM_STEPS 150
#define MOST_TRIES 100000
#define TRIES_FOR_RARE_STEP 200
#define PICK(dice, array) ((array)[roll(dice, (int)(sizeof(array) / sizeof((array)[0])))])

static const struct rules all_rules[] = {
    {"dialect=xenix", {[RECORD] = ALWAYS, [OFD] = IF_MARKED, [FLOCK] = IF_MARKED}},
    {"enforce=all", {[RECORD] = ALWAYS, [OFD] = ALWAYS, [FLOCK] = ALWAYS}},
    {"dialect=linux", {[RECORD] = IF_MARKED, [OFD] = IF_MARKED, [FLOCK] = NEVER}},
};

static const char *const kernel_modes[] = {"mirror", "mirror", "off", "check"};

static const int usual_weights[ACTIONS] = {
    [OPEN] = 10,  [DUP] = 5,   [CLOSE] = 6,     [SEEK] = 3,     [FORK] = 12,
    [THREAD] = 2, [EXEC] = 1,  [EXIT] = 1,      [KILL] = 1,     [INTERRUPT] = 4,
    [CHMOD] = 1,  [LOCK] = 48, [GETLK] = 6,     [PREAD] = 8,    [PWRITE] = 14,
    [READ] = 4,   [WRITE] = 5, [FTRUNCATE] = 2, [TRUNCATE] = 2,
};

/* Each program leans its own way. An even mix would seldom pile up locks of one kind. */
struct leaning {
    int weights[ACTIONS], total;
    enum family families[3];
    enum type types[6];
    int files[4];
    int processes;
    int waiting_percent;
};

static struct leaning choose_leaning(struct dice *dice)
{
    struct leaning leaning = {.types = {UNLOCKED, SHARED, SHARED, EXCLUSIVE}};
    for (enum action action = 0; action < ACTIONS; action++) {
        bool is_needed = action == OPEN || action == LOCK || action == PWRITE;
        leaning.weights[action] = usual_weights[action] * (is_needed ? 2 : roll(dice, 4));
        leaning.total += leaning.weights[action];
    }
    for (int i = 0; i < 3; i++)
        leaning.families[i] = roll(dice, FAMILIES);
    for (int i = 4; i < 6; i++)
        leaning.types[i] = roll(dice, 3);
    for (int i = 0; i < 4; i++)
        leaning.files[i] = roll(dice, 3) == 0;
    leaning.processes = PROCESSES - 1 - (roll(dice, 4) == 0);
    leaning.waiting_percent = 25 * roll(dice, 4);
    return leaning;
}

static int choose_flags(struct dice *dice, const struct leaning *leaning)
{
    static const int modes[] = {O_RDONLY, O_RDONLY, O_WRONLY};
    int flags = roll(dice, 5) ? O_RDWR : PICK(dice, modes);
    if (flags != O_RDONLY && roll(dice, 8) == 0)
        flags |= O_APPEND;
    if (flags != O_RDONLY && roll(dice, 10) == 0)
        flags |= O_TRUNC;
    if (roll(dice, 4) == 0)
        flags |= O_CLOEXEC;
    return roll(dice, 200) < leaning->waiting_percent ? flags : flags | O_NONBLOCK;
}

static struct step choose_step(struct dice *dice, const struct leaning *leaning)
{
    struct step step = {0};
    for (int left = roll(dice, leaning->total); left >= leaning->weights[step.action];)
        left -= leaning->weights[step.action++];
    step.process = roll(dice, leaning->processes);
    step.thread = roll(dice, THREADS);
    step.slot = roll(dice, SLOTS);
    step.file = PICK(dice, leaning->files);
    step.start = roll(dice, SPAN);
    step.length = 1 + roll(dice, SPAN - step.start);
    if (step.action == OPEN)
        step.flags = choose_flags(dice, leaning);
    if (step.action == DUP)
        step.target = roll(dice, SLOTS);
    if (step.action == FORK || step.action == THREAD)
        step.target = roll(dice, step.action == FORK ? leaning->processes : THREADS);
    if (step.action != LOCK && step.action != GETLK)
        return step;

    step.family = step.action == LOCK ? PICK(dice, leaning->families) : (enum family)roll(dice, 2);
    step.type = step.action == LOCK ? PICK(dice, leaning->types) : (enum type)(1 + roll(dice, 2));
    step.may_wait = roll(dice, 100) < leaning->waiting_percent;
    if (roll(dice, 4) == 0)
        step.length = 0;
    if (roll(dice, 4) == 0)
        step.start = 0;
    return step;
}

static void offer(struct steps *steps, struct model *model, struct step step)
{
    struct prediction unused;
    if (steps->count < MOST_STEPS && model_take(model, &step, &unused))
        steps->step[steps->count++] = step;
}

/* Left to chance, hardly a program would have a cycle, or a transfer that sleeps. */
static struct step choose_rare_step(struct dice *dice, const struct leaning *leaning,
                                    const struct model *model)
{
    bool has_sleeper = model->sleeper[0].exists || model->sleeper[1].exists;
    struct step best = choose_step(dice, leaning);
    for (int tries = 0; tries < TRIES_FOR_RARE_STEP; tries++) {
        struct step step = choose_step(dice, leaning);
        struct model trial = *model;
        struct prediction prediction;
        step.may_wait = true;
        if (!model_take(&trial, &step, &prediction))
            continue;
        if (prediction.error == EDEADLK || (prediction.waits && !has_sleeper))
            return step;
        if (prediction.waits || prediction.woken[0].exists || prediction.woken[1].exists)
            best = step;
    }
    return best;
}

static void add_random_step(struct steps *steps, struct model *model, struct dice *dice,
                            const struct leaning *leaning)
{
    struct step step = roll(dice, 1000) < leaning->waiting_percent
                           ? choose_rare_step(dice, leaning, model)
                           : choose_step(dice, leaning);
    /* Strangers would take all the places that children could have. */
    if (model->all.process[step.process].runs[0] || roll(dice, 8) == 0)
        offer(steps, model, step);
}

/* A process that has had no part so far tries every byte. */
static void add_survey(struct steps *steps, struct model *model)
{
    for (int file = 0; file < FILES; file++) {
        struct step step = {.process = PROCESSES - 1, .slot = file, .file = file, .length = 1};
        step.flags = O_RDWR | O_NONBLOCK;
        offer(steps, model, step);
        for (step.action = PREAD; step.action <= PWRITE; step.action++)
            for (step.start = 0; step.start < BYTES; step.start++)
                offer(steps, model, step);
    }
}

void generate(uint64_t number, struct steps *steps)
{
    struct dice dice = trial_dice(number);
    steps->rules = &PICK(&dice, all_rules);
    steps->kernel = PICK(&dice, kernel_modes);
    steps->reaps = roll(&dice, 2);
    steps->count = 0;
    struct leaning leaning = choose_leaning(&dice);
    struct model model = model_start(steps->rules);
    for (int tries = 0; steps->count < RANDOM_STEPS && tries < MOST_TRIES; tries++)
        add_random_step(steps, &model, &dice, &leaning);
    add_survey(steps, &model);
}
