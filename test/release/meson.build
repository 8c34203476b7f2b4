beside_exe = executable('beside', 'beside.c',
  c_args: '-DNEW_LIBRARY="@0@"'.format(libmandlock.full_path()),
  dependencies: hostile_dep)

test('previous release', find_program('previous.sh'), env: shell_tests_env,
  depends: [beside_exe, breach_exe, hostile_needs, shell_tests_need],
  suite: 'release', timeout: 300, priority: 1)
