# Paths in mandlock.pc are relative to the file itself, and the run path spares a program linked
# against a private prefix from LD_LIBRARY_PATH. --as-needed may drop -lmandlock, but never -lx.
import('pkgconfig').generate(
  name: 'mandlock',
  description: 'Mandatory file locks',
  libraries: ['-L${libdir}', get_option('prefix') == '/usr' ? [] : '-Wl,-rpath,${libdir}',
    '-lmandlock', '-lx'],
  variables: {'preload': '${libdir}/libmandlock.so'})

meson.add_install_script('refresh-loader', get_option('prefix') / get_option('libdir'))

install_data('mandlock.sysusers', rename: 'mandlock.conf', install_dir: 'lib/sysusers.d')
install_data('mandlock.tmpfiles', rename: 'mandlock.conf', install_dir: 'lib/tmpfiles.d')

if get_option('command')
  completions = get_option('datadir') / 'bash-completion/completions'
  install_data('completion.bash', rename: 'mandlock', install_dir: completions)
  install_symlink('mandlock-run', pointing_to: 'mandlock', install_dir: completions)
endif
