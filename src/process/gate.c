#include "process/gate.h"

#include "process/admit.h"
#include "process/ausam.h"
#include "process/config.h"
#include "process/offset.h"
#include "process/setgid.h"
#include "process/sleep.h"
#include "sys/calls.h"
#include "sys/fault.h"

/* A descriptor turned out to be another file than was remembered. */
#define START_OVER 1

static bool is_transfer(const struct side *side)
{
    return side->placement != AT_NEW_SIZE && side->placement != AT_WHOLE_FILE;
}

static bool is_wrong_in_itself(const struct side *side)
{
    uint32_t needed = side->action == ACTION_WRITE ? FD_WRITABLE : FD_READABLE;
    if (side->identity.regular && !side->path && !(side->identity.state & needed))
        return true;
    int64_t end;
    return side->position < 0 || __builtin_add_overflow(side->position, side->length, &end);
}

static bool needs_checking(const struct side *side)
{
    return side->identity.regular && (side->length > 0 || !is_transfer(side));
}

static int64_t patience_of(const struct side *side)
{
    bool never = side->waiting == WAITS_NEVER || sys_fcntl(side->fd, F_GETFL, 0) & O_NONBLOCK;
    return never ? 0 : config.settings.wait;
}

static int apply_mode_rules(struct side *side)
{
    bool is_ausam = config.settings.dialect->lock_before_access;
    if (side->path || (!is_ausam && !(side->identity.state & FD_LOSES_SETGID)))
        return 0;
    struct stat status;
    if (sys_fstat(side->fd, &status) != 0)
        return 0;
    int result =
        is_ausam ? ausam_admit(side->fd, &side->identity, side->action, patience_of(side), &status)
                 : 0;
    side->had_setgid = side->action == ACTION_WRITE && status.st_mode & S_ISGID;
    return result;
}

static void end_sides(struct side *sides, int count, int64_t transferred)
{
    for (struct side *side = sides + count - 1; side >= sides; side--) {
        if (side->moves_offset)
            offset_advance(side->identity.entry,
                           admit_appends(side) ? OFFSET_UNKNOWN : side->offset, transferred);
        if (side->call) {
            admit_retreat(side->call);
            call_end(side->call);
        }
        side->moves_offset = false;
        side->call = NULL;
    }
}

static int begin_sides(struct side *sides, int count)
{
    for (int i = 0; i < count; i++) {
        struct side *side = &sides[i];
        side->offset = OFFSET_UNKNOWN;
        if (!needs_checking(side))
            continue;
        side->moves_offset = side->placement == AT_OFFSET && side->identity.entry;
        if (side->moves_offset)
            side->offset = offset_take(side->identity.entry);
        /* A later call must seem to lie deeper in the stack. */
        side->call = call_begin((uintptr_t)(sides + 1) - 1 - (uintptr_t)i);
        int error = side->call ? 0 : call_failure();
        if (error)
            return error;
    }
    return 0;
}

/* Returns the first side that cannot go ahead, or NULL. */
static struct side *admit_all(struct side *sides, int count, const struct sleep *sleep,
                              struct obstacle *obstacle, int *result)
{
    for (struct side *side = sides; side < sides + count; side++) {
        if (side->call && !call_refresh(side->call))
            *result = -ENOLCK;
        else
            *result = side->call ? admit(side, sleep, obstacle) : 0;
        if (*result == DAMAGED)
            self_explain(*result);
        else if (*result != 0)
            return side;
    }
    *result = 0;
    return NULL;
}

static COLD int wait_at_gate(struct side *sides, int count, struct side *side, struct sleep *sleep,
                             struct obstacle *obstacle)
{
    int result = BLOCKED;
    for (const struct side *confirmed = NULL; result == BLOCKED;) {
        /* Nothing stays announced during a sleep, or a locker would wait for the sleeper. */
        for (int i = 0; i < count; i++) {
            if (sides[i].call)
                admit_retreat(sides[i].call);
        }
        if (side != confirmed || sleep->timed_out) {
            if (!side->path && !descriptor_confirm(side->fd, &side->identity)) {
                sleep_finish(sleep);
                return START_OVER;
            }
            sleep->patience = patience_of(side);
            confirmed = side;
        }
        sleep->fd = side->fd;
        sleep->path = side->path;
        sleep->sleeper.file = side->identity.file;
        sleep->sleeper.action = side->placement == AT_NEW_SIZE ? ACTION_EMPTY : side->action;

        /* A refusal rests on a second, thorough look. */
        if (sleep->patience == 0 && !sleep->timed_out) {
            sleep->timed_out = true;
            result = 0;
        } else if (obstacle->kind == OBSTACLE_HELD && obstacle->owner == thread.token &&
                   sleep->patience > 0 && is_vfork_child()) {
            result = sleep_refuse(sleep, obstacle, -EDEADLK);
        } else {
            result = sleep_round(sleep, obstacle);
        }
        /* The kernel would have kept the file; the bytes must not go to the number's next one. */
        for (int i = 0; i < count && result == 0; i++) {
            if (sides[i].call && !sides[i].path &&
                !descriptor_still_names(sides[i].fd, sides[i].identity.file))
                result = -EBADF;
        }
        if (result == 0)
            side = admit_all(sides, count, sleep, obstacle, &result);
    }
    sleep_finish(sleep);
    return result;
}

static int enter_once(struct side *sides, int count, struct sleep *sleep)
{
    for (int i = 0; i < count; i++) {
        if (!sides[i].path && descriptor_identify(sides[i].fd, &sides[i].identity) != 0)
            return self_hides(sides[i].fd) ? -EBADF : 0;
        if (is_wrong_in_itself(&sides[i]))
            return 0;
    }
    int result = 0;
    for (int i = 0; i < count && result == 0; i++)
        result = needs_checking(&sides[i]) ? apply_mode_rules(&sides[i]) : 0;
    result = result ? result : begin_sides(sides, count);

    struct obstacle obstacle;
    struct side *side = result ? NULL : admit_all(sides, count, sleep, &obstacle, &result);
    if (UNLIKELY(side) && result == BLOCKED) {
        sleep->call = side->call;
        result = wait_at_gate(sides, count, side, sleep, &obstacle);
    }
    if (UNLIKELY(result != 0))
        end_sides(sides, count, result == START_OVER ? -1 : 0);
    return result;
}

int gate_enter(struct side *sides, int count)
{
    config_settings();
    struct sleep sleep;
    sleep_prepare(&sleep, NULL);
    sleep.sleeper.traits = (struct traits){0};
    sleep.sleeper.spared = false;

    int result;
    while ((result = enter_once(sides, count, &sleep)) == START_OVER)
        continue;
    FAULT_POINT("admitted");
    return result;
}

void gate_leave(struct side *sides, int count, int64_t transferred)
{
    FAULT_POINT("transferred");
    for (int i = 0; i < count; i++) {
        if (UNLIKELY(sides[i].had_setgid))
            setgid_restore(sides[i].fd);
    }
    end_sides(sides, count, transferred);
}
