# Installs the peers that tests/interop runs against. Source it after lib.sh.

# find_python prints an interpreter that is new enough for aiomoqt and can make
# a virtual environment.
find_python() {
  local python
  for python in python3 python3.{12..20} "${PYENV_ROOT:-$HOME/.pyenv}"/versions/*/bin/python3; do
    if "$python" -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; then
      echo "$python"
      return
    fi
  done
  return 1
}

has_aiomoqt() { "$cache/aiomoqt-0.13.3/bin/python" -c 'import aiomoqt' 2>/dev/null; }

need_aiomoqt() {
  local venv=$cache/aiomoqt-0.13.3 python
  has_aiomoqt && return
  python=$(find_python) ||
    die "aiomoqt needs Python 3.12 or later with its venv module; put one on PATH, or run: pyenv install 3.12"
  say "Installing aiomoqt 0.13.3 into $venv"
  "$python" -m venv --clear "$venv"
  "$venv/bin/pip" install --quiet --disable-pip-version-check aiomoqt==0.13.3 aiopquic==0.6.1
}

# need_moq_watch bundles moq-dev's browser player as one script.
need_moq_watch() {
  local prefix=$cache/moq-watch-0.4.6
  [[ -f $prefix/watch.js ]] && return
  say "Installing @moq/watch 0.4.6 into $prefix"
  npm install --silent --prefix "$prefix" @moq/watch@0.4.6 esbuild@0.28.2
  (cd "$prefix" && node_modules/.bin/esbuild @moq/watch/element --bundle --format=esm --log-level=error --outfile=watch.js)
}

# need_cloudflare_relays builds moq-relay-ietf for draft 16 and for draft 18.
need_cloudflare_relays() {
  local version prefix
  for version in 0.7.31 0.8.0; do
    prefix=$cache/moq-relay-ietf-$version
    [[ -x $prefix/bin/moq-relay-ietf ]] && continue
    need_rust moq-relay-ietf
    say "Building moq-relay-ietf $version into $prefix (this takes several minutes)"
    cargo install --quiet --root "$prefix" --target-dir "$cache/cloudflare-target" "moq-relay-ietf@$version"
  done
  rm -rf "$cache/cloudflare-target"
}

# need_moq_dev builds moq-gst and moq-relay. They are measured too, so unlike the other
# peers they are optimised.
need_moq_dev() (
  local plugin=$cache/moq-gst-0.4.20 relay=$cache/moq-relay-0.17.10
  [[ -f $plugin/libgstmoq.so && -x $relay/bin/moq-relay ]] && return
  need_rust moq-gst
  export CARGO_PROFILE_RELEASE_OPT_LEVEL=3 CARGO_TARGET_DIR=$cache/rivals-target
  say "Building moq-gst 0.4.20 and moq-relay 0.17.10 into $cache (this takes about 20 minutes)"
  cargo install --quiet --root "$relay" moq-relay@0.17.10
  build_crate moq-gst 0.4.20 libgstmoq.so "$plugin"
  rm -r "$CARGO_TARGET_DIR"
)
