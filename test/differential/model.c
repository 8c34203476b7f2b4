#include "model.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/param.h>

#define ALL_PROCESSES (ONLY(PROCESSES) - 1)

struct model model_start(const struct rules *rules)
{
    return (struct model){.rules = rules, .all.file = {{SPAN, true}, {SPAN, false}}};
}

static int description_of(const struct model *model, const struct step *step)
{
    return model->all.process[step->process].description[step->slot];
}

static int flags_of(const struct model *model, const struct step *step)
{
    return model->all.description[description_of(model, step)].flags;
}

static int file_of(const struct model *model, const struct step *step)
{
    if (step->action == OPEN || step->action == TRUNCATE)
        return step->file;
    return model->all.description[description_of(model, step)].file;
}

static int owner_of(const struct model *model, const struct step *step)
{
    return step->family == RECORD ? step->process : description_of(model, step);
}

static bool reads(const struct step *step)
{
    return step->action == PREAD || step->action == READ;
}

static bool resizes(const struct step *step)
{
    return step->action == FTRUNCATE || step->action == TRUNCATE;
}

static bool uses_offset(const struct step *step)
{
    return step->action == READ || step->action == WRITE || step->action == SEEK;
}

/* On Linux, pwrite does too. */
static bool appends(const struct model *model, const struct step *step)
{
    return (step->action == WRITE || step->action == PWRITE) && flags_of(model, step) & O_APPEND;
}

static int position_of(const struct model *model, const struct step *step)
{
    if (appends(model, step))
        return model->all.file[file_of(model, step)].size;
    return uses_offset(step) ? model->all.description[description_of(model, step)].offset
                             : step->start;
}

static struct bytes bytes_of(const struct model *model, const struct step *step)
{
    if (step->action == OPEN || (step->action == LOCK && step->family == FLOCK))
        return bytes_from(0, 0);
    if (!resizes(step))
        return bytes_from(position_of(model, step), step->length);
    int size = model->all.file[file_of(model, step)].size;
    const struct bytes none = {1, 0};
    return size == step->start ? none : bytes_from(MIN(size, step->start), abs(size - step->start));
}

static bool is_enforced(const struct model *model, int file, enum family family)
{
    enum enforcement when = model->rules->enforced[family];
    return when == ALWAYS || (when == IF_MARKED && model->all.file[file].is_marked);
}

static owner_set blockers_of(const struct model *model, const struct step *step)
{
    const struct holdings *all = &model->all;
    int file = file_of(model, step);
    struct bytes bytes = bytes_of(model, step);
    if (step->action == LOCK || step->action == GETLK)
        return ~ONLY(owner_of(model, step)) &
               (step->family == FLOCK ? flock_holders(all, file, step->type)
                                      : range_holders(all, file, bytes, step->type));

    enum type wanted = reads(step) ? SHARED : EXCLUSIVE;
    owner_set holders = range_holders(all, file, bytes, wanted), blockers = 0;
    if (is_enforced(model, file, RECORD))
        blockers |= holders & ALL_PROCESSES;
    if (is_enforced(model, file, OFD))
        blockers |= holders & ~ALL_PROCESSES;
    if (is_enforced(model, file, FLOCK) && bytes.first <= bytes.last)
        blockers |= flock_holders(all, file, wanted);
    return blockers & ~owners_within(all, step->process);
}

/* Does what a lock call or transfer does once nothing is in its way. */
static void complete(struct model *model, const struct step *step)
{
    struct description *description = &model->all.description[description_of(model, step)];
    int file = file_of(model, step), *size = &model->all.file[file].size;
    if (step->action == LOCK && step->family == FLOCK) {
        description->flock = step->type;
    } else if (step->action == LOCK) {
        struct bytes bytes = bytes_of(model, step);
        for (int byte = bytes.first; byte <= bytes.last; byte++)
            model->all.locked[file][owner_of(model, step)][byte] = (unsigned char)step->type;
    } else if (resizes(step)) {
        *size = step->start;
    } else {
        int position = position_of(model, step), end = position + step->length;
        if (!reads(step))
            *size = MAX(*size, end);
        if (uses_offset(step))
            description->offset = MAX(position, MIN(end, *size));
    }
}

