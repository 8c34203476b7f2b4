cmocka_dep = dependency('cmocka', required: get_option('tests'))
if not cmocka_dep.found()
  subdir_done()
endif

test_includes = include_directories('.')

subdir('support')
subdir('scenario')
subdir('player')
if is_variable('libmandlock')
  subdir('parity')
  subdir('calls')
  subdir('programs')
  subdir('exports')
  subdir('unit')
  subdir('model')
  subdir('fuzz')
  subdir('fault')
  subdir('differential')
endif
if get_option('command')
  subdir('tools')
  subdir('abi')
  subdir('hostile')
  subdir('hosts')
  subdir('release')
endif
subdir('bench')
