wait_sources = files(
  'in_flight.c',
  'log.c',
  'sleep.c',
)
