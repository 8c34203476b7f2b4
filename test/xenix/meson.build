xenix_puppet = executable('puppet-xenix', puppet_sources, 'commands.c',
  include_directories: [test_includes, public_includes],
  link_with: libx,
  dependencies: [dependency('threads'), dependency('dl')])

foreach name : ['files', 'semaphores', 'shared_data']
  exe = executable(name, name + '.c',
    c_args: '-DXENIX_PUPPET="@0@"'.format(xenix_puppet.full_path()),
    dependencies: scenario_dep)
  test('xenix ' + name, exe, depends: scenario_needs + [xenix_puppet], suite: 'xenix', timeout: 120)
endforeach

if get_option('command')
  test('xenix linking', find_program('linking.sh'),
    env: shell_tests_env, depends: shell_tests_need, suite: 'xenix', timeout: 300)
endif
