project('gst-locmaf', 'c',
  version: '0.1.0',
  license: 'MIT',
  meson_version: '>= 0.61',
  default_options: ['warning_level=1'])

go = find_program('go')
find_program('patch') # for scripts/modfile
gst = dependency('gstreamer-1.0', version: '>= 1.22')
# cgo finds these by itself; naming them here gives a clear message early.
dependency('gstreamer-audio-1.0')
dependency('gstreamer-controller-1.0')

# Go keeps its own cache and knows what is stale.
plugin = custom_target('gstlocmaf',
  output: 'libgstlocmaf.so',
  command: ['sh', '-ec', 'cd "$0"; modfile=$(scripts/modfile); exec "$1" build -modfile="$modfile" -buildmode=c-shared -trimpath -buildvcs=false -o "$2" ./plugin',
            meson.project_source_root(), go, meson.current_build_dir() / 'libgstlocmaf.so'],
  build_always_stale: true,
  build_by_default: true,
  console: true,
  install: true,
  install_dir: get_option('libdir') / 'gstreamer-1.0')

plugin_env = environment()
plugin_env.prepend('GST_PLUGIN_PATH', meson.current_build_dir())
meson.add_devenv(plugin_env)

subdir('tests/pipelines/check')
executable('reference', 'scripts/reference.c', dependencies: gst)
