#!/bin/sh
# Whom mandlock list takes for a holder or a blocker, where /proc or the registry would mislead.
# shellcheck source-path=SCRIPTDIR disable=SC2016
. "$(dirname "$0")/listing.sh"

needs_pid_namespaces() {
    unshare --pid --fork --mount-proc true 2>/dev/null || skip "no PID namespace can be made"
}

# Starts the test again as process 1 of a PID namespace.
in_pid_namespace() {
    [ $$ -ne 1 ] || return 0
    needs_pid_namespaces
    # An older unshare leaves SIGTERM ignored.
    exec unshare --pid --kill-child --mount-proc env --default-signal sh "$script" --inside "$current"
}

# inheriting OPTION FILE [PREFIX...]: a shell holds a flock whose taker, flock(1), has ended.
inheriting() {
    option=$1 file=$2
    shift 2
    holding "$@" mandlock-run --enforce all sh -c \
        'exec 9<"$2"; flock "$1" 9; echo locked; exec sleep 300' sh "$option" "$file"
}

ends_holder() {
    kill "$1"
    ends "$1" 143
}

test_flocks_that_a_pid_namespace_hides() {
    in_pid_namespace
    inheriting -s data
    first=$holder
    inheriting -s data
    for name in '' data .; do
        same "$(rows '.pid, .type, .enforced' ${name:+"$name"})" \
            "[[$first,\"flock\",true],[$holder,\"flock\",true]]"
    done
    ends_holder "$first"
    same "$(rows .pid)" "[[$holder]]"
    ends_holder "$holder"
    same "$(rows .pid)" '[]'
    same "$(rows .pid data)" '[]'
}

test_a_flock_that_many_share_is_one_row() {
    holding mandlock-run sh -c \
        'exec 9<data 8<&9; flock -s 9; sleep 300 & echo $! >child; echo locked; exec sleep 300'
    same "$(rows .type)" '[["flock"]]'
    same "$(rows .pid -p "$(cat child)")" "[[$(cat child)]]"
    ends_holder "$holder"
    same "$(rows .pid)" "[[$(cat child)]]"
}

test_a_holder_outside_the_pid_namespace_is_shown_until_it_ends() {
    needs_pid_namespaces
    touch other
    inheriting -x other
    for option in -s -x; do
        inheriting "$option" data
        exits 0 unshare --pid --fork --mount-proc mandlock list -nr -o type,enforced data other
        prints "$(printf 'flock yes\nflock yes')"
        ends_holder "$holder"
        exits 0 unshare --pid --fork --mount-proc mandlock list -n -o path data other
        prints "$PWD/other"
    done
}

test_a_holder_that_may_not_be_looked_into_counts_until_it_is_shown_to_have_ended() {
    in_pid_namespace
    needs_other_users
    mandlock init --group 4100 registry
    inheriting -x data
    for name in '' data; do
        exits 0 as_user 4001 4100 mandlock list -nr -o type ${name:+"$name"}
        prints flock
    done
    ends_holder "$holder"
    for name in data ''; do
        exits 0 as_user 4001 4100 mandlock list ${name:+"$name"}
        prints ''
    done
}

test_a_taker_that_has_ended_is_not_named() {
    needs_other_users
    mandlock init --group 4100 registry
    inheriting -x data
    exits 0 as_user 4001 4100 mandlock list --json data
    same "$(jq -c '[.locks[] | [.type, .pid]]' out)" '[["flock",null]]'
}

# Both files have the same inode number, and /proc/locks gives them one device, which is neither's.
test_files_that_the_kernel_lists_under_one_name() {
    needs_private_defaults
    needs_other_users
    export MANDLOCK_REGISTRY="$PWD/registry"
    mandlock init --group 4100 registry
    mkdir /run/one /run/two /run/both
    for layer in one two; do
        mount -t tmpfs layer "/run/$layer"
        echo text >"/run/$layer/$layer"
    done
    mount -t overlay -o lowerdir=/run/one:/run/two,xino=off both /run/both 2>/dev/null ||
        skip "no overlay can be mounted"
    inheriting -x /run/both/one
    same "$(rows '.pid, .source, .path' /run/both)" "[[$holder,\"registry\",\"/run/both/one\"]]"
    same "$(rows .pid /run/both/two)" '[]'
    holding mandlock hold /run/both/two
    exits 0 as_user 4001 4100 mandlock list -nr -o type,source /run/both/one
    prints 'flock registry'
}

test_a_sleeper_waits_for_the_present_holder() {
    holding mandlock hold data
    waiting mandlock-run cat data
    kill -STOP "$sleeper"
    eventually grep -q '^State:.*stopped' "/proc/$sleeper/status"
    release "$holder"
    same "$(rows '.pid, .blocker')" "[[$sleeper,null]]"
    holding mandlock hold data
    same "$(rows '.pid, .blocker')" "[[$holder,null],[$sleeper,$holder]]"
}

test_a_blocker_that_lives_on_without_its_lock_is_passed_over() {
    holding mandlock-run perl -MFcntl -e 'open my $file, "+<", "data" or die; $| = 1;
        fcntl $file, F_SETLK, my $whole = pack "s x62", F_WRLCK or die;
        $SIG{USR1} = sub { close $file; mkdir "closed" }; print "locked\n"; sleep 1 while 1'
    waiting mandlock-run cat data
    kill -STOP "$sleeper"
    eventually grep -q '^State:.*stopped' "/proc/$sleeper/status"
    kill -USR1 "$holder"
    eventually test -d closed
    holding mandlock hold data
    same "$(rows '.pid, .blocker')" "[[$holder,null],[$sleeper,$holder]]"
}

test_a_request_that_sleeps_in_the_kernel_too_is_one_row() {
    holding "$locker" data write 0 0
    for kind in write ofd; do
        waiting mandlock-run "$locker" data "$kind" 0 0
        eventually grep -q -- "->.*:$(stat -c %i data) " /proc/locks
        same "$(rows '.pid, .blocker' data)" "[[$holder,null],[$sleeper,$holder]]"
        ends_holder "$sleeper"
    done
}

run_tests "$@"
