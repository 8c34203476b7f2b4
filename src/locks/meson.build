locks_sources = files(
  'acquire.c',
  'ausam.c',
  'closing.c',
  'mirror.c',
  'from_fcntl.c',
  'queue.c',
  'release.c',
  'request.c',
)
