test('protocol', find_program('check'), suite: 'model', timeout: 120)
