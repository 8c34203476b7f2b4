/*
 * Sleepers behind a holder that dies, which wakes nobody. Only a lookout has a timer, and any
 * sleeper may give up at any time. One that sleeps on for ever is an invalid end state.
 *
 * Each macro that is tested with #ifdef leaves out one precaution, and must make the check fail.
 */
#define ALL 3
#define NOBODY ALL
#define me _pid

bool dead;
byte seat = NOBODY;    /* one seat shows the hand-over; the second is only a spare */
bool posted[ALL];
bool woken[ALL];

inline wake_the_rest() {
    for (other : 0 .. ALL - 1) {
        atomic { woken[other] = woken[other] || posted[other] }
    }
}

/* timer_stop */
inline leave() {
    posted[me] = false;
    if
    :: seat == me ->
#ifdef WAKE_BEFORE_RESIGNING
        wake_the_rest();
        seat = NOBODY
#else
        seat = NOBODY;
        wake_the_rest()
#endif
    :: else
    fi
}

active [ALL] proctype sleeper() {
    byte other;
    bool gives_up;
    if
    :: gives_up = true
    :: skip
    fi;
    do
    :: dead -> break
    :: else ->
        atomic { woken[me] = false; posted[me] = true }
        atomic { seat = (seat == NOBODY -> me : seat) }
        if
        :: woken[me] || (seat == me && dead)
        :: gives_up -> break
        fi
    od;
    leave()
}

active proctype killer() {
    dead = true
}
