#!/bin/sh
# mandlock hold.
# shellcheck source-path=SCRIPTDIR disable=SC2016
. "$(dirname "$0")/harness.sh"

reads() {
    exits "$1" mandlock-run --wait 0 dd if=data bs=1 skip="$2" count=1 status=none
}

writes() {
    exits "$1" mandlock-run --wait 0 dd if=/dev/zero of=data bs=1 seek="$2" count=1 conv=notrunc
}

test_the_command_meets_the_lock() {
    exits 124 mandlock hold data -- timeout 0.2 head -c1 data
    exits 1 mandlock hold --wait 0 data -- head -c1 data
    says 'Resource temporarily unavailable'
    is_free data
}

test_returns_the_status_of_the_command() {
    exits 7 mandlock hold data -- sh -c 'exit 7'
    exits 137 mandlock hold data -- sh -c 'kill -9 $$'
    exits 127 mandlock hold data -- no-such-program
    exits 126 mandlock hold data -- ./data
    exits 7 env --ignore-signal=CHLD mandlock hold data -- sh -c 'exit 7'
}

test_holds_until_signalled() {
    holding mandlock hold data
    waiting mandlock-run cat data
    release "$holder"
    ends "$sleeper" 0
    same "$(cat sleeper.out)" 0123456789
}

test_passes_a_signal_on_and_holds_until_the_command_ends() {
    holding mandlock hold --wait 0 data -- \
        sh -c 'trap "cat data 2>seen; exit 3" TERM; echo locked; while :; do sleep 0.01; done'
    kill "$holder"
    ends "$holder" 3
    grep -q 'Resource temporarily unavailable' seen
}

test_locks_only_the_range() {
    holding mandlock hold data --start 3 --length 4
    reads 0 2
    reads 1 3
    reads 1 6
    reads 0 7
    holding mandlock hold --start 0x100000000 data
    reads 0 4294967295
    reads 1 4294967296
    release "$holder"
    holding mandlock hold --start 010 --length -2 data
    reads 0 7
    reads 1 8
    reads 0 10
}

test_shared_and_read_permitted_stop_only_writes() {
    for strength in shared:0 read-permitted:1; do
        holding mandlock hold "--${strength%:*}" data
        reads 0 0
        writes 1 0
        exits "${strength#*:}" mandlock hold --nonblock "--${strength%:*}" data -- true
        release "$holder"
    done
}

test_is_enforced_whatever_the_settings() {
    mkdir elsewhere
    holding mandlock hold --dialect freebsd --enforce none --only elsewhere data
    is_locked data
}

test_busy_is_1_and_runs_nothing() {
    holding mandlock hold data
    exits 1 mandlock hold --nonblock data -- touch ran
    says 'data is locked'
    exits 1 mandlock hold --timeout 50ms data -- touch ran
    exits 1 mandlock hold --timeout 0 data -- touch ran
    exits 1 mandlock hold --registry another --timeout 50ms data -- touch ran
    [ ! -e ran ] || fail "the command ran"
}

test_says_whom_it_waits_for() {
    holding mandlock hold --start 5 data
    holding mandlock hold --length 5 data
    who="mandlock (pid $holder, $(id -un)"
    waiting mandlock hold --wait 1 --length 1 data -- true
    eventually grep -q 'waiting for data' sleeper.err
    grep -F "locked by $who" sleeper.err | grep -q -- '--timeout limits this wait, and --wait only'
    exits 1 mandlock hold -n --length 1 data
    grep -Fq "data is locked by $who" err
    release "$holder"
    ends "$sleeper" 0
    same "$(wc -l <sleeper.err)" 1
}

test_takes_the_flags_of_flock() {
    exits 7 mandlock hold -x -w 1 --wait 0 data -c 'cat data 2>/dev/null || exit 7'
    exits 0 env SHELL=/bin/echo mandlock hold -c 'two words' data
    prints '-c two words'
    exits 0 env -u SHELL mandlock hold -sn data --command 'cat data'
    prints 0123456789
    holding mandlock hold -s data
    exits 42 mandlock hold -xn -E 42 data -c 'touch ran'
    exits 0 mandlock hold -w 0.01 --conflict-exit-code 0 data -c 'touch ran'
    [ ! -e ran ] || fail "the command ran"
}

