programs = []
foreach name : ['enforcement', 'guards']
  programs += executable(name, name + '.c', 'hosts.c', dependencies: hostile_dep)
endforeach

# Both "mounts" are one local directory, so only the registries differ.
test('two hosts', find_program('run'),
  args: ['--check', '--build', meson.project_build_root(),
    meson.current_build_dir(), meson.current_build_dir()],
  depends: hostile_needs + programs + [breach_exe], suite: 'hosts', timeout: 180)
