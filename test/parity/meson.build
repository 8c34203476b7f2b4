foreach topic : ['access', 'lifetime', 'mapping', 'requests', 'waiting']
  foreach kernel : ['mirror', 'off']
    test('@0@, kernel @1@'.format(topic, kernel), find_program('compare'),
      args: [player_exe, libmandlock, topic + '.txt'], env: {'MANDLOCK_KERNEL': kernel},
      suite: 'parity', timeout: 300)
  endforeach
endforeach
