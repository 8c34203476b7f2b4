start_sources = files(
  'child_environment.c',
  'exec_warning.c',
)
