install_man('mandlock.1', 'mandlock-run.1', 'mandlock.7', 'locking.3', 'readlock.3', 'chsize.3',
  'rdchk.3', 'nap.3', 'creatsem.3', 'waitsem.3', 'sdget.3', 'sdenter.3', 'sdgetv.3')

other_names = {
  'readlock': ['lock', 'writelock', 'unlock'],
  'creatsem': ['opensem'],
  'waitsem': ['nbwaitsem', 'sigsem'],
  'sdget': ['sdfree'],
  'sdenter': ['sdleave'],
  'sdgetv': ['sdwaitv'],
}
foreach page, names : other_names
  foreach name : names
    install_symlink(name + '.3', pointing_to: page + '.3',
      install_dir: get_option('mandir') / 'man3')
  endforeach
endforeach
