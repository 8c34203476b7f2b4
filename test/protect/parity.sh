#!/bin/sh
# The scenarios of ../parity with no preload, under mandlock protect --dialect linux. Each outcome
# must be the one recorded on Linux 5.10, unless differences.txt has another.
# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/harness.sh"

parity=$SOURCE/test/parity

differences() {
    grep -Ehv '^(#|$)' "$parity/differences/access.txt" "$parity/differences/mapping.txt" \
        "$SOURCE/test/protect/differences.txt"
}

plays_as_on_linux() {
    needs_disk ext4
    [ "$(uname -m)" = x86_64 ] || skip "outside sleepers take signals only on x86-64"
    protecting_fully --dialect linux disk
    differences >differing
    awk -F : 'FILENAME == ARGV[1] { other[$1] = $0; next }
        $1 in other && other[$1] == $0 { print "no difference: " $1; next }
        { print $1 in other ? other[$1] : $0 }' \
        differing "$parity/linux-5.10/$1.txt" >expected
    "$BUILD/test/player/player" --protected waits --in disk "$parity/scenarios/$1.txt" >played
    diff -U0 expected played
}

test_access() {
    plays_as_on_linux access
}

test_lifetime() {
    plays_as_on_linux lifetime
}

test_mapping() {
    plays_as_on_linux mapping
}

test_requests() {
    plays_as_on_linux requests
}

test_waiting() {
    plays_as_on_linux waiting
}

test_nine_in_ten_agree() {
    all=$(cat "$parity"/linux-5.10/*.txt | wc -l)
    differing=$(differences | wc -l)
    [ $((differing * 10)) -le "$all" ] || fail "$differing of $all scenarios differ"
}

run_tests "$@"
