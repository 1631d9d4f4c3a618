# Sourced by the scripts beside it. `use_environment EXTRAS` makes the checkout's virtual
# environment if need be, installs the package with those extras, and puts it first on the PATH.
# PYTHON names the interpreter to make it from, and RIS_XP_VENV another place for it.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

use_environment() {
  local venv="${RIS_XP_VENV:-$PWD/.venv}" python="${PYTHON:-python3}" extras="${1:-}"
  if [ ! -x "$venv/bin/pip" ]; then
    if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
      echo "error: ris-xp needs Python 3.11 or newer. Name one with PYTHON=..." >&2
      exit 2
    fi
    "$python" -m venv "$venv"
  fi
  local stamp="$venv/.installed-$extras" wanted
  wanted="$PWD $(cksum <pyproject.toml)"
  if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
    echo "Installing into $venv" >&2
    "$venv/bin/pip" install --quiet --no-compile --editable ".${extras:+[$extras]}"
    # Faster than pip's own compiling: on every core, and without the libraries' tests.
    "$venv/bin/python" -m compileall -qq -j 0 -x '/site-packages/.*/tests/' "$venv/lib" || true
    echo "$wanted" >"$stamp"
  fi
  export PATH="$venv/bin:$PATH"
}
