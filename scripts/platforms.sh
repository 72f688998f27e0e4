# Installs other releases of GStreamer, and its packages for other processors. Source it after lib.sh.

has_micromamba() { command -v micromamba >/dev/null; }

# need_conda NAME ARGUMENT... makes an environment in the cache from conda-forge.
need_conda() {
  local prefix=$cache/${1:?}
  shift
  [[ -f $prefix/complete ]] && return
  say "Installing $* into $prefix"
  rm -rf "$prefix"
  micromamba create --quiet --yes --prefix "$prefix" --override-channels --channel conda-forge "$@" >/dev/null
  touch "$prefix/complete"
}

need_gstreamer_1.28() {
  need_conda gstreamer-1.28 gstreamer=1.28 gst-plugins-{base,good,bad,ugly} gst-libav
}

# conda-forge has 1.20's core and base libraries, which are all that the plugin links. The
# parsers and muxers are those of 1.18, and the codecs are the system's.
need_gstreamer_1.20() {
  local plugins=$cache/gstreamer-1.20/lib/gstreamer-1.0 system flags name
  need_conda gstreamer-1.20 gstreamer=1.20.3 gst-plugins-base=1.20.3
  need_conda gst-plugins-1.18 --no-deps gst-plugins-{good,bad}=1.18.5
  for name in audioparsers debug isomp4 rtp mpegtsdemux mpegtsmux videoparsersbad; do
    ln -sf "$cache/gst-plugins-1.18/lib/gstreamer-1.0/libgst$name.so" "$plugins/"
  done
  ln -sf "$cache"/gst-plugins-1.18/lib/libgst{codecparsers,mpegts}-1.0.so.0 "$plugins/../"
  system=$(pkg-config --variable=pluginsdir gstreamer-1.0)
  flags=$(pkg-config --cflags --libs gstreamer-1.0 gmodule-2.0)
  # shellcheck disable=SC2086 # they are several words
  cc -shared -fPIC -DSYSTEM_PLUGINS="\"${system:?}\"" -o "$plugins/libgstborrow.so" tests/pipelines/check/borrow.c $flags
}

# The system's codecs run on 1.20 only if they are not much newer.
can_lend_codecs() { pkg-config --max-version=1.22.99 gstreamer-1.0; }

# test_on_gstreamer RELEASE runs gst-check and the recipes on it, with the binaries that are in build/.
test_on_gstreamer() {
  local prefix=$cache/gstreamer-$1 found
  local run=(env "LD_LIBRARY_PATH=$prefix/lib" "GST_REGISTRY_1_0=$root/build/registry-$1.bin")
  # That build of libgstcheck exports a clock_gettime which always says 0.
  [[ $1 != 1.20 ]] || run+=(LD_PRELOAD=libc.so.6)
  say "Testing gst-check and the recipes on GStreamer $1"
  found=$("${run[@]}" build/tests/pipelines/check/drive --gst-version)
  [[ $found == *" $1."* ]] || die "the tests would run on $found, and not on $1; remove $prefix"
  "${run[@]}" "$prefix/bin/gst-inspect-1.0" moqsink >/dev/null # fills the registry before the tests race to
  [[ ! -f $fmp4/libgstfmp4.so ]] || meson test -C build --print-errorlogs --wrapper "$(printf "'%s' " "${run[@]}")"
  go test -modfile="$modfile" -count 1 -parallel 4 -exec "$(printf "'%s' " "${run[@]}")" ./tests/pipelines -run TestRecipes
}

# need_sysroot ARCHITECTURE TRIPLET installs a cross compiler, and unpacks Debian's GStreamer for it
# into the cache. apt keeps its lists there too, so the system gains no architecture.
need_sysroot() {
  local sysroot=$cache/sysroot-${1:?} package
  need_packages "gcc-$2" "libc6-dev-$1-cross" qemu-user
  [[ -f $sysroot/complete ]] && return
  say "Unpacking GStreamer for $1 into $sysroot"
  rm -rf "$sysroot"
  mkdir -p "$sysroot"/apt/{lists,archives}/partial
  touch "$sysroot/apt/status"
  local apt=(apt-get -qq -o "APT::Architecture=$1" -o "APT::Architectures=$1" -o Debug::NoLocking=true -o "Dir::Cache=$sysroot/apt"
    -o "Dir::Cache::archives=$sysroot/apt/archives" -o "Dir::State::lists=$sysroot/apt/lists" -o "Dir::State::status=$sysroot/apt/status")
  "${apt[@]}" update
  "${apt[@]}" install --download-only --no-install-recommends libgstreamer-plugins-base1.0-dev gstreamer1.0-{tools,plugins-base} >/dev/null
  for package in "$sysroot"/apt/archives/*.deb; do
    [[ $package == */libc6-dev_* ]] || dpkg-deb --extract "$package" "$sysroot" # the cross compiler has its own
  done
  [[ -e $sysroot/lib ]] || ln -s usr/lib "$sysroot/lib"
  rm -r "$sysroot/apt"
  touch "$sysroot/complete"
}
