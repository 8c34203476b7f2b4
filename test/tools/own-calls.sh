#!/bin/sh
# Dynamically linked programs that make their own system calls. The library, mandlock-run and
# doctor must agree about each, and say nothing false about the others.
# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/harness.sh"

needs() {
    command -v "$1" >/dev/null || skip "there is no $1"
}

# compile NAME [OPTION...]: a program that exits with 7. Standard input adds to its source.
compile() {
    name=$1
    shift
    { cat && echo 'int main(void) { return 7; }'; } | cc -x c -o "$name" - -x none "$@"
}

# library SONAME [OPTION...]: its source is standard input.
library() {
    name=$1
    shift
    cc -shared -fPIC -Wl,-soname,"$name" -x c -o "$name" - -x none "$@"
}

says_once() {
    says "^mandlock: .*$1.*mandlock-run --supervise"
    same "$(grep -c '^mandlock: ' err)" 1
}

# everybody_tells PATTERN PROGRAM: the program exits with 7.
everybody_tells() {
    exits 7 mandlock-run "$2"
    says_once "$1"
    exits 7 mandlock-run sh -c "$2; exit"
    says_once "$1"
    exits 7 mandlock-run mandlock-run "$2"
    says_once "$1"
    refuses "$1" mandlock-run --strict "$2"
    exits 1 mandlock doctor "$2"
    shows "^problem: .*$1"
    shows '^remedy: .*mandlock-run --supervise'
}

nobody_objects() {
    exits 7 mandlock-run --strict "$@"
    is_silent
    exits 7 mandlock-run env "$@"
    is_silent
}

test_free_pascal() {
    compile plain </dev/null
    objcopy --add-section .fpcdata=data plain pascal
    everybody_tells 'Free Pascal' ./pascal
}

test_go_without_a_build_id() {
    compile plain </dev/null
    objcopy --add-section .go.buildinfo=data plain gopher
    everybody_tells 'written in Go' ./gopher
}

test_an_inline_system_call() {
    [ "$(uname -m)" = x86_64 ] || skip "the program is for x86-64"
    for number in 1 39; do
        compile "call-$number" -O2 <<C
long call(long a, long b, long c) {
    long result;
    __asm__ volatile("syscall" : "=a"(result) : "a"($number), "D"(a), "S"(b), "d"(c) : "rcx", "r11");
    return result;
}
C
    done
    everybody_tells 'its own system calls' ./call-1
    nobody_objects ./call-39
}

test_kernel_aio_and_io_uring() {
    library libaio.so.1 </dev/null
    library liburing.so.2 </dev/null
    compile aio -Wl,--no-as-needed,-rpath,"$PWD" libaio.so.1 </dev/null
    compile uring -Wl,--no-as-needed,-rpath,"$PWD" liburing.so.2 </dev/null
    everybody_tells 'kernel AIO' ./aio
    everybody_tells io_uring ./uring
}

test_io_uring_that_a_library_brings() {
    library liburing.so.2 </dev/null
    library libmiddle.so -Wl,--no-as-needed,-rpath,"$PWD" liburing.so.2 </dev/null
    compile indirect -Wl,--no-as-needed,-rpath,"$PWD" libmiddle.so </dev/null
    exits 7 mandlock-run ./indirect
    says_once io_uring
    exits 0 mandlock-run python3 -c 'import ctypes; hasattr(ctypes.CDLL("./libmiddle.so"), "start")'
    says_once io_uring
}

test_asynchronous_calls_through_syscall() {
    for call in 'io_submit, 0L, 0L, 0L' 'io_uring_setup, 0L, (int[30]){0}'; do
        compile direct <<C
#include <sys/syscall.h>
#include <unistd.h>
__attribute__((constructor)) static void start(void) { syscall(SYS_$call); syscall(SYS_$call); }
C
        exits 7 mandlock-run ./direct
        says_once 'is not checked'
    done
}

test_a_program_that_nobody_has_judged_tells_of_itself() {
    compile plain -no-pie </dev/null
    objcopy --add-section .fpcdata=data plain pascal
    exits 7 env LD_PRELOAD="$BUILD/src/libmandlock.so" ./pascal
    says_once 'Free Pascal'
    exits 7 env LD_PRELOAD="$BUILD/src/libmandlock.so" ./plain
    is_silent
    everybody_tells 'Free Pascal' ./pascal
}

test_an_emulator() {
    compile qemu-riscv64 </dev/null
    cp qemu-riscv64 qemu-img
    everybody_tells emulator ./qemu-riscv64
    nobody_objects ./qemu-img
}

test_a_script_that_env_runs() {
    compile fixed -static </dev/null
    echo '#!/usr/bin/env fixed' >script
    chmod +x script
    PATH=$PATH:$PWD
    everybody_tells 'statically linked' ./script
}

test_valgrind_keeps_the_preload() {
    needs valgrind
    holding mandlock hold data
    exits 1 mandlock-run --strict --wait 0 --fail-with EIO valgrind -q --tool=none head -c1 data
    says 'Input/output error'
    ! grep -q mandlock err || fail "a false warning"
}

test_the_loader_of_musl_is_not_static() {
    needs musl-gcc
    echo 'int main(void) { return 7; }' | musl-gcc -x c -o program -
    nobody_objects "$(readelf -l program | sed -n 's/.*interpreter: \(.*\)]/\1/p')" ./program
}

test_set_id_bits_that_change_nothing() {
    [ "$(id -u)" -eq 0 ] || skip "only root can give a file away"
    compile other </dev/null
    compile linked -Wl,--no-as-needed,-rpath,"$BUILD/src" -L"$BUILD/src" -lmandlock </dev/null
    chown 12345 other linked
    chmod u+s other linked
    exits 0 mandlock doctor ./linked
    exits 7 setpriv --no-new-privs mandlock-run --strict env ./other
    is_silent
}

test_doctor_claims_only_what_it_knows() {
    exits 0 mandlock doctor cat
    shows '^ok: +as far as its file shows'
    shows '^note: .*plug-ins and children were not examined'
    chmod +x data
    exits 0 mandlock doctor ./data
    never_shows 'can be protected'
}

test_a_damaged_program_does_no_harm() {
    compile plain </dev/null
    python3 - <<'PYTHON'
import random
whole = open("plain", "rb").read()
random.seed(1)
for number in range(40):
    damaged = bytearray(whole[: random.choice([len(whole), random.randrange(64, len(whole))])])
    for _ in range(60):
        damaged[random.randrange(4, min(900, len(damaged)))] = random.choice([0, 0x7F, 0xFF])
    damaged[16] = 0  # no kernel will run it
    open(f"damaged-{number}", "wb").write(damaged)
PYTHON
    chmod +x damaged-*
    exits 0 mandlock-run python3 -c '
import errno, glob, os
for name in glob.glob("./damaged-*"):
    try:
        os.execv(name, [name])
    except OSError as error:
        assert error.errno == errno.ENOEXEC
print("survived")'
    prints survived
}

run_tests "$@"
