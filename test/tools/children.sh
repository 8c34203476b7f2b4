#!/bin/sh
# The library tells when a protected process starts a program that it cannot reach.
# shellcheck source=harness.sh
. "$(dirname "$0")/harness.sh"

# compile NAME [OPTION...]: a program that exits with 7. Standard input adds to its source.
compile() {
    name=$1
    shift
    { cat && echo 'int main(void) { return 7; }'; } | cc -x c -o "$name" "$@" -
}

# warns PATTERN COMMAND...
warns() {
    pattern=$1
    shift
    exits 7 mandlock-run "$@"
    says "^mandlock: $pattern"
    same "$(wc -l <err)" 1
}

test_a_static_child_however_it_is_started() {
    compile fixed -static </dev/null
    compile movable -static-pie </dev/null
    printf '#! %s -x\n' "$PWD/fixed" >script
    chmod +x script
    warns '"./fixed" is statically linked' sh -c './fixed; exit'
    warns '"./movable" is statically linked' sh -c 'exec ./movable'
    warns '".*/fixed" is statically linked' env PATH="/nowhere:$PWD" fixed
    warns '".*/fixed" is statically linked' sh -c ./script
    warns '"./fixed" is statically linked' python3 -c \
        'import os; os._exit(os.waitpid(os.posix_spawn("./fixed", ["x"], {}), 0)[1] >> 8)'
}

test_a_go_child() {
    compile gopher <<'C'
__asm__(".pushsection .note.go.buildid, \"a\", %note; .balign 4; .long 4, 4, 4;"
        ".ascii \"Go\\0\\0id\\0\\0\"; .popsection");
C
    warns '"./gopher" is written in Go' sh -c ./gopher
}

test_a_set_id_child() {
    [ "$(id -u)" -eq 0 ] || skip "only root can give a file away"
    compile other </dev/null
    chown 12345 other
    chmod u+s other
    warns '"./other" is set-user-ID' sh -c ./other
}

test_other_children_start_in_silence() {
    compile plain </dev/null
    compile fixed -static </dev/null
    loader=$(readelf -l plain | sed -n 's/.*interpreter: \(.*\)]/\1/p')
    for command in ./plain "$loader ./plain" 'LD_PRELOAD= ./fixed'; do
        exits 7 mandlock-run sh -c "$command"
        is_silent
    done
}

run_tests "$@"