static int access_error(const struct model *model, const struct step *step)
{
    if (step->action == TRUNCATE ||
        (step->action == LOCK && (step->family == FLOCK || step->type == UNLOCKED)))
        return 0;
    bool needs_read = step->action == LOCK ? step->type == SHARED : reads(step);
    if ((flags_of(model, step) & O_ACCMODE) != (needs_read ? O_WRONLY : O_RDONLY))
        return 0;
    return step->action == FTRUNCATE ? EINVAL : EBADF;
}

static bool is_range_request(const struct step *step)
{
    return step->action == LOCK && step->family != FLOCK;
}

/* The one kind of cycle that Linux always finds: two requests, each behind the other alone. */
static bool closes_plain_cycle(const struct model *model, const struct step *step)
{
    if (step->action != LOCK || step->family != RECORD ||
        model->sleeper[0].exists == model->sleeper[1].exists)
        return false;
    const struct step *other = &model->sleeper[model->sleeper[1].exists].step;
    return is_range_request(other) && blockers_of(model, step) == ONLY(owner_of(model, other)) &&
           blockers_of(model, other) == ONLY(step->process);
}

/* In other cycles Linux and mandlock may differ. One through a flock request is nobody's error. */
static bool has_doubtful_cycle(const struct model *model)
{
    if (!model->sleeper[0].exists || !model->sleeper[1].exists)
        return false;
    const struct step *a = &model->sleeper[0].step, *b = &model->sleeper[1].step;
    if (is_transfer(a) || is_transfer(b))
        return blockers_of(model, a) & owners_within(&model->all, b->process) &&
               blockers_of(model, b) & owners_within(&model->all, a->process);
    return is_range_request(a) && is_range_request(b) &&
           blockers_of(model, a) & ONLY(owner_of(model, b)) &&
           blockers_of(model, b) & ONLY(owner_of(model, a));
}

/* Whether the step would change the meaning of the call that sleeps on its file. */
static bool disturbs_sleeper(const struct model *model, const struct step *step)
{
    const struct sleeper *sleeper = &model->sleeper[file_of(model, step)];
    const struct step *other = &sleeper->step;
    if (!sleeper->exists || description_of(model, step) != description_of(model, other))
        return false;
    if (step->action == LOCK && other->action == LOCK)
        return step->family == FLOCK && other->family == FLOCK;
    return uses_offset(step) && uses_offset(other);
}

static bool take_call(struct model *model, const struct step *step, struct prediction *prediction)
{
    if (step->action != TRUNCATE && disturbs_sleeper(model, step))
        return false;
    prediction->error = access_error(model, step);
    if (prediction->error)
        return true;
    if (!blockers_of(model, step)) {
        complete(model, step);
        return true;
    }

    /* A flock that cannot be converted is lost. */
    if (step->action == LOCK && step->family == FLOCK)
        model->all.description[description_of(model, step)].flock = UNLOCKED;
    prediction->is_stopped = is_transfer(step);
    if (step->action == LOCK ? !step->may_wait
                             : step->action == TRUNCATE || flags_of(model, step) & O_NONBLOCK) {
        prediction->error = EAGAIN;
        return true;
    }
    if (closes_plain_cycle(model, step)) {
        prediction->error = EDEADLK;
        return true;
    }

    /* The bytes of an append or a truncation would change while it slept. */
    struct sleeper *sleeper = &model->sleeper[file_of(model, step)];
    if (sleeper->exists || resizes(step) || appends(model, step))
        return false;
    *sleeper = (struct sleeper){true, model->steps_taken, *step};
    prediction->waits = true;
    return true;
}

static bool take_open(struct model *model, const struct step *step, struct prediction *prediction)
{
    if (description_of(model, step) != NO_DESCRIPTION)
        return false;
    if (step->flags & O_TRUNC) {
        prediction->is_stopped = blockers_of(model, step) != 0;
        if (prediction->is_stopped) {
            prediction->error = EAGAIN;
            return true;
        }
        model->all.file[step->file].size = 0;
    }
    int description = unused_description(&model->all);
    model->all.description[description] =
        (struct description){step->file, step->flags, 0, UNLOCKED};
    model->all.process[step->process].description[step->slot] = description;
    model->all.process[step->process].closes_on_exec[step->slot] = step->flags & O_CLOEXEC;
    return true;
}

/* A call that sleeps keeps its description open after its descriptor is closed. */
static bool take_close(struct model *model, int process, int slot)
{
    for (const struct sleeper *it = model->sleeper; it < model->sleeper + FILES; it++)
        if (it->exists && it->step.process == process && it->step.slot == slot)
            return false;
    close_slot(&model->all, process, slot);
    return true;
}

