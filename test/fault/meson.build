threads_dep = dependency('threads')

breach_exe = executable('no-breach', 'breach/main.c', 'breach/holder.c', 'breach/intruders.c',
  include_directories: test_includes,
  dependencies: threads_dep)

# This drain.c takes the place of the one in the archive.
library_without_drain = shared_library('without-drain', '../../src/process/drain.c',
  objects: libmandlock.extract_all_objects(recursive: false),
  c_args: library_c_args + ['-DMANDLOCK_WITHOUT_DRAIN', '-Wno-unused-function'],
  link_args: library_link_args,
  dependencies: core_dep)

foreach kernel : ['mirror', 'off']
  test('no breach with --kernel ' + kernel, breach_exe, args: libmandlock,
    env: {'MANDLOCK_KERNEL': kernel}, suite: 'fault', is_parallel: false, timeout: 120)
endforeach
test('a breach is seen without the drain', breach_exe,
  args: ['--expect-breach', '--rounds', '3000000', library_without_drain],
  suite: 'fault', is_parallel: false, timeout: 120)
