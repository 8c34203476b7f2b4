registry_sources = files(
  'deadlock.c',
  'edit.c',
  'location.c',
  'lockset.c',
  'owners.c',
  'pool.c',
  'segment.c',
  'sleepers.c',
  'slots.c',
  'survey.c',
  'sweep.c',
  'tree.c',
)
