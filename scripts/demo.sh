#!/usr/bin/env bash
# Install into .venv and run `nldiff demo`.
set -euo pipefail
source "$(dirname "$0")/install.sh"

if [ -n "${DISPLAY:-}${WAYLAND_DISPLAY:-}" ]; then
    install_graphics || echo "Could not install Qt's system libraries; trying without." >&2
fi
install_project all
nldiff demo "$@"
