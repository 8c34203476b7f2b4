# The script builds the real targets with clang. This keeps them compiling in every build.
static_library('fuzz-targets', 'registry.c', 'settings.c',
  include_directories: [test_includes, source_includes])

fuzz = find_program('run')
foreach target, runs : {'registry': '400', 'settings': '20000'}
  test(target, fuzz, args: [target, runs], suite: 'fuzz', timeout: 120)
endforeach
