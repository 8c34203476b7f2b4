# The libraries again, for 32-bit programs on x86-64. mandlock-run preloads
# mandlock/$PLATFORM/libmandlock.so, so each name that the loader may put there must lead somewhere.
platforms = get_option('libdir') / 'mandlock'
platform_links = {
  'x86_64/libmandlock.so': '../../libmandlock.so.0',
  '$PLATFORM': 'x86_64', # musl's loader expands nothing
  'haswell': 'x86_64',
  'xeon_phi': 'x86_64',
  'i586': 'i686',
}
built_platforms = meson.current_build_dir() / '..' / 'mandlock'
run_command('rm', '-rf', built_platforms, check: true)

# Without gcc-multilib, Debian has the kernel's headers for both word sizes only in that directory.
i386_args = ['-m32', '-march=i686', '-idirafter', '/usr/include/x86_64-linux-gnu']
if get_option('i386').disabled()
  subdir_done()
endif
i386_works = host_machine.cpu_family() == 'x86_64' and cc.links(
  '#include <errno.h>\nint main(void) { return errno; }', args: i386_args, name: 'a 32-bit program')
if not get_option('i386').require(i386_works,
    error_message: 'it needs x86-64, and a cc -m32 that works (Debian: tools/install-packages i386)').allowed()
  subdir_done()
endif

libmandlock_i386 = shared_library('mandlock', core_sources, preload_sources,
  c_args: library_c_args + strict_warnings + i386_args,
  include_directories: source_includes,
  link_args: library_link_args + ['-m32', '-ldl'],
  link_depends: exports_map,
  version: meson.project_version(),
  install: true,
  install_dir: platforms / 'i686')

if has_auxiliaries
  mandlock_i386_within = {'link_with': libmandlock_i386, 'install_rpath': '$ORIGIN'}
else
  mandlock_i386_within = {'objects': libmandlock_i386.extract_all_objects(recursive: false)}
endif

shared_library('x', libx_sources,
  c_args: xenix_c_args + i386_args,
  include_directories: source_includes,
  link_args: libx_link_args + ['-m32', '-ldl', '-pthread'],
  version: meson.project_version(),
  install: true,
  install_dir: platforms / 'i686',
  kwargs: mandlock_i386_within)

shared_library('ausam', '../ausam/ausam.c',
  c_args: strict_warnings + i386_args,
  include_directories: public_includes,
  link_args: ausam_link_args + ['-m32'],
  link_depends: ausam_map,
  version: meson.project_version(),
  install: true,
  install_dir: platforms / 'i686',
  kwargs: mandlock_i386_within)

fs = import('fs')
run_command('mkdir', '-p', built_platforms / 'x86_64', check: true)
run_command('ln', '-s', '../i386', built_platforms / 'i686', check: true)
foreach name, target : platform_links
  run_command('ln', '-s', target, built_platforms / name, check: true)
  install_symlink(fs.name(name), pointing_to: target, install_dir: platforms / fs.parent(name))
endforeach
