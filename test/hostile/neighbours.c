/* The library among other code that starts early or replaces malloc, and its manners there. */
#include "hostile/hostile.h"

#include <sys/inotify.h>
#include <sys/mman.h>
#include <unistd.h>

#define JEMALLOC "libjemalloc.so.2"

static void a_constructor_waits(void **state)
{
    struct puppet *holder = hostile(NULL);
    ok(holder, "lockf data F_LOCK 0 10");
    struct program *program = shell(*state);
    program_waits(program);
    ok(holder, "pwrite data 0 new");
    ok(holder, "close data");
    program_ends(program, 0, "new");
}

static void works_out(struct puppet *a)
{
    struct puppet *b = hostile(NULL);
    holds_off(a, b);
    holds_off(b, a);
    holds_off(forked(a), thread_of(a));
    ok(b, "lockf data F_LOCK 0 10");
    fails(a, EAGAIN, "fopen stream data w");
    waits(a, "pread data 0 1");
    ok(b, "lockf data F_ULOCK 0 10");
    resumes(a);

    ok(a, "lockf data F_LOCK 0 10");
    execs(a);
    waits(b, "pread data 0 1");
    exits(a);
    resumes(b);
    assert_string_equal(file_text("stderr"), "");
}

static void expect_loaded(const struct puppet *who, const char *name)
{
    program_ends(shell_as(text_of("grep -q %s /proc/%d/maps", name, who->pid), .outside = true), 0,
                 "");
}

static void a_jemalloc_program_takes_part(void **state)
{
    if (system("LD_PRELOAD=" JEMALLOC " /bin/true 2>&1 | grep -q .") == 0)
        skip();
    struct puppet *a = puppet_as(.library = *state);
    expect_loaded(a, JEMALLOC);
    works_out(a);
}

static void a_second_copy_of_the_library_stands_aside(void **state)
{
    (void)state;
    program_ends(shell_as("cp " LIBRARY " libmandlock.so", .outside = true), 0, "");
    works_out(puppet_as(.library = text_of(LIBRARY ":%s/libmandlock.so", scene_directory())));
}

static void an_asan_program_takes_part(void **state)
{
    const char *binary = *state;
    if (!*binary)
        skip();
    works_out(puppet_as(.binary = binary));
}

/* clang links the sanitizer into the program, where it starts after this library. */
static void a_tsan_program_waits(void **state)
{
    (void)state;
    program_ends(shell_as("echo 'int main(void) { return getchar() == EOF; }' |"
                          "clang -fsanitize=thread -include stdio.h -xc -o reader - &&"
                          "setarch -R ./reader <data && touch works; :",
                          .outside = true),
                 0, "");
    if (access("works", F_OK) != 0)
        skip();
    struct puppet *holder = hostile(NULL);
    ok(holder, "lockf data F_LOCK 0 10");
    struct program *reader = shell("setarch -R ./reader <data");
    program_waits(reader);
    ok(holder, "close data");
    program_ends(reader, 0, "");
}

/* With dlopen, the library does not see that the number has been closed and used again. */
static void a_late_library_locks_the_right_file(void **state)
{
    (void)state;
    make_file("other", PLAIN);
    program_ends(shell_as("python3 -c 'import ctypes, os\n"
                          "locking = ctypes.CDLL(\"" LIBRARY "\").locking\n"
                          "for name in \"other\", \"data\":\n"
                          "    fd = os.open(name, os.O_RDWR)\n"
                          "    locking(fd, 1, ctypes.c_long(0))\n"
                          "    print(os.system(\"LD_PRELOAD=" LIBRARY " cat \" + name) >> 8)\n"
                          "    os.close(fd)'",
                          .outside = true, .settings = "wait=0"),
                 0, "1\n1\n");
}

