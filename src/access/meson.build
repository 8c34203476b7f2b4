access_sources = files(
  'access.c',
  'by_path.c',
  'check.c',
  'fast_path.c',
  'mappings.c',
  'observer.c',
  'operand.c',
  'patience.c',
  'seek.c',
  'size_hold.c',
  'transfer_lock.c',
)
