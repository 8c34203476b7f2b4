#!/bin/sh
# mandlock init, and the default registries.
# shellcheck source-path=SCRIPTDIR disable=SC2016
. "$(dirname "$0")/harness.sh"

test_a_group_shares_the_registry_and_nobody_else() {
    needs_other_users
    chmod 666 data
    umask 077
    exits 0 mandlock init --group 4100 registry/
    same "$(stat -c '%a %g' registry)" '2770 4100'
    holding as_user 4001 4100 mandlock hold data
    exits 1 as_user 4002 4100 mandlock-run --wait 0 cat data
    says 'Resource temporarily unavailable'
    refuses 'permission denied' as_user 4003 4003 mandlock hold data
}

test_opens_a_registry_in_use_to_the_group_and_keeps_its_locks() {
    needs_other_users
    chmod 666 data
    holding mandlock hold data
    exits 0 mandlock init --group 4100 registry
    exits 1 as_user 4002 4100 mandlock-run --wait 0 cat data
    says 'Resource temporarily unavailable'
}

test_the_default_is_for_its_members() {
    needs_private_defaults
    needs_other_users
    exits 0 mandlock init --group 4100
    exits 0 as_user 4001 4100 mandlock doctor
    shows 'registry is /run/mandlock'
    exits 0 as_user 4002 4002 mandlock doctor
    shows 'registry is /dev/shm/mandlock-4002'
    shows '^note: .*/run/mandlock.*join the group 4100'
}

test_takes_a_group_by_name() {
    exits 0 mandlock init --group "$(id -gn)" shared
    same "$(stat -c '%a %g' shared)" "2770 $(id -g)"
}

test_changes_nothing_that_is_not_a_registry() {
    mkdir -m 755 full empty
    touch full/thesis
    ln -s empty link
    refuses 'holds other files' mandlock init --group "$(id -g)" full
    refuses 'symbolic link' mandlock init --group "$(id -g)" link/
    refuses 'Not a directory' mandlock init --group "$(id -g)" data
    ln -s ../data empty/registry
    refuses 'not a plain file' mandlock init --group "$(id -g)" empty
    same "$(stat -c %a full empty | uniq)" 755
}

test_bad_input_makes_nothing() {
    refuses 'no --group' mandlock init new
    refuses "no group 'no such'" mandlock init --group 'no such' new
    refuses 'more than one' mandlock init --group "$(id -g)" new newer
    needs_other_users
    chmod 777 .
    refuses 'not permitted' as_user 4001 4001 mandlock init --group 4100 new
    [ ! -e new ] || fail "a directory was left"
}

run_tests "$@"
