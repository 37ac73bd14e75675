#!/usr/bin/env bash
# Install into .venv, then lint, check types and test. Arguments go to pytest.
set -euo pipefail
source "$(dirname "$0")/install.sh"

install_graphics xvfb xauth
install_project test
ruff check .
ruff format --check .
mypy
npe2 validate src/napari_nldiff/napari.yaml

display=()
if command -v xvfb-run >/dev/null; then
    display=(xvfb-run --auto-servernum --server-args="-screen 0 1600x1000x24")
    unset QT_QPA_PLATFORM WAYLAND_DISPLAY
fi
${display[@]+"${display[@]}"} pytest -q -n 2 "$@"
