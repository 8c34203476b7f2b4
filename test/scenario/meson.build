probe_lib = static_library('probe', 'probe.c', dependencies: scenario_dep)

# The core is what other ABIs run again.
core_scenarios = ['xenix_locking', 'xenix_access', 'lifetime', 'signals', 'deadlock']
dialect_scenarios = ['dialects', 'flock', 'dgux', 'freebsd', 'ausam_calls', 'ausam_automatic']

scenario_exes = {}
foreach name : core_scenarios + dialect_scenarios
  exe = executable(name, name + '.c', link_with: probe_lib, dependencies: scenario_dep)
  scenario_exes += {name: exe}
  test(name, exe, depends: scenario_needs, suite: 'scenario', timeout: 120)
endforeach

# With no copy in the kernel to fall back on, the registry alone must give the same answers.
foreach name : core_scenarios + ['freebsd', 'ausam_calls']
  test(name + ' with --kernel off', scenario_exes[name], env: {'TEST_SETTINGS': 'kernel=off'},
    depends: scenario_needs, suite: 'scenario', timeout: 120)
endforeach

# The kernel's copy of an advisory lock must not pass for an outsider's lock.
test('dialects with --kernel check', scenario_exes['dialects'], args: '*enforced*',
  env: {'TEST_SETTINGS': 'kernel=check'}, depends: scenario_needs, suite: 'scenario', timeout: 120)
