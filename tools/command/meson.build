command_sources = files(
  'command.c', 'doctor.c', 'doctor_file.c', 'doctor_registry.c', 'elf_facts.c',
  'environment.c', 'findings.c', 'hold.c', 'init.c', 'kernel_view.c', 'launch.c', 'list.c',
  'main.c', 'map.c', 'mark.c', 'own_lock.c', 'preload.c', 'procfs.c', 'program.c',
  'registry_view.c', 'run.c', 'self_test.c', 'server_view.c',
  'snapshot.c', 'table.c', 'text.c',
)
