install_headers('sys/locking.h', 'sys/sd.h', subdir: 'sys')
install_headers('mandlock/ausam.h', 'mandlock/mandlock.h', 'mandlock/xenix.h', subdir: 'mandlock')
