install_man('mandlock.1', 'mandlock-run.1', 'locking.3', 'readlock.3', 'mandlock.7')
foreach name : ['lock', 'writelock', 'unlock']
  install_symlink(name + '.3', pointing_to: 'readlock.3',
    install_dir: get_option('mandir') / 'man3')
endforeach
