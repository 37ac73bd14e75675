#!/usr/bin/env bash
# Run the tests in .venv-oldest, on the oldest versions that pyproject.toml allows.
# Arguments go to pytest.
set -euo pipefail
source "$(dirname "$0")/install.sh"

install_graphics xvfb xauth
cd "$(dirname "$0")/.."
[ -x .venv-oldest/bin/pip ] || "$(find_python)" -m venv .venv-oldest
export PATH="$PWD/.venv-oldest/bin:$PATH"
python - >.venv-oldest/bounds.txt <<'END'
import re, tomllib

project = tomllib.load(open("pyproject.toml", "rb"))["project"]
for line in project["dependencies"] + sum(project["optional-dependencies"].values(), []):
    if bound := re.match(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)", line):
        print(f"{bound[1]}=={bound[2]}")
END
python -m pip install --quiet --disable-pip-version-check -c .venv-oldest/bounds.txt -e ".[test]"
# Old libraries warn of what their own newer dependencies have deprecated.
with_display pytest -q -n 2 -W ignore::DeprecationWarning "$@"
