differential_exe = executable('differential',
  'files.c', 'generate.c', 'holdings.c', 'main.c', 'model.c', 'play.c', 'shrink.c', 'words.c',
  dependencies: scenario_dep)

test('random programs', differential_exe, env: {'TMPDIR': '/dev/shm'}, depends: scenario_needs,
  suite: 'differential', timeout: 300)
