executable('drive', 'drive.c', 'commands.c', dependencies: gst)

check = dependency('gstreamer-check-1.0', required: false)
if not check.found()
  subdir_done()
endif

# The suites need cmafmux and isofmp4mux on GST_PLUGIN_PATH; scripts/test sees to that.
check_env = environment({
  'CK_FORK': 'no', # a forked child has none of the Go runtime's threads
  'GST_REGISTRY': meson.project_build_root() / 'registry.bin',
  'GST_DEBUG_NO_COLOR': '1',
})
check_env.prepend('GST_PLUGIN_PATH', meson.project_build_root())

gio = dependency('gio-2.0')
support = static_library('support', 'support.c', dependencies: check, build_by_default: false)
foreach suite : ['pay', 'depay', 'memory', 'moq', 'fork']
  test(suite, executable(suite, suite + '.c', link_with: support, dependencies: [check, gio], build_by_default: false),
    env: check_env, depends: [plugin, typefind], timeout: 300)
endforeach
