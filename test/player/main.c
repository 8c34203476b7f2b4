/* Plays scenarios with real processes. It links nothing of mandlock, so it runs on any kernel. */
#include "cast.h"
#include "command.h"
#include "script.h"
#include "stage.h"
#include "text.h"

#include <getopt.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define USAGE                                                                                      \
    "usage: player [--check] [--preload LIBRARY] [--supervised] [--protected LOG] "                \
    "[--in DIRECTORY] [--match TEXT] FILE"

static char *library;
static char *parent;
static const char *match = "";
static bool checking;
static int passed;
static int failed;

/* Outcomes that the file system decides are written as "this or that". */
static bool is_expected(const char *outcome, const char *expected)
{
    const char *alternative = strstr(expected, " or ");
    if (!alternative)
        return strcmp(outcome, expected) == 0;
    return strcmp(outcome, alternative + strlen(" or ")) == 0 ||
           (strlen(outcome) == (size_t)(alternative - expected) &&
            strncmp(outcome, expected, strlen(outcome)) == 0);
}

/* Returns whether the scenario can go on. */
static bool play_step(char *step)
{
    const char *expected = "ok";
    char *arrow = strstr(step, "=>");
    if (arrow) {
        *arrow = '\0';
        expected = trimmed(arrow + 2);
    }
    step = trimmed(step);
    if (!*step)
        return true;

    char *scratch = formatted("%s", step);
    const char *outcome = stage_play(scratch, !checking || strcmp(expected, "waits") == 0);
    free(scratch);
    if (!checking) {
        if (strcmp(outcome, "ok") != 0)
            printf(" %s => %s;", step, outcome);
        return true;
    }
    if (is_expected(outcome, expected))
        return true;
    printf("# %s => %s, expected %s\n", step, outcome, expected);
    return false;
}

static void play(const char *title, char *steps)
{
    if (!strstr(title, match))
        return;
    stage_open(parent, library);
    if (!checking)
        printf("%s:", title);
    bool good = true;
    for (char *step; good && (step = strsep(&steps, ";\n"));)
        good = play_step(step);
    if (!checking)
        putchar('\n');

    char *messages = stage_stray_messages();
    if (*messages) {
        printf("# on stderr: %s\n", trimmed(messages));
        good = false;
    }
    free(messages);
    stage_close();
    if (checking)
        printf("%s - %s\n", good ? "ok" : "not ok", title);
    fflush(stdout);
    passed += good;
    failed += !good;
}

static char *resolved(const char *path)
{
    char *absolute = realpath(path, NULL);
    if (!absolute)
        die("%s: %m", path);
    return absolute;
}

int main(int argc, char **argv)
{
    static const struct option options[] = {
        {"actor", no_argument, NULL, 'a'},
        {"actor-after-exec", no_argument, NULL, 'e'},
        {"check", no_argument, NULL, 'c'},
        {"preload", required_argument, NULL, 'p'},
        {"supervised", no_argument, NULL, 's'},
        {"in", required_argument, NULL, 'i'},
        {"match", required_argument, NULL, 'm'},
        {"protected", required_argument, NULL, 'l'},
        {0},
    };
    const char *temporary = getenv("TMPDIR");
    const char *preload = NULL;
    for (int option; (option = getopt_long(argc, argv, "", options, NULL)) != -1;) {
        if (option == 'a' || option == 'e')
            act(option == 'a' ? ARRIVAL_NEW : ARRIVAL_BY_EXEC);
        else if (option == 'c')
            checking = true;
        else if (option == 'p')
            preload = optarg;
        else if (option == 's')
            cast_expect_agent();
        else if (option == 'l')
            cast_protect(resolved(optarg));
        else if (option == 'i')
            temporary = optarg;
        else if (option == 'm')
            match = optarg;
        else
            die(USAGE);
    }
    if (optind != argc - 1)
        die(USAGE);
    library = preload ? resolved(preload) : NULL;
    parent = resolved(temporary ? temporary : "/tmp");

    char *script = text_of_file(argv[optind]);
    if (!script)
        die("%s: %m", argv[optind]);
    script_play(script, play);
    free(script);
    if (checking)
        printf("1..%d\n", passed + failed);
    return failed > 0 || passed == 0;
}
