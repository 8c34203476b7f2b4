sys_sources = files(
  'calls.c',
  'filesystem.c',
  'jump.c',
  'objects.c',
  'proc.c',
  'program.c',
  'spawn_actions.c',
  'symbols.c',
  'text.c',
)
