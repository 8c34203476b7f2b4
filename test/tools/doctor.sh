#!/bin/sh
# mandlock doctor, and the warnings of mandlock-run.
# shellcheck source-path=SCRIPTDIR disable=SC2016
. "$(dirname "$0")/harness.sh"

locker=$BUILD/test/tools/locker

# finds PATTERN [ARG...]: doctor reports such a problem, and its remedy on the next line.
finds() {
    pattern=$1
    shift
    exits 1 mandlock doctor "$@"
    grep -aE -A1 "^problem: .*$pattern" out | grep -q '^remedy: ' || fail "no '$pattern' with a remedy"
}

# cannot_protect PATTERN PROGRAM
cannot_protect() {
    finds "$2 cannot be protected: .*$1" "$2"
    refuses "$1" mandlock-run --strict "$2"
}

# compile OUTPUT COMPILER [OPTION...]: a program that exits with 7.
compile() {
    output=$1
    shift
    command -v "$1" >/dev/null || skip "there is no $1"
    echo 'int main(void) { return 7; }' | "$@" -x c -o "$output" - || skip "'$*' does not work here"
}

test_a_healthy_setup() {
    exits 0 mandlock doctor
    shows "^ok: +the registry is $PWD/registry, private to the user"
    shows '^ok: +self-test: a lock stops read and write'
    shows '^ok: +self-test: a lock stops stdio'
    is_silent
    exits 0 mandlock-run mandlock doctor cat
    shows '/cat can be protected$'
}

test_the_self_test_catches_a_library_that_enforces_nothing() {
    mkdir tools src
    cp "$BUILD/tools/mandlock" tools
    compile src/libmandlock.so cc -shared
    PATH=$PWD/tools:$PATH
    finds 'self-test: read and write do not obey'
    refuses 'part of the self-test' sh -c 'mandlock doctor --probe <>data'
    same "$(cat data)" 0123456789
}

test_static_programs() {
    compile fixed cc -static
    compile movable cc -static-pie
    cannot_protect 'statically linked' ./fixed
    cannot_protect 'statically linked' ./movable
    exits 7 mandlock-run ./fixed
    says '^mandlock: warning: ./fixed cannot be protected'
    exits 7 mandlock hold data -- ./fixed
    says warning
}

test_go_programs() {
    compile plain cc
    objcopy --add-section .go.buildinfo=data plain gopher
    cannot_protect 'Go program' ./gopher
    exits 7 mandlock-run --strict ./plain
}

test_set_id_programs() {
    [ "$(id -u)" -eq 0 ] || skip "only root can give a file away"
    ! findmnt -no OPTIONS -T . | grep -q nosuid || skip "this file system ignores set-ID bits"
    compile program cc
    chmod 6755 program
    exits 7 mandlock-run --strict ./program
    for change in 4001:0/4755 0:4001/2755; do
        chown "${change%/*}" program
        chmod "${change#*/}" program
        cannot_protect set-ID ./program
    done
}

test_musl_programs() {
    compile program musl-gcc
    exits 7 mandlock-run --strict ./program
    is_silent
}

test_programs_for_another_processor() {
    compile program cc
    printf '\026\000' | dd of=program bs=1 seek=18 conv=notrunc status=none
    cannot_protect 'another ELF class or processor' ./program
}

test_32_bit_programs_without_their_library() {
    [ ! -e "$BUILD/src/mandlock/i686" ] || skip "this build has the i386 library"
    compile program cc -m32
    cannot_protect 'no i386 library' ./program
}

test_a_script_is_judged_by_its_interpreter() {
    compile fixed cc -static
    echo "#! $PWD/fixed -x" >direct
    echo '#!/usr/bin/env -S A=1 fixed' >found
    echo "#!$PWD/direct" >nested
    echo "#!$PWD/endless" >endless
    echo '#!/bin/sh' >good
    chmod +x direct found nested endless good
    PATH=$PATH:$PWD
    for name in direct found nested; do
        cannot_protect "its interpreter $PWD/fixed is statically linked" "./$name"
    done
    exits 0 mandlock doctor good
    shows 'can be protected, through its interpreter /bin/sh'
    exits 126 mandlock-run ./endless
}

test_the_mark() {
    exits 0 mandlock doctor data
    shows 'data is not marked'
    shows 'nobody has a lock on data'
    mv data "it's"
    finds 'not marked' --dialect linux "it's"
    sed -n 's/^remedy: *//p' out | sh
    exits 0 mandlock doctor --dialect linux "it's"
    shows "it's is marked"
    mandlock mark --auto "it's"
    exits 0 mandlock doctor --dialect ausam "it's"
    shows 'mode 02010'
}

test_files_that_are_never_enforced() {
    mkdir elsewhere
    finds 'is outside' --only elsewhere data
    finds 'not a regular file' elsewhere
    refuses 'missing: No such file' mandlock doctor missing
}

test_a_mapped_file() {
    holding "$locker" data map 0 10
    finds "mapped by locker \(pid $holder\)" data
}

test_holders_outside_the_registry() {
    holding mandlock hold --length 2 data
    exits 0 mandlock doctor data
    holding "$locker" data write 2 2
    finds "locked by locker \(pid $holder\), outside this registry" data
    holding mandlock hold --registry another --start 4 data
    finds "pid $holder.*it uses $PWD/another/registry" data
    finds "pid $holder"
}

test_two_users_with_private_registries_are_told() {
    needs_private_defaults
    needs_other_users
    chmod 666 data
    holding as_user 4001 4001 mandlock hold data
    exits 1 as_user 4002 4002 mandlock doctor data
    shows '^problem: .*data is locked by mandlock .*outside this registry'
    shows '^note: +/dev/shm/mandlock-4001 is another registry'
    exits 1 as_user 4002 4002 mandlock hold --nonblock data
}

test_the_remedy_for_a_damaged_registry_works() {
    mandlock hold data -- true
    printf junk | dd of=registry/registry conv=notrunc status=none
    finds damaged
    sed -n 's/^remedy: .*then: //p' out | sh
    exits 0 mandlock doctor
}

test_a_misspelt_variable() {
    for name in MANDLOCK_WIAT MANDLOCK_WAITS mandlock_wait MANLOCK_WAIT; do
        exits 1 env "$name=5" mandlock doctor
        shows "^problem: $name is not a setting"
        shows '^remedy: +set MANDLOCK_WAIT instead'
    done
    exits 0 env MANDLOCK_TIMEOUT=5 MANDLOCK_WAIT=5 mandlock doctor
    shows '^note: +MANDLOCK_TIMEOUT is not a setting.*MANDLOCK_WAIT'
    exits 0 mandlock hold data -- mandlock doctor
    never_shows 'not a setting'
}

test_a_bad_variable() {
    export MANDLOCK_WAIT=soon
    finds "'soon' for MANDLOCK_WAIT"
}

run_tests "$@"
