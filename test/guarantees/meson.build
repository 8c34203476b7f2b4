rivals_lib = static_library('rivals', 'rivals.c', 'tracing.c', dependencies: hostile_dep)

guarantee_exes = {}
foreach name : ['shared_offsets', 'holders', 'endings', 'cycles', 'fairness', 'read_ahead']
  guarantee_exes += {name: executable(name, name + '.c',
    c_args: '-DMANDLOCK="@0@"'.format(mandlock_exe.full_path()),
    link_with: [rivals_lib, probe_lib],
    dependencies: hostile_dep)}
endforeach
