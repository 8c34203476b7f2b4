sys_sources = files(
  'calls.c',
  'directory.c',
  'environment.c',
  'filesystem.c',
  'jump.c',
  'message.c',
  'objects.c',
  'proc.c',
  'program.c',
  'spawn_actions.c',
  'symbols.c',
  'text.c',
)
