#!/bin/sh
# The recipes of docs/recipes.md, as they stand there, and the demonstration.
# shellcheck source-path=SCRIPTDIR disable=SC2016
. "$(dirname "$0")/harness.sh"

# follow HEADING: runs the shell block under that heading, with an installed tree.
follow() {
    awk -v heading="## $1" '/^## / { here = $0 == heading }
        /^```$/ { code = 0 } code { print } here && /^```sh$/ { code = 1 }' \
        "$SOURCE/docs/recipes.md" >recipe
    [ -s recipe ] || fail "there is no recipe '$1'"
    [ -d tree ] || install_tree tree
    exits 0 env PATH="$PWD/tree/bin:$PATH:/usr/sbin:/sbin" \
        PKG_CONFIG_PATH="$(dirname "$(find "$PWD/tree" -name mandlock.pc)")" sh -e recipe
}

test_port_a_xenix_program() {
    follow 'Port a XENIX program'
    prints 'cat was held off'
}

test_replace_mount_o_mand() {
    follow 'Replace `mount -o mand`'
    prints 'cat was held off'
}

test_your_own_program_against_a_locked_file() {
    follow 'Test your own program against a locked file'
    prints "$(printf 'exit status 1\ncat got EAGAIN')"
}

test_copy_a_live_file() {
    follow 'Copy a live file'
    prints 'wages           100'
}

test_set_up_several_users() {
    needs_private_defaults
    needs_other_users
    cp -a /etc /run/etc
    mount --bind /run/etc /etc
    printf 'clerk%s:x:%s:100::/:/bin/sh\n' 1 4001 2 4002 >>/etc/passwd
    printf 'clerk%s:*:::::::\n' 1 2 >>/etc/shadow
    follow 'Set up several users'
    shows 'registry is /run/mandlock, shared by the group mandlock'
    chmod 666 data
    PATH=$PATH:/usr/sbin:/sbin
    holding runuser -u clerk1 -- mandlock hold data
    exits 1 runuser -u clerk2 -- mandlock-run --wait 0 cat data
    says 'Resource temporarily unavailable'
}

test_find_the_cause_of_a_hang() {
    follow 'Find the cause of a hang'
    shows "^cat waits for $(awk '$1 == "mandlock" { print $2 }' out)$"
}

test_the_demonstration() {
    exits 0 "$SOURCE/tools/demo" "$BUILD"
    shows '^    ledger +[0-9]+ +record +exclusive +yes +20 +39 '
    shows '─cat +[0-9]+ +read '
    shows '^    wages +125$'
}

run_tests "$@"