test_takes_sizes_with_units() {
    for pair in 4k:4096 ' 1M :1048576' 2GiB:2147483648 '3 kB:3000' 1.5K:1536 0x1e:30 \
        7E:8070450532247928832; do
        exits 0 mandlock hold --start "${pair%:*}" data -- mandlock list -nr -o start data
        prints "${pair#*:}"
    done
    exits 0 mandlock hold --start 2k --length -0.5k data -- mandlock list -nr -o start,end data
    prints '1536 2047'
    for size in k 1kk 1.5 0.1k 8E 1ki 1..k; do
        refuses "'$size' for --start" mandlock hold --start "$size" data
    done
}

test_waits_its_turn() {
    for patience in forever 5m; do
        holding mandlock hold data
        waiting mandlock hold --timeout "$patience" data -- echo mine
        release "$holder"
        ends "$sleeper" 0
        same "$(cat sleeper.out)" mine
    done
}

test_works_when_itself_preloaded() {
    printf x >other
    exits 1 mandlock hold data -- mandlock hold --nonblock data -- true
    holding mandlock hold data -- mandlock hold other
    is_locked data
    is_locked other
    release "$holder"
    mandlock mark --auto data
    exits 0 mandlock-run --dialect ausam mandlock hold --nonblock data -- true
}

test_holds_a_file_that_it_may_only_read() {
    needs_other_users
    chmod 444 data
    mkdir -m 700 theirs
    chown 4001 theirs
    exits 1 as_user 4001 4001 mandlock hold --registry theirs --wait 0 data -- cat data
    says 'Resource temporarily unavailable'
}

test_takes_a_name_that_starts_with_a_dash() {
    mv data ./-f
    exits 1 mandlock hold --wait 0 -- -f -- cat ./-f
}

test_bad_input_is_125() {
    mkfifo pipe
    refuses 'no FILE' mandlock hold
    refuses 'missing: No such file' mandlock hold missing
    refuses 'not a regular file' mandlock hold .
    refuses 'not a regular file' mandlock hold pipe
    refuses "put '--' before" mandlock hold data cat data
    refuses 'no COMMAND' mandlock hold data --
    refuses "'1x' for --start" mandlock hold --start 1x data
    refuses "'' for --length" mandlock hold --length '' data
    refuses 'for --start' mandlock hold --start 9223372036854775808 data
    refuses 'before byte 0' mandlock hold --start -1 data
    refuses 'largest offset' mandlock hold --start 9223372036854775807 --length 2 data
    refuses "'soon' for --timeout" mandlock hold --timeout soon data
    refuses '--shared and --read-permitted' mandlock hold --shared --read-permitted data
    refuses '--shared and --exclusive' mandlock hold -x -s data
    refuses "'256' for --conflict-exit-code" mandlock hold -E 256 data
    refuses 'not both' mandlock hold -c true data -- true
    refuses '--nonblock and --timeout' mandlock hold --nonblock --timeout 1 data
    refuses 'data/registry' mandlock hold --registry data/registry data
    [ ! -e missing ] || fail "a file was made"
}

test_a_holder_keeps_its_locks_when_it_executes_hold() {
    : >other
    holding mandlock-run python3 -c 'import fcntl, os
fd = os.open("data", os.O_RDWR)
os.set_inheritable(fd, True)
fcntl.lockf(fd, fcntl.LOCK_EX)
os.execvp("mandlock", ["mandlock", "hold", "other"])'
    is_locked data
}

test_shm_open_does_not_truncate_a_held_object() {
    object=$(mktemp -p /dev/shm)
    echo kept >"$object"
    exits 1 mandlock hold "$object" -- python3 -c 'import _posixshmem, os, sys
_posixshmem.shm_open(sys.argv[1], os.O_RDWR | os.O_TRUNC)' "/${object##*/}"
    mv "$object" object
    says BlockingIOError
    same "$(cat object)" kept
}

run_tests "$@"
