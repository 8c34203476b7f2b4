#!/bin/sh
# mandlock mark and unmark.
# shellcheck source-path=SCRIPTDIR disable=SC2016
. "$(dirname "$0")/harness.sh"

has_mode() {
    same "$(stat -c %a "$1")" "$2"
}

test_sets_and_clears_the_mark() {
    chmod 674 data
    exits 0 mandlock mark data
    has_mode data 2664
    exits 0 mandlock mark --auto data
    has_mode data 2674
    exits 0 mandlock mark --ausam data
    has_mode data 2664
    exits 0 mandlock unmark data
    has_mode data 664
    mandlock mark --auto data
    exits 0 mandlock unmark data
    has_mode data 664
}

test_the_mark_turns_enforcement_on() {
    holding mandlock-run --dialect linux "$BUILD/test/tools/locker" data write 0 0
    is_free data
    mandlock mark data
    is_locked data
    mandlock unmark data
    is_free data
}

test_leaves_programs_as_they_are() {
    chmod 755 data
    exits 0 mandlock unmark data
    exits 1 mandlock mark --auto data
    says 'would become a set-group-ID program'
    has_mode data 755
    chmod 2755 data
    exits 1 mandlock unmark data
    has_mode data 2755
}

test_goes_on_after_a_bad_file() {
    chmod 644 data
    mkdir -m 755 folder
    exits 1 mandlock mark missing folder data
    says 'missing: No such file'
    says 'folder: not a regular file'
    has_mode data 2644
    has_mode folder 755
    refuses 'no FILE' mandlock mark
    refuses "unknown option '--auto'" mandlock unmark --auto data
}

test_says_when_the_kernel_drops_the_bit() {
    needs_other_users
    chown 4001:4100 data
    chmod 670 data
    exits 1 as_user 4001 4001 mandlock mark data
    says "in the file's group"
    has_mode data 670
    exits 1 as_user 4002 4100 mandlock mark data
    says 'not permitted'
    exits 0 as_user 4001 4100 mandlock mark data
}

run_tests "$@"
