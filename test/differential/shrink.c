#include "shrink.h"

#include "model.h"
#include "support/scene.h"

#include <fcntl.h>
#include <string.h>

/* The verdict is in already. A wrong guess here can only make the example worse. */
#define SHORT_PATIENCE_MS 500
#define LONGEST_SEARCH_MS 60000

struct search {
    struct steps *best;
    struct difference *difference;
    int64_t deadline;
};

/* Taking a step out can make later ones impossible. */
static void drop_impossible(struct steps *steps)
{
    struct model model = model_start(steps->rules);
    int kept = 0;
    for (int i = 0; i < steps->count; i++) {
        struct prediction unused;
        if (model_take(&model, &steps->step[i], &unused))
            steps->step[kept++] = steps->step[i];
    }
    steps->count = kept;
}

static bool adopt_if_it_differs(struct search *search, struct steps *candidate)
{
    struct difference found;
    drop_impossible(candidate);
    if (clock_ms() > search->deadline || plays_alike(candidate, SHORT_PATIENCE_MS, &found) ||
        found.is_on_linux != search->difference->is_on_linux ||
        strcmp(found.outcome, search->difference->outcome) != 0)
        return false;
    *search->best = *candidate;
    search->best->count = found.step + 1;
    *search->difference = found;
    return true;
}

static void remove_runs(struct search *search, int length)
{
    for (int first = search->best->count - length; first >= 0; first -= length) {
        struct steps candidate = *search->best;
        int after = candidate.count - first - length;
        if (after < 0)
            continue;
        memmove(&candidate.step[first], &candidate.step[first + length],
                (size_t)after * sizeof(struct step));
        candidate.count -= length;
        adopt_if_it_differs(search, &candidate);
    }
}

static bool use_main_thread(struct step *step)
{
    bool changes = step->thread != 0;
    step->thread = 0;
    return changes;
}

static bool open_plainly(struct step *step)
{
    bool changes = step->action == OPEN && step->flags != (O_RDWR | O_NONBLOCK);
    step->flags = O_RDWR | O_NONBLOCK;
    return changes;
}

static bool never_wait(struct step *step)
{
    bool changes = step->action == LOCK && step->may_wait;
    step->may_wait = false;
    return changes;
}

static void simplify(struct search *search)
{
    bool (*const edits[])(struct step *) = {use_main_thread, open_plainly, never_wait};
    for (size_t edit = 0; edit < COUNT(edits); edit++) {
        for (int i = 0; i < search->best->count; i++) {
            struct steps candidate = *search->best;
            if (edits[edit](&candidate.step[i]))
                adopt_if_it_differs(search, &candidate);
        }
    }
    struct steps candidate = *search->best;
    candidate.kernel = "mirror";
    adopt_if_it_differs(search, &candidate);
}

void shrink(struct steps *steps, struct difference *difference)
{
    struct search search = {steps, difference, clock_ms() + LONGEST_SEARCH_MS};
    steps->count = difference->step + 1;
    for (int before = MOST_STEPS + 1; steps->count < before;) {
        before = steps->count;
        for (int length = before / 2; length > 0; length /= 2)
            remove_runs(&search, length);
        simplify(&search);
    }
}
