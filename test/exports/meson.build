test('exports', find_program('check'),
  args: [libmandlock, files('../../src/preload/exports.txt')], suite: 'exports')
