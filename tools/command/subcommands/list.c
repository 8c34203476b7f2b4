/* mandlock list: who holds what, and who waits for whom. */
#include "base/command.h"
#include "base/environment.h"
#include "base/text.h"
#include "sys/calls.h"
#include "view/map.h"
#include "view/table.h"

#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#define CLEAR_SCREEN "\033[H\033[2J"

struct listing {
    struct scope scope;
    struct table_format format;
    bool map;
    bool watch;
    int64_t interval;
};

static struct listing parse_arguments(int argc, char **argv)
{
    struct listing listing = {.interval = SECOND};
    for (int option; (option = next_option(&list_command, argc, argv)) != -1;) {
        listing.scope.everything |= option == 'a';
        listing.format.json |= option == 'J';
        listing.format.no_headings |= option == 'n';
        listing.map |= option == 'm';
        listing.watch |= option == 'w' || option == 'i';
        if (option == 'o')
            listing.format.columns = optarg;
        if (option == 'i' && (!duration_parse(optarg, &listing.interval) || listing.interval == 0 ||
                              listing.interval == WAIT_FOREVER))
            die("bad value '%s' for --interval: use a duration such as 2, 1.5s or 200ms", optarg);
    }
    if (listing.map && (listing.format.json || listing.format.columns))
        usage_error(&list_command, "--map has neither columns nor a JSON form");
    listing.scope.paths = argv + optind;
    listing.scope.path_count = (size_t)(argc - optind);
    return listing;
}

static void show(const struct listing *listing)
{
    struct snapshot snapshot = snapshot_take(&listing->scope);
    if (listing->watch && !listing->format.json)
        fputs(isatty(STDOUT_FILENO) ? CLEAR_SCREEN : "\n", stdout);
    if (listing->map)
        map_print(&snapshot);
    else
        table_print(&snapshot, &listing->format);
    if (listing->watch && !listing->format.json && snapshot.file_count == 0)
        puts("no locks");
    snapshot_free(&snapshot);
}

static int list(int argc, char **argv)
{
    struct listing listing = parse_arguments(argc, argv);
    environment_settle(list_command.settings);
    struct timespec pause = {(time_t)(listing.interval / SECOND),
                             (long)(listing.interval % SECOND)};
    for (show(&listing); listing.watch && fflush(stdout) == 0; show(&listing))
        nanosleep(&pause, NULL);
    return EXIT_SUCCESS;
}

const struct command list_command = {
    .name = "list",
    .summary = "show the holders of locks, and who waits for them",
    .usage = "Usage: mandlock list [options] [FILE...]\n"
             "Show the holders of locks and, under each, the processes that wait for it.\n\n"
             "  -a, --all          include files that only programs outside the registry lock\n"
             "  -o, --output LIST  the columns to show; +LIST adds to the usual ones\n"
             "  -n, --noheadings   leave out the headings\n"
             "  -J, --json         print JSON\n"
             "  -m, --map          draw each file's locked ranges as bars\n"
             "  -w, --watch        refresh every second\n"
             "  --interval TIME    refresh this often instead\n",
    .more_help = table_describe_columns,
    .short_options = ":ao:nJmw",
    .options = (const struct option[]){{"all", no_argument, NULL, 'a'},
                                       {"output", required_argument, NULL, 'o'},
                                       {"noheadings", no_argument, NULL, 'n'},
                                       {"json", no_argument, NULL, 'J'},
                                       {"map", no_argument, NULL, 'm'},
                                       {"watch", no_argument, NULL, 'w'},
                                       {"interval", required_argument, NULL, 'i'},
                                       {0}},
    .settings = SETTING_BIT(SETTING_REGISTRY),
    .run = list,
};
