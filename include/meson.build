install_headers('sys/locking.h', subdir: 'sys')
install_headers('mandlock/ausam.h', 'mandlock/mandlock.h', subdir: 'mandlock')
