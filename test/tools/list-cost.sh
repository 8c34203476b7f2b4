#!/bin/sh
# What mandlock list and doctor cost beside many locks, in pages of memory touched.
# shellcheck source-path=SCRIPTDIR disable=SC2016
. "$(dirname "$0")/listing.sh"

LOCKS=100000
NOISE=100

many_locks() {
    holding mandlock-run --kernel off "$locker" data many 0 "$1"
}

# faults COMMAND...: its page faults, from the count that its parent keeps. Its output goes to "out".
faults() {
    sh -c '"$@" >out && cut -d" " -f11 /proc/$$/stat' sh "$@"
}

at_most() {
    [ "$1" -le "$2" ] || fail "$3 took $1 page faults, and may take $2"
}

test_locks_on_another_file_cost_nothing() {
    mkdir office
    touch office/other
    holding mandlock hold office/other
    set -- 'list office/other' 'list office' 'doctor office/other' 'doctor'
    # shellcheck disable=SC2086 # the words are meant to split
    {
        for words; do
            faults mandlock $words >>counts
        done
        many_locks "$LOCKS"
        for words; do
            read -r before
            after=$(faults mandlock $words)
            at_most "$after" $((before + before / 10 + NOISE)) "$words"
        done <counts
    }
    shows '^note: .*--thorough'
    exits 0 mandlock doctor --thorough
    shows "data has locks in this registry \\($LOCKS\\)"
}

test_a_long_list_in_the_kernel_is_left_off_with_a_word() {
    [ "${TEST_SCALE:-1}" -gt 1 ] || skip "needs TEST_SCALE: the list is the machine's, and others read it"
    mkdir office
    holding mandlock-run --enforce all sh -c 'exec 9<data; flock 9; echo locked; exec sleep 300'
    first=$holder
    holding python3 -c 'import fcntl, os, signal
for name in range(210):
    fd = os.open("office/%d" % name, os.O_RDWR | os.O_CREAT)
    for start in range(0, 200, 2):
        fcntl.lockf(fd, fcntl.LOCK_EX, 1, start)
print("locked", flush=True)
signal.pause()'
    same "$(rows '.pid, .enforced' data)" "[[$first,true]]"
    says 'list of locks is very long'
    same "$(rows .pid office/0 | jq length)" 100
    same "$(rows .pid --all data)" "[[$first]]"
    is_silent
}

test_json_takes_under_300_bytes_for_each_lock() {
    before=$(faults mandlock list --json)
    many_locks "$LOCKS"
    after=$(faults mandlock list --json)
    same "$(grep -c '"start"' out)" "$LOCKS"
    at_most "$after" $((before + 300 * LOCKS / $(getconf PAGESIZE))) 'list --json'
}

test_a_long_table_has_every_row_and_one_heading() {
    many_locks 20001
    waiting mandlock-run dd if=data bs=1 skip=19998 count=1
    exits 0 mandlock list -o command,start
    same "$(wc -l <out) $(grep -c COMMAND out)" '20003 1'
    same "$(grep -B1 dd out | xargs)" 'locker 19998 └─dd 19998'
}

run_tests "$@"
