# Shared by the scripts: installs what is missing, says so, and builds the plugin.
# Slow builds are kept in $cache, outside the checkout.

set -euo pipefail
scripts=$(dirname "${BASH_SOURCE[0]}")
cd "${scripts:?}/.." >/dev/null || exit
root=$PWD
cache=${GST_LOCMAF_CACHE:-${XDG_CACHE_HOME:-${HOME:?set HOME or GST_LOCMAF_CACHE}/.cache}/gst-locmaf}
[[ $cache == /* ]] || cache=$root/$cache
fmp4=$cache/fmp4-0.14.5
export GST_LOCMAF_CACHE=$cache
export PATH=$PATH:${HOME:+$HOME/.cargo/bin:}/usr/local/go/bin
mkdir -p "$cache" || exit

say() { printf '==> %s\n' "$*" >&2; }

die() {
  printf 'error: %s\n' "$*" >&2
  exit 1
}

# need_packages PACKAGE... installs the Debian packages that are missing.
need_packages() {
  local package missing=() sudo=()
  if ! command -v dpkg-query >/dev/null; then
    say "This is not Debian; make sure that you have the equivalents of: $*"
    return
  fi
  for package; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  ((EUID == 0)) || sudo=(sudo)
  say "Installing ${missing[*]}"
  "${sudo[@]}" apt-get update -qq
  "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

need_build_tools() {
  scripts/check-go
  need_packages build-essential patch pkg-config meson ninja-build libgstreamer1.0-dev libgstreamer-plugins-base1.0-dev
}

need_codecs() {
  need_packages gstreamer1.0-tools gstreamer1.0-plugins-{base,good,bad,ugly} gstreamer1.0-libav
}

has_rust() { command -v cargo >/dev/null; }

need_rust() {
  has_rust || die "building $1 needs Rust; see https://rustup.rs"
  # Choose dependencies that this compiler can build, and build them quickly.
  export CARGO_RESOLVER_INCOMPATIBLE_RUST_VERSIONS=fallback CARGO_PROFILE_RELEASE_OPT_LEVEL=0 CARGO_PROFILE_RELEASE_LTO=false
}

# build_crate NAME VERSION LIBRARY FOLDER builds a shared library, which cargo install cannot.
build_crate() {
  local work target
  work=$(mktemp -d)
  target=${CARGO_TARGET_DIR:-${work:?}/target}
  mkdir -p "${work:?}/src" "${4:?}"
  touch "$work/src/lib.rs"
  printf '[package]\nname = "host"\nversion = "0.0.0"\nedition = "2021"\n[dependencies]\n%s = "=%s"\n' "$1" "$2" \
    >"$work/Cargo.toml"
  cargo build --quiet --release --manifest-path "$work/Cargo.toml" --target-dir "$target" -p "$1"
  mv "$target/release/$3" "$4/"
  rm -r "$work"
}

# need_fmp4 builds cmafmux and isofmp4mux, which Debian does not ship.
need_fmp4() {
  [[ -f $fmp4/libgstfmp4.so ]] && return
  need_rust cmafmux
  say "Building gst-plugin-fmp4 0.14.5 into $fmp4"
  build_crate gst-plugin-fmp4 0.14.5 libgstfmp4.so "$fmp4"
}

# need_npm NAME VERSION [PACKAGE] installs a release of a package under a name, unless that is there.
need_npm() {
  grep -qs "\"version\": \"$2\"" "$cache/npm/node_modules/$1/package.json" && return
  command -v npm >/dev/null || need_packages nodejs npm
  say "Installing ${3:-$1} $2 into $cache/npm"
  npm install --silent --save-exact --prefix "$cache/npm" "$1@${3:+npm:$3@}$2"
}

need_shaka() { need_npm shaka-player 5.3.8; }

# need_browser installs Chromium with a driver for it, and two releases of Shaka Player.
need_browser() {
  need_packages chromium gstreamer1.0-x
  need_npm playwright-core 1.64.1
  need_shaka
  need_npm shaka-player-5.2 5.2.12 shaka-player
}

need_linter() {
  [[ -x $cache/bin/golangci-lint ]] && return
  say "Building golangci-lint 2.15.0 into $cache/bin"
  GOBIN=$cache/bin go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
}

build_plugin() {
  say "Building the plugin (the first build takes a few minutes)"
  [[ -f build/build.ninja ]] || meson setup build >/dev/null
  ninja -C build >build/ninja.log 2>&1 || {
    cat build/ninja.log >&2
    die "the build failed"
  }
  modfile=$(scripts/modfile) # for Go tests that want quic-go as the plugin has it
  export GST_PLUGIN_PATH=$root/build:$fmp4${GST_PLUGIN_PATH:+:$GST_PLUGIN_PATH}
  export GST_REGISTRY=$root/build/registry.bin
}
