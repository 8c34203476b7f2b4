/*
 * Parking: a thread that makes two calls, two lockers that park its row, and a locker that reads.
 * The row has this one slot. Each statement is one of the library's fenced accesses.
 *
 * Once the thread has announced a call and unparked, no locker may pass over its slot.
 * Each macro that is tested with #ifdef leaves a step out, and must make the check fail.
 */
typedef Word {
    byte version;
    bool parked;
    bool unsure
};

Word row;      /* slot.parked */
Word summary;  /* registry_file.parked_rows */
bool busy;     /* slot.state */
bool visible;  /* the thread counts on being seen */

active proctype thread() {
    byte calls, seen;
    do
    :: calls < 2 ->
        busy = true;
        do
        :: atomic { !row.parked -> break }
        :: atomic { row.parked -> seen = row.version };
#ifndef SUMMARY_LEFT_SET
            atomic { summary.parked = false; summary.version++ };
#endif
            atomic {
                if
                :: row.version == seen -> row.parked = false; row.version++
                :: else
                fi
            }
        od;
        visible = true;
        atomic { visible = false; busy = false; calls++ }
    :: else -> break
    od
}

active [2] proctype parker() {
    byte summary_seen, seen;
    bool sure;
    summary_seen = summary.version;
    atomic { seen = row.version; sure = row.parked && !row.unsure };
    if
    :: sure
    :: else ->
        if
        :: busy -> goto done
        :: else
        fi;
#ifndef PARK_WITHOUT_PROPOSING
        atomic {
            if
            :: row.version == seen -> row.parked = true; row.unsure = true; row.version++; seen++
            :: else -> goto done
            fi
        };
#endif
        sure = !busy
    fi;
    atomic {
        if
        :: row.version == seen -> row.parked = sure; row.unsure = false; row.version++
        :: else -> goto done
        fi
    };
    atomic {
        if
        :: sure && summary.version == summary_seen -> summary.parked = true; summary.version++
        :: else
        fi
    };
done:
    skip
}

active proctype locker() {
    assert(!visible || !(summary.parked || (row.parked && !row.unsure)))
}
