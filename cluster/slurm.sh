#!/usr/bin/env bash
# sbatch cluster/slurm.sh JOB OUT [options for `raysearch run`]
# Starts Ray on the allocation, stops before the wall-time limit, and requeues itself until the run is finished.
# `raysearch` and `ray` must be on the PATH of every node, and OUT on shared storage.
#SBATCH --job-name=raysearch
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=32
#SBATCH --mem-per-cpu=1500M
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

job=$1 out=$2
shift 2
readonly STOPPED=75

export RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/
RAY_AUTH_TOKEN=$(head -c 32 /dev/urandom | od -An -tx1 | tr -d ' \n')
export RAY_AUTH_TOKEN

# Python finds a `pip install --user` through the home folder, which changes below.
PYTHONUSERBASE=$(python3 -c 'import site; print(site.getuserbase())' 2>/dev/null || echo "${PYTHONUSERBASE:-$HOME/.local}")
export PYTHONUSERBASE

# Ray opens its temporary folder to everybody, so that lies within a private one. No other job shares it.
home=$(mktemp -d /tmp/raysearch-XXXXXX)
# Ray probes cloud-metadata addresses unless this file is in the head's home.
echo '{}' >"$home/ray_bootstrap_config.yaml"

head=$(hostname)
port=$((20000 + SLURM_JOB_ID % 10000))
# Ray would count the whole node, not the allocation. --mem=0 grants all of a node's memory.
cpus=${SLURM_CPUS_PER_TASK:-${SLURM_CPUS_ON_NODE:-1}}
megabytes=${SLURM_MEM_PER_NODE:-$((cpus * ${SLURM_MEM_PER_CPU:-0}))}
resources=(--num-cpus="$cpus" --object-store-memory=1000000000)
((megabytes == 0)) || resources+=(--memory=$((megabytes * 900000)))
# Ray's fixed ports would collide with those of another job on the same node. 0 takes any that is free.
ports=(--min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port=0)

HOME=$home ray start --head --block --port="$port" --include-dashboard=false --ray-client-server-port=0 \
  --temp-dir="$home/ray" "${ports[@]}" "${resources[@]}" &
head_process=$!
nodes=("$head_process")
trap 'kill "${nodes[@]}" 2>/dev/null || true; rm -rf "$home"' EXIT

head_is_alive() { kill -0 "$head_process" 2>/dev/null; }
fail() {
  echo "$1 Its messages are above. Submit the job again to resume; nothing is lost." >&2
  exit 1
}

until ray health-check --address="$head:$port" 2>/dev/null; do
  if ! head_is_alive || ((SECONDS > 300)); then
    fail "Ray's head did not start."
  fi
  sleep 2
done
if ((SLURM_JOB_NUM_NODES > 1)); then
  others=$((SLURM_JOB_NUM_NODES - 1))
  # shellcheck disable=SC2016 # each node expands this for itself
  in_private='own=$(mktemp -d /tmp/raysearch-XXXXXX); trap "rm -rf $own" EXIT; "$@" --temp-dir="$own/ray"'
  srun --nodes=$others --ntasks=$others --cpus-per-task="$cpus" --exclude="$SLURMD_NODENAME" \
    bash -c "$in_private" bash ray start --block --address="$head:$port" "${ports[@]}" "${resources[@]}" &
  nodes+=($!)
fi

raysearch run "$job" --out "$out" --address "$head:$port" "$@" &
driver=$!
warned=0
trap 'warned=1; kill -TERM "$driver" 2>/dev/null || true' USR1
while kill -0 "$driver" 2>/dev/null; do
  if ! head_is_alive; then
    kill -TERM "$driver" 2>/dev/null || true
    wait "$driver" || true
    fail "Ray's head has died."
  fi
  sleep 1
done
status=0
wait "$driver" || status=$?

if ((warned && status == STOPPED)); then
  scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
