/* Unmodified programs that know nothing of locks, each against a lock on the start of "data". */
#include "support/scenario.h"

#include <string.h>

struct use {
    const char *script;
    const char *expected;
};

/* Makes the file "old\n", and returns the holder of all of it. */
static struct puppet *holder(const char *mode)
{
    program_ends(shell_as("echo old >data; echo add >extra", .outside = true), 0, "");
    struct puppet *a = puppet();
    ok(a, "locking data %s 0 0", mode);
    return a;
}

/* The program waits, and its output comes from the bytes that the holder then wrote. */
static void reads(void **state)
{
    const struct use *use = *state;
    struct puppet *a = holder("LK_LOCK");
    struct program *reader = shell(use->script);
    program_waits(reader);
    ok(a, "pwrite data 0 new");
    ok(a, "locking data LK_UNLCK 0 0");
    program_ends(reader, 0, use->expected);
}

/* The program waits, and its bytes land after the holder's. */
static void writes(void **state)
{
    const struct use *use = *state;
    struct puppet *a = holder("LK_RLCK");
    struct program *writer = shell(use->script);
    program_waits(writer);
    assert_string_equal(file_text("data"), "old\n");
    ok(a, "pwrite data 0 newer");
    ok(a, "locking data LK_UNLCK 0 0");
    program_ends(writer, 0, NULL);
    assert_string_equal(file_text("data"), use->expected);
}

/* The program fails and says why; once the lock is gone, the same command works. */
static void truncates(void **state)
{
    const struct use *use = *state;
    struct puppet *a = holder("LK_RLCK");
    program_ends(shell(text_of("export LC_ALL=C; ! (%s)", use->script)), 0, NULL);
    assert_non_null(strcasestr(file_text("stderr"), "resource temporarily unavailable"));
    assert_string_equal(file_text("data"), "old\n");
    ok(a, "locking data LK_UNLCK 0 0");
    program_ends(shell(use->script), 0, NULL);
    assert_string_equal(file_text("data"), use->expected);
}

#define USE(test, script, expected) SCENARIO_WITH(test, script, (&(struct use){script, expected}))
#define NEW "new\n"
#define APPENDED "neweradd\n"
#define OVERWRITTEN "add\nr"
#define REPLACED "add\n"
#define NODE(code) "node -e 'const fs = require(\"fs\"); " code "'"

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        USE(reads, "cat data", NEW),
        USE(reads, "cat data | cat", NEW),
        USE(reads, "cp data copy && cat copy", NEW),
        USE(reads, "dd if=data status=none", NEW),
        USE(reads, "sed s/e/o/ data", "now\n"),
        USE(reads, "sort data extra", "add\nnew\n"),
        USE(reads, "cut -c2- data", "ew\n"),
        USE(reads, "md5sum data", "9cd599a3523898e6a12e13ec787da50a  data\n"),
        USE(reads, "tee <data", NEW),
        USE(reads, "grep -n w data", "1:new\n"),
        USE(reads, "awk '{ print toupper($0) }' data", "NEW\n"),
        /* Status 1 is tar's remark that the file changed after it looked at it. */
        USE(reads, "MANDLOCK_WAIT=always tar -cf archive data; [ $? -le 1 ] && tar -xOf archive",
            NEW),
        USE(reads, "gzip -c data | gzip -d", NEW),
        USE(reads, "rsync data copy && cat copy", NEW),
        USE(reads, "bash -c 'read -r line <data; echo $line'", NEW),
        USE(reads, "bash -c 'echo $(<data)'", NEW),
        USE(reads, "dash -c 'read -r line <data; echo $line'", NEW),
        USE(reads, "perl -pe '' data", NEW),
        USE(reads, "python3 -c 'print(open(\"data\").read(), end=\"\")'", NEW),
        USE(reads, "python3 -c 'import shutil; shutil.copy(\"data\", \"copy\")' && cat copy", NEW),
        USE(reads, NODE("process.stdout.write(fs.readFileSync(\"data\"))"), NEW),
        USE(reads, NODE("fs.createReadStream(\"data\").pipe(process.stdout)"), NEW),
        USE(reads, NODE("fs.copyFileSync(\"data\", \"copy\")") " && cat copy", NEW),
        USE(reads, "env -i cat data", NEW),
        USE(reads,
            "python3 -c 'import mmap, os; os.write(1, mmap.mmap(os.open(\"data\", 0), 0, "
            "access=mmap.ACCESS_READ))'",
            NEW),

        USE(writes, "cat extra >>data", APPENDED),
        USE(writes, "cat extra 1<>data", OVERWRITTEN),
        USE(writes, "dd if=extra of=data conv=notrunc", OVERWRITTEN),
        USE(writes, "sed '' extra >>data", APPENDED),
        USE(writes, "sort extra >>data", APPENDED),
        USE(writes, "sort -o data extra", REPLACED), /* by ftruncate, which waits */
        USE(writes, "cut -c1- extra >>data", APPENDED),
        USE(writes, "tee -a data <extra", APPENDED),
        USE(writes, "grep add extra >>data", APPENDED),
        USE(writes, "awk '{ print >>\"data\" }' extra", APPENDED),
        USE(writes, "gzip -c extra | gzip -d >>data", APPENDED),
        USE(writes, "rsync --inplace --ignore-times extra data", REPLACED),
        USE(writes, "bash -c 'echo add >>data'", APPENDED),
        USE(writes, "dash -c 'echo add >>data'", APPENDED),
        USE(writes, "perl -e 'open F, \"+<data\" or die; print F \"add\\n\"'", OVERWRITTEN),
        USE(writes, "python3 -c 'print(\"add\", file=open(\"data\", \"a\"))'", APPENDED),
        USE(writes, NODE("fs.appendFile(\"data\", \"add\\n\", () => {})"), APPENDED),

        USE(truncates, "cp extra data", REPLACED),
        USE(truncates, "dd if=extra of=data", REPLACED),
        USE(truncates, "sed -n 'w data' extra", REPLACED),
        USE(truncates, "tee data <extra", REPLACED),
        USE(truncates, "awk '{ print >\"data\" }' extra", REPLACED),
        USE(truncates, "tar -c --xform s/extra/data/ extra | tar -x --overwrite", REPLACED),
        USE(truncates, "bash -c 'echo add >data'", REPLACED),
        USE(truncates, "dash -c 'echo add >data'", REPLACED),
        USE(truncates, "perl -e 'open F, \">data\" or die $!; print F \"add\\n\"'", REPLACED),
        USE(truncates, "python3 -c 'print(\"add\", file=open(\"data\", \"w\"))'", REPLACED),
        USE(truncates, NODE("fs.writeFileSync(\"data\", \"add\\n\")"), REPLACED),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
