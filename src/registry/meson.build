registry_sources = files(
  'deadlock.c',
  'edit.c',
  'lines.c',
  'location.c',
  'lockset.c',
  'owners.c',
  'pool.c',
  'segment.c',
  'sleepers.c',
  'survey.c',
  'sweep.c',
  'tree.c',
)
