project('gst-locmaf', 'c',
  version: files('internal/version/VERSION'),
  license: 'MIT',
  meson_version: '>= 0.61',
  default_options: ['warning_level=1', 'buildtype=release'])

gst = dependency('gstreamer-1.0', version: '>= 1.20')
# cgo finds these by itself; naming them here gives a clear message early.
dependency('gstreamer-audio-1.0')
dependency('gstreamer-controller-1.0')

go = find_program('go')
go_check = run_command('scripts/check-go', env: {'GO': go.full_path()}, check: false)
if go_check.returncode() != 0
  error(go_check.stderr().replace('error: ', '').strip())
endif
find_program('patch') # for scripts/modfile

# Go runs the compiler and pkg-config by itself, so it is told all that meson knows.
go_arches = {
  'x86_64': 'amd64', 'x86': '386', 'aarch64': 'arm64', 'arm': 'arm',
  'riscv64': 'riscv64', 's390x': 's390x', 'loongarch64': 'loong64',
  'ppc64': host_machine.endian() == 'little' ? 'ppc64le' : 'ppc64',
}
if host_machine.cpu_family() not in go_arches
  error('Go cannot build a shared library for ' + host_machine.cpu_family())
endif
go_env = environment({
  'GO': go.full_path(),
  'GOOS': host_machine.system(),
  'GOARCH': go_arches[host_machine.cpu_family()],
  'CGO_ENABLED': '1',
  'PKG_CONFIG_PATH': ':'.join(get_option('pkg_config_path')),
})
if host_machine.cpu().startswith('armv6')
  go_env.set('GOARM', '6')
endif
foreach variable, property : {'PKG_CONFIG_SYSROOT_DIR': 'sys_root', 'PKG_CONFIG_LIBDIR': 'pkg_config_libdir'}
  if meson.has_external_property(property)
    go_env.set(variable, meson.get_external_property(property), separator: ':')
  endif
endforeach

go_words = {
  'CC': meson.get_compiler('c').cmd_array(),
  'PKG_CONFIG': [find_program('pkgconfig', 'pkg-config').full_path()],
  'EXTRA_CFLAGS': get_option('c_args'),
  'EXTRA_LDFLAGS': get_option('c_link_args'),
  'EXTRA_CPPFLAGS': [
    # go-gst names this function of 1.22. Nothing calls it, so one of the same type stands in.
    '-Dgst_debug_message_get_id=gst_debug_message_get',
    # Go's cache notices other flags, but not other headers.
    '-DBUILT_FOR=@0@:@1@'.format(gst.version(), gst.get_variable('libdir', default_value: '')),
  ],
}
foreach variable, words : go_words
  quoted = []
  foreach word : words
    quoted += word.contains(' ') ? '\'@0@\''.format(word) : word
  endforeach
  go_env.set(variable, ' '.join(quoted))
endforeach

plugins_dir = get_option('libdir') / 'gstreamer-1.0'

# Go keeps its own cache and knows what is stale.
plugin = custom_target('gstlocmaf',
  output: 'libgstlocmaf.so',
  command: [files('scripts/go-build'), '@OUTPUT@'],
  env: go_env,
  build_always_stale: true,
  build_by_default: true,
  console: true,
  install: true,
  install_dir: plugins_dir)

typefind = shared_module('gstlocmaftypefind', 'plugin/typefind/plugin.c', 'elements/internal/typefind/typefind.c',
  include_directories: 'elements/internal/typefind',
  c_args: '-DVERSION="@0@"'.format(meson.project_version()),
  gnu_symbol_visibility: 'hidden',
  dependencies: gst,
  install: true,
  install_dir: plugins_dir)

plugin_env = environment()
plugin_env.prepend('GST_PLUGIN_PATH', meson.current_build_dir())
meson.add_devenv(plugin_env)
meson.add_dist_script('scripts/vendor')

subdir('tests/pipelines/check')
executable('reference', 'scripts/reference.c', dependencies: gst)
