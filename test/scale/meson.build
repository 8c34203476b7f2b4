temporaries_exe = executable('temporaries', 'temporaries.c')

foreach name : ['idlers', 'growth']
  test(name,
    executable(name, name + '.c',
      c_args: fault_args + ['-DTEMPORARIES="@0@"'.format(temporaries_exe.full_path())],
      link_with: inspector_lib,
      dependencies: [scenario_dep, core_dep]),
    depends: scenario_needs + [faulty_library, workload_exe, temporaries_exe],
    suite: 'scale',
    timeout: 120)
endforeach
