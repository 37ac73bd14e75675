#!/usr/bin/env bash
# Install into .venv, then lint, check types and test. Arguments go to pytest.
set -euo pipefail
source "$(dirname "$0")/install.sh"

install_graphics xvfb xauth
# Compiling only the modules that the tests import, and once, saves about a minute.
unset PYTHONDONTWRITEBYTECODE
install_project test --no-compile
# The checks use one core, so the other compiles what both test processes would compile twice.
python -W ignore -m napari_nldiff.analysis.warm_up cells traces events images &
compiling=$!
ruff check .
ruff format --check .
mypy
npe2 validate src/napari_nldiff/napari.yaml
build_site
wait "$compiling"
with_display pytest -q -n 2 --dist worksteal "$@"