/* In memory, as on btrfs or an overlay, no block device shows that the file is local. */
static void a_watcher_sees_no_close_but_the_programs(void **state)
{
    (void)state;
    int file = memfd_create("watched", MFD_CLOEXEC);
    const char *path = text_of("/proc/%d/fd/%d", getpid(), file);
    int watcher = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
    assert_true(inotify_add_watch(watcher, path, IN_CLOSE_WRITE | IN_MODIFY) >= 0);
    program_ends(shell(text_of("echo new >%s", path)), 0, "");

    int closes = 0;
    for (struct inotify_event event; read(watcher, &event, sizeof event) > 0;)
        closes += (event.mask & IN_CLOSE_WRITE) != 0;
    close(watcher);
    close(file);
    assert_int_equal(closes, 1);
}

static void calls_neither_allocate_nor_touch_errno(void **state)
{
    static const char *const calls[] = {
        "pread data 0 3",     "read data 3",
        "writev data new",    "pwritev2 data 0 end RWF_APPEND",
        "seek data 0",        "lockf data F_LOCK 0 10",
        "flock data LOCK_EX", "fcntl data F_GETLK F_WRLCK 0 0",
        "ftruncate data 900", "fcntl data F_OFD_SETLK F_RDLCK 20 5",
        "truncate data 800",  "creat new fresh",
        "creat again fresh",  "mmap plain MAP_SHARED",
        "dup copy data",      "dup2 data 900",
        "catch SIGUSR1",      "close_range 900 1000",
        "close copy",
    };
    set_mode("data", MARKED);
    make_file("plain", PLAIN);
    ok(hostile(*state), "lockf data F_LOCK 500 10");
    struct puppet *a = hostile(*state);
    for (size_t i = 0; i < COUNT(calls); i++)
        ok(a, "frugally %s", calls[i]);
}

static void waits_neither_allocate_nor_touch_errno(void **state)
{
    struct puppet *a = hostile(*state), *b = hostile(*state), *thread = thread_of(b);
    ok(a, "lockf data F_LOCK 0 10");
    ok(b, "lockf data F_LOCK 10 10");
    waits(thread, "frugally pread data 0 3");
    fails(a, EDEADLK, "frugally lockf data F_LOCK 10 10");
    waits(b, "frugally lockf data F_LOCK 0 10");
    killed(a);
    resumes(thread);
    resumes(b);
}

static void the_check_for_allocation_can_fail(void **state)
{
    (void)state;
    fails(hostile(NULL), ENOMEM, "frugally fopen stream data r");
}

#define EARLY(label, preload, way)                                                                 \
    SCENARIO_WITH(a_constructor_waits, label ", " way, "LD_PRELOAD=" preload " /bin/true " way)

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        EARLY("loaded after", "$LD_PRELOAD:" EARLY_READER, "read"),
        EARLY("loaded after", "$LD_PRELOAD:" EARLY_READER, "stdio"),
        EARLY("loaded before", EARLY_READER ":$LD_PRELOAD", "stdio"),
        EARLY("run before ours", "$LD_PRELOAD:" EARLIEST_READER, "read"),
        EARLY("run before ours", "$LD_PRELOAD:" EARLIEST_READER, "stdio"),
        SCENARIO_WITH(a_jemalloc_program_takes_part, "before", JEMALLOC ":" LIBRARY),
        SCENARIO_WITH(a_jemalloc_program_takes_part, "after", LIBRARY ":" JEMALLOC),
        SCENARIO_WITH(an_asan_program_takes_part, "gcc", ASAN_PUPPET_GCC),
        SCENARIO_WITH(an_asan_program_takes_part, "clang", ASAN_PUPPET_CLANG),
        SCENARIO(a_second_copy_of_the_library_stands_aside),
        SCENARIO(a_tsan_program_waits),
        SCENARIO(a_late_library_locks_the_right_file),
        SCENARIO(a_watcher_sees_no_close_but_the_programs),
        IN_EACH_MODE(calls_neither_allocate_nor_touch_errno),
        IN_EACH_MODE(waits_neither_allocate_nor_touch_errno),
        SCENARIO(the_check_for_allocation_can_fail),
    };
    return RUN_SCENARIOS(tests, argc, argv);
}
