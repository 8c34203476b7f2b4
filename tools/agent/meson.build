# What every front end needs to act for the threads of other processes.
agent_sources = files(
  'decode.c',
  'memory.c',
  'syscalls.c',
  'task.c',
)
subdir('seccomp')
