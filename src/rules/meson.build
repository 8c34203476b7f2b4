rules_sources = files(
  'dialect.c',
  'lock.c',
  'range.c',
  'settings.c',
)
