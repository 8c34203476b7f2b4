#!/bin/sh
# Processes that end up with different registries without anybody's choosing so.
# shellcheck source-path=SCRIPTDIR disable=SC2016
. "$(dirname "$0")/harness.sh"

locker=$BUILD/test/tools/locker

two_users() {
    [ "$(id -u)" -eq 0 ] || skip "only root can be other users"
    needs_private_defaults
    # Other users may be unable to reach the build tree. This is quicker than installing it.
    mkdir tools src
    cp "$BUILD/tools/mandlock" "$BUILD/tools/mandlock-run" tools
    cp "$BUILD/src/libmandlock.so" src
    cp "$locker" .
    chmod 755 .
    PATH=$PWD/tools:$PATH
    locker=$PWD/locker
    chmod 666 data
    export MANDLOCK_WAIT=0 MANDLOCK_FAIL_WITH=EIO
}

alice() {
    as_user 4001 4001 "$@"
}

bob() {
    as_user 4002 4002 "$@"
}

# alice_holds COMMAND...: unlike a function's, this process is the holder itself.
alice_holds() {
    holding setpriv --reuid 4001 --regid 4001 --clear-groups "$@"
}

# write_at OFFSET COMMAND...: the command runs a writer of one byte.
write_at() {
    offset=$1
    shift
    printf X | "$@" dd of=data bs=1 seek="$offset" conv=notrunc status=none
}

is_stopped() {
    exits 1 "$@"
    says 'Input/output error'
    same "$(cat data)" 0123456789
}

passes() {
    exits 0 "$@"
    is_silent
}

# kernel_questions COMMAND...: how often it asks the kernel about the locks of the file "data".
kernel_questions() {
    strace -f -qq -y -e trace=fcntl -o trace "$@" >/dev/null
    grep -c 'data>, F_GETLK' trace || true
}

test_users_and_root_obey_each_other() {
    two_users
    alice_holds mandlock hold --start 2 --length 3 data
    is_stopped write_at 4 bob mandlock-run --strict
    is_stopped bob mandlock-run cat data
    is_stopped mandlock-run cp data backup
    exits 1 bob mandlock-run truncate -s 3 data
    exits 2 bob mandlock-run sh -c ': >data'
    # stdio's read-ahead stops short of the lock.
    passes bob mandlock-run perl -e 'open F, "<:stdio", "data"; exit(getc(F) ne "0")'
    passes write_at 5 bob mandlock-run
    same "$(cat data)" 01234X6789

    MANDLOCK_WAIT=forever waiting mandlock-run cat data
    release "$holder"
    ends "$sleeper" 0
    same "$(cat sleeper.out)" 01234X6789
}

test_a_program_that_was_there_first_obeys_too() {
    two_users
    mkfifo -m 666 turn told
    bob mandlock-run sh -c 'exec 3<>data; printf 0 >&3; echo >told; read -r _ <turn; printf X >&3' &
    writer=$!
    read -r _ <told
    alice_holds mandlock hold data
    echo >turn
    ends "$writer" 1
    same "$(cat data)" 0123456789
}

test_advisory_locks_stay_advisory() {
    two_users
    alice mandlock-run true
    alice_holds "$locker" data write 0 2
    alice_holds mandlock-run --enforce none "$locker" data write 2 2
    alice_holds mandlock-run --dialect linux "$locker" data write 4 2
    holding setpriv --reuid 4002 --regid 4002 --clear-groups \
        mandlock-run --enforce none "$locker" data write 6 2
    passes bob mandlock-run cat data
    chmod g+s data
    passes bob mandlock-run dd if=data bs=4 count=1 status=none
    is_stopped bob mandlock-run cat data
}

test_a_shared_lock_stops_only_writers() {
    two_users
    alice_holds mandlock hold --shared data
    passes bob mandlock-run cat data
    is_stopped write_at 0 bob mandlock-run
}

test_a_holder_with_locks_of_both_sorts_is_told_of() {
    two_users
    mkdir -m 777 inner
    alice_holds mandlock-run --only inner python3 -c '
import fcntl, signal
files = [open("data", "r+"), open("inner/other", "w")]
for file in files:
    fcntl.lockf(file, fcntl.LOCK_EX)
print("locked", flush=True)
signal.pause()'
    exits 0 bob mandlock-run cat data data
    says 'data" is locked from outside this registry.*--kernel check'
    same "$(wc -l <err)" 1
}

test_a_holder_is_told_when_others_cannot_see_its_lock() {
    two_users
    passes alice mandlock hold --kernel off data -- true
    bob mandlock-run true
    exits 0 alice mandlock hold --kernel off data -- true
    says 'data" has a lock that programs with another registry do not fully obey'
    passes alice mandlock-run flock data true
    chmod g+s data
    exits 0 alice mandlock-run flock data true
    says 'do not fully obey'
}

test_one_user_alone_does_not_ask_the_kernel() {
    two_users
    mkdir /dev/shm/unrelated /dev/shm/mandlock-4001
    mandlock-run true
    [ "$(stat -Lc %i /proc/self/ns/pid)" = 4026531836 ] || skip "in a PID namespace, it asks once"
    same "$(kernel_questions mandlock-run dd if=data bs=1 status=none)" 0
    bob mandlock-run true
    same "$(kernel_questions mandlock-run dd if=data bs=1 count=10 status=none)" 10
}

test_everyday_programs_are_quiet_beside_another_registry() {
    two_users
    alice_holds mandlock hold data
    install -d -o 4002 home
    cd home
    HOME=$PWD passes bob mandlock-run sh -ec 'seq 100 >a; cp a b; cat a b | sort | uniq | wc -l
        grep -q 7 a; sed -i s/1/2/ b; awk "{ print }" a; head a; tail a; tar cf t a; gzip t; ls -l
        find . -name a; md5sum a; cmp a a; bash -c "echo >>a"; perl -ne print a; flock a true
        python3 -c "open(\"a\").read()"; git init -q; git add a; sqlite3 db "CREATE TABLE t(x)"'
}

test_a_sandbox_that_hides_the_registry() {
    two_users
    hide='mount -t tmpfs shm /dev/shm && exec "$@"'
    holding mandlock hold data
    is_stopped mandlock-run unshare --mount sh -c "$hide" sh cat data
    is_stopped unshare --mount sh -c "$hide" sh sh -c 'mandlock-run true; mandlock-run cat data'
    echo other >other
    exits 0 unshare --mount sh -c "$hide" sh mandlock hold other -- true
    says 'other" is locked in a registry that stands in place of a hidden'

    # In a PID namespace the holder cannot be identified.
    set -- unshare --mount --pid --fork --mount-proc sh -c "$hide" sh
    exits 0 "$@" mandlock-run cat data
    says 'data" is locked from outside this registry'
    exits 0 mandlock-run "$@" cat data
    says 'data" is locked from outside this registry'
    release "$holder"
    passes "$@" mandlock-run cat data
}

test_newcomers_after_the_registry_was_deleted() {
    export MANDLOCK_WAIT=0 MANDLOCK_FAIL_WITH=EIO
    holding mandlock hold data
    rm -r registry
    is_stopped write_at 0 env LD_PRELOAD="$BUILD/src/libmandlock.so"
    is_stopped write_at 0 mandlock-run
    exits 1 mandlock doctor
    shows '^problem: .*deleted'
    release "$holder"
    same "$(kernel_questions mandlock-run cat data)" 0
}

test_registries_that_were_chosen_stay_apart() {
    holding mandlock hold --registry another data
    passes mandlock-run cat data
}

run_tests "$@"
