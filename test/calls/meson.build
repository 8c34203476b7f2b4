foreach topic : ['aio', 'descriptors', 'locks', 'processes', 'resizing', 'settings', 'streams',
                 'transfers']
  test(topic, player_exe, args: ['--check', '--preload', libmandlock, files(topic + '.txt')],
    suite: 'calls', timeout: 300)
endforeach

test('aio of the C library', player_exe, args: ['--check', '--match', 'plain', files('aio.txt')],
  suite: 'calls')
