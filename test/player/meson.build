player_exe = executable('player',
  'actor.c', 'cast.c', 'main.c', 'script.c', 'stage.c', 'text.c',
  'commands/aio.c', 'commands/descriptors.c', 'commands/locks.c', 'commands/processes.c',
  'commands/resize.c', 'commands/streams.c', 'commands/transfer.c',
  # Fortified names are commands of their own; the plain ones must stay plain.
  c_args: ['-U_FORTIFY_SOURCE', '-U_FILE_OFFSET_BITS', '-fno-builtin'],
  include_directories: public_includes,
  dependencies: [dependency('threads'), dependency('dl')])
