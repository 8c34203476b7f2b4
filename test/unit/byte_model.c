#include "byte_model.h"

#include "support/trial.h"
#include "unit.h"

#include <inttypes.h>
#include <string.h>

/* The last cell stands for every byte from there on. */
#define CELLS 97
#define FREE '.'

/* A cell is FREE, or 's', 'r' or 'x' for the strength. */
typedef char picture[MODEL_FILES][MODEL_OWNERS][CELLS + 1];

static picture model;

static void clear(picture cells)
{
    memset(cells, 0, sizeof(picture));
    for (int file = 0; file < MODEL_FILES; file++)
        for (int owner = 0; owner < MODEL_OWNERS; owner++)
            memset(cells[file][owner], FREE, CELLS);
}

static struct move random_move(struct dice *dice)
{
    static const int percent[] = {14, 10, 14, 25, 17, 17, 2, 1};
    struct move move = {.owner = roll(dice, MODEL_OWNERS)};
    move.file = roll(dice, MODEL_FILES);
    for (int left = roll(dice, 100); left >= percent[move.verb]; move.verb++)
        left -= percent[move.verb];
    move.start = roll(dice, CELLS - 1);
    int room = CELLS - 1 - move.start;
    move.length = 1 + roll(dice, room > 6 && roll(dice, 8) ? 6 : room);
    if (move.verb <= UNLOCKS && roll(dice, 20) == 0)
        move.length = 0;
    if (move.verb >= CLOSES)
        move.start = move.length = 0;
    return move;
}

static bool model_allows(const struct move *move)
{
    static const char *const stopped_by[] = {[LOCKS_SHARED] = "rx",
                                             [LOCKS_READ_PERMITTED] = "srx",
                                             [LOCKS_EXCLUSIVE] = "srx",
                                             [UNLOCKS] = "",
                                             [READS] = "x",
                                             [WRITES] = "srx",
                                             [CLOSES] = "",
                                             [DIES] = ""};
    int length = move->length ? move->length : CELLS - move->start;
    for (int other = 0; other < MODEL_OWNERS; other++) {
        for (int cell = move->start; cell < move->start + length; cell++) {
            if (other != move->owner &&
                strchr(stopped_by[move->verb], model[move->file][other][cell]))
                return false;
        }
    }
    for (int file = 0; file < MODEL_FILES && move->verb != READS && move->verb != WRITES; file++) {
        if (file == move->file || move->verb == DIES)
            memset(&model[file][move->owner][move->start],
                   move->verb < UNLOCKS ? "srx"[move->verb] : FREE, (size_t)length);
    }
    return true;
}

struct drawing {
    const struct subject *subject;
    picture cells;
};

static void draw_in(char *cells, const struct lock *entry)
{
    char strength = "?srx"[entry->traits.strength];
    int64_t last = entry->range.end == RANGE_MAX ? CELLS - 1 : entry->range.end;
    assert_false(entry->traits.pending);
    assert_true(last < CELLS - 1 || entry->range.end == RANGE_MAX);
    /* Entries come in order, so this finds any neighbours that should have merged. */
    assert_true(entry->range.start == 0 || cells[entry->range.start - 1] != strength);
    for (int64_t cell = entry->range.start; cell <= last; cell++) {
        assert_int_equal(cells[cell], FREE);
        cells[cell] = strength;
    }
}

static void draw(const struct lock *entry, void *context)
{
    struct drawing *drawing = context;
    for (int file = 0; file < MODEL_FILES; file++) {
        for (int owner = 0; owner < MODEL_OWNERS; owner++) {
            if (drawing->subject->is_entry_of(entry, owner, file)) {
                draw_in(drawing->cells[file][owner], entry);
                return;
            }
        }
    }
    fail_msg("an entry belongs to nobody");
}

static void compare_entries(const struct subject *subject, uint64_t move)
{
    struct census census;
    const char *fault = survey_check(&census);
    if (fault)
        fail_msg("after move %" PRIu64 ": %s", move, fault);

    struct drawing drawing = {.subject = subject};
    clear(drawing.cells);
    assert_int_equal(survey_locks(draw, &drawing), 0);
    for (int file = 0; file < MODEL_FILES; file++) {
        for (int owner = 0; owner < MODEL_OWNERS; owner++) {
            if (strcmp(drawing.cells[file][owner], model[file][owner]) != 0)
                fail_msg("after move %" PRIu64 ", owner %d has\n%s, not\n%s", move, owner,
                         drawing.cells[file][owner], model[file][owner]);
        }
    }
}

void play_against_model(const struct subject *subject, uint64_t moves)
{
    struct dice dice = trial_dice(0);
    uint64_t refusals = 0;
    clear(model);
    for (uint64_t number = 0; number < moves; number++) {
        struct move move = random_move(&dice);
        bool is_allowed = model_allows(&move);
        if (subject->allows(&move) != is_allowed)
            fail_msg("move %" PRIu64 " (verb %d by owner %d, %d bytes at %d) should be %s", number,
                     move.verb, move.owner, move.length, move.start,
                     is_allowed ? "allowed" : "refused");
        refusals += !is_allowed;
        compare_entries(subject, number);
    }
    print_message("%" PRIu64 " moves, %" PRIu64 " of them refused\n", moves, refusals);
    assert_in_range(refusals, moves / 10, moves - moves / 10);
}
