#!/bin/sh
# The JSON lines of --log.
# shellcheck source-path=SCRIPTDIR disable=SC2016
. "$(dirname "$0")/harness.sh"

# logged EVENT FIELDS: those fields of each such line.
logged() {
    jq -c "select(.event == \"$1\") | [$2]" events
}

test_a_lock_and_its_release() {
    began=$(date +%s)
    holding mandlock hold --log events --read-permitted --start 2 --length 3 data
    release "$holder"
    same "$(jq -r .event events | xargs)" 'lock release'
    same "$(logged lock '.pid, .command, .path, .type, .mode, .start, .end')" \
        "[$holder,\"mandlock\",\"$PWD/data\",\"record\",\"read-permitted\",2,4]"
    number=$(stat -c %d data)
    device=$((number >> 8 & 0xfff)):$((number >> 20 << 8 | number & 0xff))
    same "$(logged lock '.device, .inode')" "$(stat -c "[\"$device\",%i]" data)"
    same "$(logged lock ".time >= $began, .time <= now")" '[true,true]'
    same "$(logged release '.pid, .mode, .start, .end')" "[$holder,null,2,4]"
}

test_a_wait_names_the_blocker_once() {
    holding mandlock hold data
    waiting mandlock-run dd if=data bs=2 skip=1 count=1
    release "$holder"
    ends "$sleeper" 0
    mv waits events
    same "$(logged wait '.pid, .command, .type, .mode, .start, .end, .blocker')" \
        "[$sleeper,\"dd\",\"read\",null,2,3,$holder]"
}

test_refusals_name_the_error() {
    holding mandlock hold data
    exits 1 mandlock-run --log events --wait 0 head -c1 data
    exits 1 mandlock-run --log events tee data
    exits 1 mandlock hold --log events --nonblock --shared data
    same "$(logged refusal '.type, .end, .error, .blocker' | xargs)" \
        "[read,0,EAGAIN,$holder] [truncate,null,EAGAIN,$holder] [record,null,EAGAIN,$holder]"
}

test_a_deadlock_shows_the_cycle() {
    cat >crossing.pl <<'PERL'
use Fcntl;
open my $held, "+<", $ARGV[0] or die;
open my $wanted, "<", $ARGV[1] or die;
fcntl $held, F_SETLK, my $whole = pack "s x62", F_WRLCK or die;
$| = 1;
print "locked\n";
select undef, undef, undef, 0.01 until -e "go-$ARGV[0]";
exit(defined sysread($wanted, my $byte, 1) ? 0 : 1);
PERL
    cp data other
    holding mandlock-run --log events perl crossing.pl data other
    first=$holder
    holding mandlock-run --log events perl crossing.pl other data
    touch go-data
    eventually grep -q '"event":"wait"' events
    touch go-other
    ends "$holder" 1
    ends "$first" 0
    same "$(logged deadlock '.pid, .path, .blocker, .cycle')" \
        "[$holder,\"$PWD/data\",$first,[$holder,$first]]"
}

test_stderr_can_be_the_log() {
    exits 0 mandlock hold --log STDERR data -- true
    same "$(jq -r .event err | xargs)" 'lock release'
}

test_an_odd_name_stays_one_line_of_text() {
    name=$(printf 'a\n\033"\\\377é')
    mv data "$name"
    mandlock hold --log events "$name" -- true
    same "$(wc -l <events)" 2
    iconv -f UTF-8 -t UTF-8 events >/dev/null
    same "$(logged lock '.path | endswith("/a\n\u001b\"\\\ufffdé")')" '[true]'
}

test_lines_of_many_processes_do_not_mix() {
    seq 20 | xargs -P 20 -I N mandlock hold --log events --shared data -- true
    same "$(logged lock .pid | sort -u | wc -l)" 20
    same "$(jq -s length events)" 40
}

run_tests "$@"
