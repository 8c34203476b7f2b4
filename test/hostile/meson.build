puppet_deps = [dependency('threads'), dependency('dl')]

# Lazy binding would count against the stack that the library is allowed.
hostile_puppet = executable('puppet-hostile', puppet_sources,
  'puppet/commands.c', 'puppet/crowds.c', 'puppet/handlers.c', 'puppet/upheavals.c',
  'puppet/rivalry.c', 'puppet/streams.c', 'puppet/work.c',
  include_directories: [test_includes, public_includes],
  link_args: '-Wl,-z,now',
  dependencies: puppet_deps)

hostile_args = ['-DHOSTILE_PUPPET="@0@"'.format(hostile_puppet.full_path())]
hostile_needs = scenario_needs + [hostile_puppet]
hostile_dep = declare_dependency(
  link_with: static_library('hostile', 'hostile.c', c_args: hostile_args, dependencies: scenario_dep),
  compile_args: hostile_args,
  dependencies: scenario_dep)

early_reader = shared_module('early-reader', 'early_reader.c')
# The loader honours only the last library that asks to be first, so this one comes before ours.
earliest_reader = shared_module('earliest-reader', 'early_reader.c', link_args: '-Wl,-z,initfirst')

paths = {
  'LIBRARY': libmandlock.full_path(),
  'MANDLOCK': mandlock_exe.full_path(),
  'EARLY_READER': early_reader.full_path(),
  'EARLIEST_READER': earliest_reader.full_path(),
}
needs = hostile_needs + [mandlock_exe, early_reader, earliest_reader]

# gcc loads its ASan as a library, behind the preload; clang links it into the program, in front.
foreach name : ['gcc', 'clang']
  compiler = find_program(name, required: false)
  path = ''
  if compiler.found() and run_command('sh', '-c',
      'echo "int main;" | "$0" -fsanitize=address -xc -o "$1" -',
      compiler.full_path(), meson.current_build_dir() / 'asan-probe', check: false).returncode() == 0
    asan_puppet = custom_target('puppet-asan-' + name,
      input: puppet_sources,
      output: 'puppet-asan-' + name,
      command: [compiler, '-fsanitize=address', '-D_GNU_SOURCE', '-pthread',
        '-I' + meson.project_source_root() / 'include', '@INPUT@', '-o', '@OUTPUT@', '-ldl'])
    needs += asan_puppet
    path = asan_puppet.full_path()
  endif
  paths += {'ASAN_PUPPET_' + name.to_upper(): path}
endforeach

path_args = []
foreach macro, path : paths
  path_args += '-D@0@="@1@"'.format(macro, path)
endforeach

foreach name : ['handlers', 'crowds', 'upheavals', 'neighbours', 'users']
  exe = executable(name, name + '.c',
    c_args: path_args,
    include_directories: source_includes,
    dependencies: hostile_dep)
  test('hostile ' + name, exe, depends: needs, suite: 'hostile', timeout: 180)
endforeach
