/*
 * The two files of a program, in the scene's directory. TEST_LAYOUT puts them in "subvolumes" of
 * btrfs, where they have the same inode number, or in the lower layer of an "overlay".
 */
#ifndef MANDLOCK_TEST_DIFFERENTIAL_FILES_H
#define MANDLOCK_TEST_DIFFERENTIAL_FILES_H

void make_files(void);
void unmount_files(void);

#endif
