/*
 * Processes that share one file offset while the file has a lock: two transfer, and one seeks.
 * A transfer must start at the offset at which it was checked, and nobody may wait for ever.
 *
 * Each macro that is tested with #ifdef leaves out one precaution, and must make the check fail.
 */
#define ALL 3
#define SEEKER 2
#define me _pid

byte offset, tickets;
bool announced[ALL];   /* SLOT_SHARED_OFFSET in slot.state */
byte turn[ALL];        /* slot.turn; 0 until a ticket is drawn */

#ifdef IGNORE_THOSE_WITHOUT_TICKETS
#define goes_first(other) (announced[other] && turn[other] != 0 && turn[other] < turn[me])
#else
#define goes_first(other) (announced[other] && turn[other] < turn[me])
#endif

/* offset_is_contested */
inline look_around() {
    for (other : 0 .. ALL - 1) {
        contested = contested || (other != me && announced[other])
    }
}

/* offset_wait_for_turn */
inline take_turn() {
#ifdef SCAN_BEFORE_ANNOUNCE
    look_around();
    announced[me] = true;
#else
    announced[me] = true;
    look_around();
#endif
    if
    :: contested ->
        atomic { tickets++; seen = tickets }
        turn[me] = seen;
        for (other : 0 .. ALL - 1) {
            !goes_first(other)
        }
    :: else
    fi
}

active [ALL] proctype process() {
    byte seen, other, calls;
    bool contested;
    do
    :: calls < (me == 0 -> 2 : 1) ->
        if
        :: me == SEEKER ->
#ifndef SEEK_TAKES_NO_TURN
            take_turn();
#endif
            offset = 9
        :: else ->
            take_turn();
            seen = offset;
            atomic { assert(offset == seen); offset++ }
        fi;
        announced[me] = false;
        atomic { turn[me] = 0; seen = 0; contested = false; calls++ }
    :: else -> break
    od
}
