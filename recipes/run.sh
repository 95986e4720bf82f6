#!/usr/bin/env bash
# usage: recipes/run.sh RECIPE [options of asrfx run]
# Run the same command again to resume; --stage NAME recomputes from that stage on.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
if [[ -f $root/Makefile ]]; then
    make --silent --no-print-directory --directory "$root" .venv/.installed
    exec "$root/.venv/bin/asrfx" run "$@"
fi
exec asrfx run "$@"
