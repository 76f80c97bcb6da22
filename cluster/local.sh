#!/usr/bin/env bash
# A Ray head on this machine, on loopback only, with token authentication. Ctrl-C ends it.
#   cluster/local.sh [options for `ray start`]
# `raysearch run` finds it by itself; `ray job submit` reaches it at http://127.0.0.1:8265.
set -euo pipefail

export RAY_AUTH_MODE=token
export RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0 # the only setting that keeps Ray off the LAN address
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/
RAY_AUTH_TOKEN=${RAY_AUTH_TOKEN:-$(ray get-auth-token --generate)}
export RAY_AUTH_TOKEN

# Python finds a `pip install --user` through the home folder, which changes below.
PYTHONUSERBASE=$(python3 -c 'import site; print(site.getuserbase())' 2>/dev/null || echo "${PYTHONUSERBASE:-$HOME/.local}")
export PYTHONUSERBASE

# Ray opens its temporary folder, with every job's files, to everybody. So that lies within a private one.
home=$(mktemp -d /tmp/raysearch-XXXXXX)
trap 'rm -rf "$home"' EXIT

# Ray probes cloud-metadata addresses unless this file is in its home.
echo '{}' >"$home/ray_bootstrap_config.yaml"

# Clients look for the address in Ray's usual folder.
usual=${RAY_TMPDIR:-${TMPDIR:-/tmp}}/ray
mkdir -p "$usual"
echo "127.0.0.1:${PORT:-6379}" >"$usual/ray_current_cluster"

HOME=$home ray start --head --block --port="${PORT:-6379}" --temp-dir="$home/ray" \
  --dashboard-host=127.0.0.1 --dashboard-port="${DASHBOARD_PORT:-8265}" "$@"
