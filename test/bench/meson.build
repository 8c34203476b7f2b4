bench_programs = []
foreach name : ['single-calls', 'workloads', 'commands']
  bench_programs += executable(name, name.underscorify() + '.c', 'measure.c', dependencies: dl_dep)
endforeach
bench_programs += [executable('nothing', 'nothing.c'), shared_library('nothing', 'nothing.c')]

bench_args = [libmandlock, meson.current_build_dir()]
test('system calls', find_program('system-calls'), args: bench_args, depends: bench_programs,
  suite: 'bench', timeout: 120)
benchmark('speed', find_program('benchmark'), args: bench_args + meson.project_source_root(),
  depends: bench_programs, verbose: true, timeout: 1800)
