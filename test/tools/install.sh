#!/bin/sh
# An installed tree, as its user meets it.
# shellcheck source-path=SCRIPTDIR disable=SC2016
. "$(dirname "$0")/harness.sh"

# use_tree DIRECTORY: its commands come first, and $lib and $include are its own.
use_tree() {
    PATH=$PWD/$1/bin:$PATH
    lib=$(dirname "$(find "$PWD/$1" -name libausam.so ! -path '*/i686/*')")
    include=$PWD/$1/include
}

does_its_main_job() {
    exits 124 mandlock hold data -- timeout 0.2 head -c1 data
    exits 1 mandlock hold data -- mandlock-run --wait 0 head -c1 data
    says 'Resource temporarily unavailable'
}

test_works_moved_to_a_path_with_spaces() {
    install_tree 'my tree'
    use_tree 'my tree'
    exits 0 mandlock-run cat /proc/self/maps
    shows "$lib/libmandlock.so"
    does_its_main_job
    exits 1 mandlock hold --wait 0 data -- env -i cat data
    says 'Resource temporarily unavailable'
    mv 'my tree' a:b
    refuses "without ':'" a:b/bin/mandlock-run true
}

test_the_release_tarball_has_every_source() {
    git -C "$SOURCE" rev-parse 2>/dev/null || skip "meson dist needs a git checkout"
    exits 0 meson setup -Dtests=disabled packing "$SOURCE"
    exits 0 meson dist -C packing --no-tests --allow-dirty --formats gztar
    tar -xf packing/meson-dist/*.tar.gz
    exits 0 meson setup building mandlock-*/
}

test_a_program_linked_with_lx_needs_no_wrapper() {
    install_tree tree
    use_tree tree
    cc "$SOURCE/tools/example/ledger.c" -I"$include" -L"$lib" -Wl,-rpath,"$lib" -lx -o ledger
    readelf -d ledger | grep -q 'NEEDED.*\[libx\.so\.[0-9]*\]'
    ldd ledger | grep -F "$lib/libx.so."
    printf '%-10s%9d\n' rent 500 >accounts
    mkfifo keyboard screen
    ./ledger accounts 0 <keyboard >screen &
    exec 3>keyboard
    read -r record <screen
    same "$record" 'rent            500'
    is_locked accounts
    echo 5 >&3
    ends $! 0
    same "$(cat accounts)" 'rent            505'
}

test_headers_serve_c89_and_cxx() {
    install_tree tree
    use_tree tree
    cat >app.c <<'C'
#include <mandlock/ausam.h>
#include <mandlock/mandlock.h>
#include <sys/locking.h>

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>

int main(void)
{
    int fd = open("data", O_RDWR);
    if (locking(fd, LK_LOCK, 1L) != 0 || locking(fd, LK_UNLCK, 1L) != 0 || writelock(fd) != 0)
        return 1;
    printf("mandlock %s\n", mandlock_version());
    return system("mandlock-run --wait 0 cat data") == 0 || unlock() != 0;
}
C
    mandlock mark --ausam data
    for compiler in 'cc -std=c89' 'c++ -x c++ -std=c++98' 'c++ -x c++ -std=c++20'; do
        $compiler -pedantic -Wall -Wextra -Werror app.c -I"$include" -L"$lib" -Wl,-rpath,"$lib" \
            -lausam -lx -o app
        exits 0 ./app
        prints "$(mandlock --version)"
    done
}

test_a_program_linked_with_lausam_alone_takes_and_obeys_locks() {
    install_tree tree
    use_tree tree
    cat >app.c <<'C'
#include <fcntl.h>
#include <mandlock/ausam.h>
#include <stdlib.h>
#include <unistd.h>

int main(int argc, char **argv)
{
    int fd = open("data", O_RDWR | O_NONBLOCK);
    char byte;
    if (argc > 1)
        return read(fd, &byte, 1) == 1;
    return writelock(fd) != 0 || system("./app reads") != 0;
}
C
    mandlock mark --ausam data
    cc app.c -I"$include" -L"$lib" -Wl,-rpath,"$lib" -lausam -o app
    exits 0 ./app
}

test_the_manual_pages_are_sound_and_have_every_option() {
    command -v mandoc >/dev/null || skip "there is no mandoc"
    install_tree tree
    cd tree/share/man
    exits 0 mandoc -T lint -W warning man1/mandlock.1 man1/mandlock-run.1 man3/locking.3 \
        man3/readlock.3 man3/writelock.3 man3/unlock.3 man3/lock.3 man7/mandlock.7
    sed 's/\\-/-/g' man1/* >out
    for command in $(mandlock --help | awk '/^  / { print $1 }'); do
        for word in "$command" $(mandlock "$command" --help | grep -o -- '--[a-z][a-z-]*'); do
            shows "$word"
        done
    done
}

test_the_boot_entries_make_the_shared_registry() {
    [ "$(id -u)" -eq 0 ] || skip "only root can give a directory to a group"
    command -v systemd-tmpfiles >/dev/null || skip "there is no systemd-tmpfiles"
    mkdir -p root/etc
    install_tree root/usr
    systemd-sysusers --root "$PWD/root"
    systemd-tmpfiles --root "$PWD/root" --create
    same "$(stat -c 'mandlock:x:%g: %a' root/run/mandlock)" "$(grep mandlock root/etc/group) 2770"
}

run_tests "$@"
