#include "words.h"

#include "support/older_glibc.h"
#include "support/scene.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>

static const char *flags_text(int flags)
{
    static const char *const modes[] = {
        [O_RDONLY] = "O_RDONLY", [O_WRONLY] = "O_WRONLY", [O_RDWR] = "O_RDWR"};
    return text_of("%s%s%s%s%s", modes[flags & O_ACCMODE], flags & O_APPEND ? "|O_APPEND" : "",
                   flags & O_TRUNC ? "|O_TRUNC" : "", flags & O_CLOEXEC ? "|O_CLOEXEC" : "",
                   flags & O_NONBLOCK ? "|O_NONBLOCK" : "");
}

static const char *lock_command(const struct step *step)
{
    static const char *const operations[] = {"LOCK_UN", "LOCK_SH", "LOCK_EX"};
    static const char *const types[] = {"F_UNLCK", "F_RDLCK", "F_WRLCK"};
    if (step->family == FLOCK)
        return text_of("flock fd%d %s%s", step->slot, operations[step->type],
                       step->may_wait ? "" : "|LOCK_NB");
    const char *setting = step->may_wait ? "SETLKW" : "SETLK";
    return text_of("fcntl fd%d F_%s%s %s %d %d", step->slot, step->family == OFD ? "OFD_" : "",
                   step->action == GETLK ? "GETLK" : setting, types[step->type], step->start,
                   step->length);
}

static const char *bytes_to_write(const struct step *step)
{
    return memset(scene_allocate(SPAN + 1), 'a' + step->process, (size_t)step->length);
}

const char *command_for(const struct model *model, const struct step *step)
{
    const char *path = file_name(step->file);
    switch (step->action) {
    case OPEN:
        return text_of("open fd%d %s %s", step->slot, path, flags_text(step->flags));
    case DUP:
        if (model->all.process[step->process].description[step->target] == NO_DESCRIPTION)
            return text_of("dup fd%d fd%d", step->target, step->slot);
        return text_of("dup2 fd%d fd%d", step->slot, step->target);
    case CLOSE:
        return text_of("close fd%d", step->slot);
    case SEEK:
        return text_of("seek fd%d %d", step->slot, step->start);
    case FORK:
        return text_of("fork, making %c", 'A' + step->target);
    case THREAD:
        return text_of("thread, making %c%d", 'A' + step->process, step->target);
    case EXEC:
        return "exec";
    case EXIT:
        return "exit";
    case KILL:
        return "is killed";
    case INTERRUPT:
        return "catches a signal";
    case CHMOD:
        return text_of("chmod g%cs %s", model->all.file[step->file].is_marked ? '-' : '+', path);
    case PREAD:
        return text_of("pread fd%d %d %d", step->slot, step->start, step->length);
    case PWRITE:
        return text_of("pwrite fd%d %d %s", step->slot, step->start, bytes_to_write(step));
    case READ:
        return text_of("read fd%d %d", step->slot, step->length);
    case WRITE:
        return text_of("write fd%d %s", step->slot, bytes_to_write(step));
    case FTRUNCATE:
        return text_of("ftruncate fd%d %d", step->slot, step->start);
    case TRUNCATE:
        return text_of("truncate %s %d", path, step->start);
    default:
        return lock_command(step);
    }
}

void show_steps(const struct steps *steps)
{
    printf("With %s kernel=%s; %s is marked and %s is not; the dead %s.\n", steps->rules->settings,
           steps->kernel, file_name(0), file_name(1), steps->reaps ? "are reaped" : "stay zombies");
    struct model model = model_start(steps->rules);
    for (int i = 0; i < steps->count; i++) {
        const struct step *step = &steps->step[i];
        printf("%4d  %c%c  %s", i + 1, 'A' + step->process, step->thread ? '0' + step->thread : ' ',
               command_for(&model, step));
        struct prediction prediction;
        model_take(&model, step, &prediction);
        if (prediction.error || prediction.waits)
            printf("  => %s", prediction.waits ? "waits" : strerrorname_np(prediction.error));
        for (int file = 0; file < FILES; file++)
            if (prediction.woken[file].exists)
                printf("  (step %d goes on)", prediction.woken[file].index + 1);
        putchar('\n');
    }
}
