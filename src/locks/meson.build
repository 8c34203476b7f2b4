locks_sources = files(
  'acquire.c',
  'ausam.c',
  'closing.c',
  'release.c',
  'request.c',
)