static bool take_dup(struct model *model, const struct step *step)
{
    if (step->target == step->slot || !take_close(model, step->process, step->target))
        return false;
    model->all.process[step->process].description[step->target] = description_of(model, step);
    model->all.process[step->process].closes_on_exec[step->target] = false;
    return true;
}

static void keep_main_thread(struct model *model, int process)
{
    for (int thread = 0; thread < THREADS; thread++)
        model->all.process[process].runs[thread] = thread == 0;
}

static void end_program(struct model *model, int process, bool is_exec)
{
    for (struct sleeper *it = model->sleeper; it < model->sleeper + FILES; it++)
        it->exists &= it->step.process != process;
    for (int slot = 0; slot < SLOTS; slot++)
        if (!is_exec || model->all.process[process].closes_on_exec[slot])
            close_slot(&model->all, process, slot);
    keep_main_thread(model, process);
    model->all.process[process].runs[0] = is_exec;
}

static struct sleeper *sleeper_of(struct model *model, const struct step *step)
{
    for (struct sleeper *it = model->sleeper; it < model->sleeper + FILES; it++)
        if (it->exists && it->step.process == step->process && it->step.thread == step->thread)
            return it;
    return NULL;
}

static bool take_step(struct model *model, const struct step *step, struct prediction *prediction)
{
    struct holdings *all = &model->all;
    struct sleeper *sleeper = sleeper_of(model, step);
    bool *runs = all->process[step->process].runs;
    runs[0] |= step->action == OPEN;
    if (!runs[step->thread] || (step->action != KILL && !sleeper == (step->action == INTERRUPT)))
        return false;

    switch (step->action) {
    case OPEN:
        return take_open(model, step, prediction);
    case TRUNCATE:
        return take_call(model, step, prediction);
    case FORK:
        if (all->process[step->target].runs[0])
            return false;
        all->process[step->target] = all->process[step->process];
        keep_main_thread(model, step->target);
        return true;
    case THREAD:
        if (runs[step->target])
            return false;
        runs[step->target] = true;
        return true;
    case EXEC:
    case EXIT:
    case KILL:
        end_program(model, step->process, step->action == EXEC);
        return true;
    case INTERRUPT:
        prediction->interrupted = *sleeper;
        prediction->error = EINTR;
        sleeper->exists = false;
        return true;
    case CHMOD:
        all->file[step->file].is_marked ^= true;
        return true;
    default:
        break;
    }

    if (description_of(model, step) == NO_DESCRIPTION)
        return false;
    switch (step->action) {
    case DUP:
        return take_dup(model, step);
    case CLOSE:
        return take_close(model, step->process, step->slot);
    case SEEK:
        all->description[description_of(model, step)].offset = step->start;
        return !disturbs_sleeper(model, step);
    case GETLK:
        return true;
    default:
        return take_call(model, step, prediction);
    }
}

bool model_take(struct model *model, const struct step *step, struct prediction *prediction)
{
    struct model next = *model;
    *prediction = (struct prediction){0};
    if (!take_step(&next, step, prediction))
        return false;
    for (int file = 0; file < FILES; file++) {
        struct sleeper *sleeper = &next.sleeper[file];
        if (sleeper->exists && !blockers_of(&next, &sleeper->step)) {
            prediction->woken[file] = *sleeper;
            complete(&next, &sleeper->step);
            sleeper->exists = false;
        }
    }
    if (has_doubtful_cycle(&next))
        return false;
    next.steps_taken++;
    *model = next;
    return true;
}

bool model_may_report(const struct model *model, const struct step *step, enum type type, int start,
                      int length, int holder)
{
    owner_set blockers = blockers_of(model, step);
    if (type == UNLOCKED)
        return blockers == 0;
    struct bytes asked = bytes_of(model, step), told = bytes_from(start, length);
    if (start < 0 || length < 0 || start + length > SPAN || told.last < asked.first ||
        told.first > asked.last || (type == SHARED && step->type == SHARED))
        return false;

    int file = file_of(model, step);
    blockers &= holder < 0 ? ~ALL_PROCESSES : ONLY(holder);
    for (int owner = 0; owner < OWNERS; owner++) {
        struct bytes held = region_around(&model->all, file, owner, start);
        if (blockers & ONLY(owner) && model->all.locked[file][owner][start] == type &&
            held.first == told.first && held.last == told.last)
            return true;
    }
    return false;
}
