locks_sources = files(
  'acquire.c',
  'ausam.c',
  'closing.c',
  'from_fcntl.c',
  'interleave.c',
  'mirror.c',
  'queue.c',
  'release.c',
  'request.c',
)
