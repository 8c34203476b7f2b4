#!/bin/sh
# What a porter's compiler and linker make of an installed libx.
# shellcheck source-path=SCRIPTDIR disable=SC2016
. "$(dirname "$0")/../tools/harness.sh"

CALLS='chsize rdchk nap creatsem opensem waitsem nbwaitsem sigsem sdget sdfree sdenter sdleave
    sdgetv sdwaitv'

# A tree that is not where it was configured to be.
installed() {
    cp -a "$INSTALLED/tree" .
    PKG_CONFIG_PATH=$(dirname "$(find "$PWD/tree" -name mandlock.pc)")
    lib=$(dirname "$PKG_CONFIG_PATH")
    export PKG_CONFIG_PATH PATH="$PWD/tree/bin:$PATH"
}

# links COMPILER ARGUMENT...: builds "app" with -lx alone.
links() {
    exits 0 "$@" -Itree/include -L"$lib" -Wl,-rpath,"$lib" -Wl,--as-needed -lx -o app
}

# A program that names nothing of mandlock's, and ends with 1 if it cannot read.
write_filter() {
    echo 'int getchar(void); int main(void) { return getchar() < 0; }' >filter.c
}

# obeys COMMAND...: it reads its standard input, but not while that is locked.
obeys() {
    exits 0 "$@" <data
    is_silent
    holding mandlock hold data
    exits 1 env MANDLOCK_WAIT=0 "$@" <data
    release "$holder"
}

test_a_program_that_names_no_call_of_ours_obeys_locks() {
    installed
    write_filter
    for linker in bfd gold lld; do
        command -v "ld.$linker" >/dev/null || continue
        links cc -fuse-ld="$linker" -Wl,--gc-sections filter.c
        obeys ./app
    done
    links cc -O2 -flto -no-pie filter.c
    obeys ./app
    obeys mandlock-run ./app
}

test_the_flags_of_pkg_config_keep_the_library_too() {
    installed
    cat >streams.cc <<'C'
#include <iostream>

static std::string constructed = "before main";

int main()
{
    return constructed.empty() ? 2 : std::cin.get() < 0;
}
C
    # shellcheck disable=SC2046 # several words
    exits 0 c++ -Wl,--as-needed streams.cc $(pkg-config --cflags --libs mandlock) -o app
    obeys ./app
}

test_a_32_bit_program_obeys_locks_and_shares_a_semaphore() {
    command -v qemu-i386 >/dev/null || skip "there is no qemu-i386"
    installed
    [ -d "$lib/mandlock/i686" ] || skip "this build has no i386 libraries"
    cat >take.c <<'C'
#include <mandlock/xenix.h>
#include <stdlib.h>

int main(int argc, char **argv)
{
    int semaphore = argc > 1 ? creatsem("semaphore", 0600) : opensem("semaphore");
    char *data = argc > 1 ? sdget("segment", SD_CREAT | SD_WRITE, 1L, 0600) : sdget("segment", 0);
    if (argc == 1)
        return semaphore < 0 || nbwaitsem(semaphore) == 0 || *data != 'x';
    *data = 'x';
    return waitsem(semaphore) != 0 || system(argv[1]) != 0;
}
C
    links cc take.c
    mv app native
    lib=$lib/mandlock/i686
    write_filter
    links cc -m32 filter.c
    obeys qemu-i386 ./app
    links cc -m32 take.c
    exits 0 ./native 'qemu-i386 ./app'
}

is_listed_as_waiting() {
    mandlock list -n -o COMMAND,TYPE data | grep -q 'app  *read'
}

test_a_set_user_id_program_obeys_locks() {
    needs_private_defaults
    [ "$(id -u)" -eq 0 ] || skip "only root can be other users"
    chmod 755 .
    installed
    write_filter
    links cc filter.c
    # Here, because the temporary directory's file system may ignore the bit.
    install -m 4755 app /run/app
    exits 0 as_user 4001 4001 /run/app <data
    holding mandlock hold data
    as_user 4001 4001 /run/app <data &
    eventually is_listed_as_waiting
    release "$holder"
    ends $! 0
}

test_libx_can_be_preloaded() {
    installed
    obeys env LD_PRELOAD="$lib/libx.so" head -c1
    obeys env LD_LIBRARY_PATH="$lib" LD_PRELOAD=libx.so env -u LD_PRELOAD head -c1
}

