/*
 * misdirect LOCKED OTHER
 *
 * Damages the caller's registry, so that the only lock in LOCKED's bucket seems to be on OTHER.
 */
#include "registry/location.h"
#include "registry/tree.h"

#include <err.h>

static struct file_id id_of(const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0)
        err(2, "%s", path);
    return file_of(&status);
}

int main(int argc, char **argv)
{
    if (argc != 3)
        errx(2, "usage: misdirect LOCKED OTHER");
    struct location location;
    struct problem problem;
    segment_use(location_open(NULL, &location, &problem));
    if (!segment_attach(&problem))
        errx(2, "%s", problem.what);

    struct file_id other = id_of(argv[2]);
    uint64_t word = atomic_exchange(bucket_word(id_of(argv[1])), 0);
    if (root_in(word) == 0)
        errx(2, "%s has no lock", argv[1]);
    registry.file->nodes[root_in(word)].inode = other.inode;
    registry.file->nodes[root_in(word)].device = other.device;
    atomic_store(bucket_word(other), word);
    return 0;
}
