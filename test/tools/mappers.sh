#!/bin/sh
# Programs that read through mappings, and databases that map the files that they lock.
# shellcheck source-path=SCRIPTDIR disable=SC2016
. "$(dirname "$0")/harness.sh"

needs() {
    command -v "$1" >/dev/null || skip "there is no $1"
}

# together SCRIPT: four copies under mandlock, each with its number as $1.
together() {
    copies=
    for number in 1 2 3 4; do
        mandlock-run --log events sh -ec "$1" sh $number >/dev/null 2>>err &
        copies="$copies $!"
    done
    for copy in $copies; do
        ends "$copy" 0
    done
    is_silent
    grep -q '"event":"lock"' events || fail "no lock was taken"
}

test_git_does_not_hash_locked_bytes() {
    seq 100000 >data
    holding mandlock hold data
    exits 128 mandlock-run --wait 0 --fail-with EIO git hash-object data
    waiting mandlock-run git hash-object data
    release "$holder"
    ends "$sleeper" 0
    same "$(cat sleeper.out)" "$(git hash-object data)"
}

test_sqlite_with_mmap_size() {
    for journal in wal delete; do
        sqlite3 $journal "PRAGMA journal_mode = $journal; CREATE TABLE t(n)"
        together '{ echo ".timeout 20000"; echo "PRAGMA mmap_size = 1000000; PRAGMA synchronous = 0;"
            yes "INSERT INTO t VALUES (zeroblob(3000)); SELECT count(*) FROM t;" | head -n 10
        } | sqlite3 -bail '$journal
        same "$(sqlite3 $journal 'SELECT count(*) FROM t')" 40
    done
}

# Its locks lie at 1 GiB. The header is made to say that the sparse file is all database.
test_sqlite_maps_the_bytes_that_a_writer_has_locked() {
    sqlite3 db 'PRAGMA page_size = 65536; CREATE TABLE t(n); INSERT INTO t VALUES (7)'
    truncate -s 1088M db
    printf '\000\000\104\000' | dd of=db bs=1 seek=28 conv=notrunc status=none
    holding mandlock-run python3 -c '
import signal, sqlite3
writer = sqlite3.connect("db")
writer.execute("BEGIN IMMEDIATE")
print("locked", flush=True)
signal.pause()'
    exits 0 mandlock-run --wait 0 --log events \
        sqlite3 db 'PRAGMA mmap_size = 2000000000' 'SELECT n FROM t'
    shows '^7$'
    ! grep -q refusal events || fail "the mapping was refused"
}

test_lmdb() {
    needs mdb_load
    mkdir db
    printf 'first\n%099999d\n' 1 | mdb_load -T db
    # LMDB 0.9.31 can fail an open that races the last close. A dump that fills a pipe stays open.
    mkfifo unread
    mdb_dump db >unread &
    exec 3<unread
    read -r _ <&3
    together 'for n in 1 2 3 4 5; do printf "$1-$n\nx\n" | mdb_load -T db; mdb_dump db; done'
    exits 0 mandlock-run mdb_stat db
    shows 'Entries: 21$'
}

test_tdb() {
    needs tdbtool
    echo 'create db' | tdbtool
    together 'for n in 1 2 3 4 5; do tdbtool db store "$1-$n" x; tdbdump db; done'
    exits 0 mandlock-run tdbdump db
    same "$(grep -c ^key out)" 20
}

run_tests "$@"
