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

need_aiomoqt() {
  local venv=$cache/aiomoqt-0.13.3 python
  "$venv/bin/python" -c 'import aiomoqt' 2>/dev/null && return
  python=$(find_python) ||
    die "aiomoqt needs Python 3.12 or later with its venv module; put one on PATH, or run: pyenv install 3.12"
  say "Installing aiomoqt 0.13.3 into $venv"
  "$python" -m venv --clear "$venv"
  "$venv/bin/pip" install --quiet --disable-pip-version-check aiomoqt==0.13.3 aiopquic==0.6.1
}

need_moq_relay() {
  local prefix=$cache/moq-relay-0.14.12
  [[ -x $prefix/bin/moq-relay ]] && return
  need_rust moq-relay
  say "Building moq-relay 0.14.12 into $prefix (this takes several minutes)"
  cargo install --quiet --locked --root "$prefix" moq-relay@0.14.12
}
