/* Which registry is in use, who shares it, and who else on this machine uses another. */
#include "base/environment.h"
#include "doctor/findings.h"
#include "doctor/parts.h"
#include "registry/survey.h"
#include "view/registry_view.h"

#include <glob.h>
#include <grp.h>
#include <pwd.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static char *user_name(uid_t uid)
{
    const struct passwd *user = getpwuid(uid);
    return user ? text_format("%s", user->pw_name) : text_format("%u", uid);
}

static char *group_name(gid_t gid)
{
    const struct group *group = getgrgid(gid);
    return group ? text_format("%s", group->gr_name) : text_format("%u", gid);
}

static void examine_sharing(const char *directory)
{
    struct stat folder;
    struct stat file;
    if (stat(directory, &folder) != 0 || fstat(registry.fd, &file) != 0)
        return;
    OWNED char *user = user_name(file.st_uid);
    OWNED char *group = group_name(file.st_gid);
    if ((file.st_mode & S_IWOTH) && (folder.st_mode & S_IXOTH))
        found_note("the registry is %s, open to every user; any of them can forge or drop locks",
                   directory);
    else if ((file.st_mode & S_IWGRP) && (folder.st_mode & (S_IXGRP | S_IXOTH)))
        found_ok("the registry is %s, shared by the group %s and the user %s", directory, group,
                 user);
    else
        found_ok("the registry is %s, private to the user %s", directory, user);
}

static void examine_other_defaults(const struct location *location)
{
    struct stat status;
    if (environment_settings().registry)
        return;
    if (location->is_private && stat(SHARED_REGISTRY, &status) == 0) {
        OWNED char *group = group_name(status.st_gid);
        found_note("you may not use " SHARED_REGISTRY "; if you share files with those who do, "
                   "join the group %s and log in again",
                   group);
    }
    glob_t found;
    if (glob(PRIVATE_REGISTRY_PREFIX "*", 0, NULL, &found) != 0)
        return;
    for (size_t i = 0; i < found.gl_pathc; i++) {
        if (strcmp(found.gl_pathv[i], location->directory) != 0)
            found_note("%s is another registry; users who share files need one between them, "
                       "which 'mandlock init --group GROUP' makes",
                       found.gl_pathv[i]);
    }
    globfree(&found);
}

bool examine_registry(bool thorough)
{
    const struct registry_view *view = registry_view_open();
    const char *directory = view->location.directory;
    struct census census;
    bool skips_locks = !view->problem && !thorough && survey_is_large();
    const char *fault = view->problem || skips_locks ? NULL : survey_check(&census);
    if (!view->problem && !fault) {
        examine_sharing(directory);
        if (skips_locks)
            found_note(
                "it has very many locks, so only those of a FILE that you name are examined; "
                "--thorough checks them all");
        examine_other_defaults(&view->location);
        return true;
    }

    if (fault)
        found_problem("the registry %s is damaged: %s", directory, fault);
    else
        found_problem("%s", view->problem);
    OWNED char *file = text_format("%s/" REGISTRY_FILE_NAME, directory);
    OWNED char *word = text_quoted(file);
    if (fault || view->file_is_bad)
        remedy("stop the programs that use it, then: rm %s", word);
    else
        remedy("have its owner mend or remove it, or share it with 'mandlock init --group GROUP "
               "DIR'; or choose another with --registry");
    return false;
}