test_the_common_names_are_in_libx_alone_and_each_has_a_manual_page() {
    installed
    nm -D --defined-only "$lib/libmandlock.so" >preloaded
    exits 0 nm -D --defined-only "$lib/libx.so"
    for call in $CALLS; do
        shows " T $call\$"
        ! grep -q " $call\$" preloaded || fail "libmandlock has $call"
        grep -A1 '^\.SH NAME' "tree/share/man/man3/$call.3" | grep -qw "$call"
    done
    command -v mandoc >/dev/null || skip "there is no mandoc"
    exits 0 mandoc -T lint -W warning tree/share/man/man3/*
}

test_a_programs_own_function_wins() {
    installed
    cat >own.c <<'C'
nap(ticks) { return ticks + 1; }
sdleave() { abort(); }

main()
{
    char *sdget(), *data = sdget("segment", 3, 1L, 0600);
    return nap(41) != 42 || sdenter(data, 0) || sdfree(data);
}
C
    links cc -std=gnu89 -w own.c
    exits 0 ./app
}

test_the_headers_serve_c89_cxx_and_old_declarations() {
    installed
    cat >old.h <<'C'
#ifdef OLD
extern char *sdget();
extern long nap();
extern int locking(), chsize(), rdchk(), creatsem(), opensem(), waitsem(), nbwaitsem(), sigsem();
extern int sdfree(), sdenter(), sdleave(), sdgetv(), sdwaitv();
#endif
C
    cat >calls.c <<'C'
#include "old.h"
#include <sys/locking.h>
#include <sys/sd.h>
#include <mandlock/xenix.h>
#include "old.h"

int main(void)
{
    int semaphore = creatsem("semaphore", 0600);
    char *data = sdget("segment", SD_CREAT | SD_WRITE, 10L, 0600);
    return waitsem(semaphore) || sigsem(semaphore) || nbwaitsem(opensem("semaphore")) ||
           sdenter(data, SD_NOWAIT) || sdleave(data) || sdwaitv(data, 0) != sdgetv(data) ||
           sdfree(data) || locking(0, LK_LOCK, 0L) || chsize(0, 1L) || rdchk(0) != 1 || nap(1L) < 1;
}
C
    for compiler in 'cc -std=c89 -DOLD' 'cc -std=c89 -Wstrict-prototypes' 'cc -std=c2x' \
        'c++ -x c++ -std=c++98'; do
        # shellcheck disable=SC2086 # several words
        links $compiler -pedantic -Wall -Wextra -Werror calls.c
        exits 0 ./app <>data
    done
}

# locked_by OFFSET SIZE [COMPILER-OPTION]: the first and last byte of locking(fd, LK_LOCK, SIZE).
locked_by() {
    cat >size.c <<C
main()
{
    int n = 10;
    lseek(0, $1L, 0);
    return locking(0, 1, $2) ? puts("refused") < 0 : system("mandlock list -n -o START,END data");
}
C
    links cc -std=gnu89 -w ${3+"$3"} size.c
    exits 0 ./app <data
    xargs <out
}

test_a_negative_int_without_a_prototype_counts_backwards() {
    [ "$(getconf LONG_BIT)" = 64 ] || skip "int and long have one size"
    installed
    same "$(locked_by 100 -n)" '90 99'
    same "$(locked_by 5 -n)" refused
    same "$(locked_by 0 0xffffffffL)" '0 4294967294'
    same "$(locked_by 100 4294967286L -includesys/locking.h)" '100 4294967385'
    same "$(locked_by 100 4000000000L)" '100 4000000099'
    is_silent
    same "$(locked_by 2000000000 '-n * 100000000')" '2000000000 5294967295'
    says '^mandlock: .*<sys/locking.h>'
}

test_other_calls_without_a_prototype() {
    installed
    cat >bare.c <<'C'
main()
{
    int minus_one = -1;
    if (chsize(0, minus_one) != -1 || nap(minus_one) != -1)
        return 1;
#ifdef __x86_64__
    *(char *)sdget("segment", 3, 512, 0600) = 'x';
#endif
    return 0;
}
C
    links cc -std=gnu89 -w bare.c
    exits 0 ./app <>data
    same "$(cat data)" 0123456789
}

test_list_shows_who_waits_for_a_semaphore() {
    installed
    cat >turn.c <<'C'
main(argc)
{
    waitsem(argc > 1 ? creatsem("semaphore", 0600) : opensem("semaphore"));
    write(1, "locked\n", 7);
    pause();
}
C
    links cc -std=gnu89 -w turn.c
    holding ./app first
    waiting ./app
    exits 0 mandlock list --json semaphore
    same "$(jq -c '[.locks[] | select(.type == "record") | [.pid, .blocker, .path]]' out)" \
        "[[$holder,null,\"$PWD/semaphore\"],[$sleeper,$holder,\"$PWD/semaphore\"]]"
    exits 0 mandlock-run --wait 0 cp semaphore copy
}

test_the_example_of_the_porting_page() {
    installed
    # block LANGUAGE: the page's first block of that kind.
    block() {
        sed -n "/^\`\`\`$1\$/,\$p" "$SOURCE/docs/porting.md" | sed '1d; /^```$/,$d'
    }
    block c >tickets.c
    block sh >commands
    exits 0 sh -e commands
    prints "$(block text)"
    is_silent
}

if [ "${1-}" != --inside ]; then
    INSTALLED=$(mktemp -d)
    export INSTALLED
    trap 'rm -rf "$INSTALLED"' EXIT
    (cd "$INSTALLED" && install_tree tree) || exit
fi
run_tests "$@"
