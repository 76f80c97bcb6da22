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

# Ray probes cloud-metadata addresses unless this file is in the head's home.
home=$(mktemp -d)
echo '{}' >"$home/ray_bootstrap_config.yaml"

head=$(hostname)
port=$((20000 + SLURM_JOB_ID % 10000))
# Ray would count the whole node, not the allocation.
resources=(--num-cpus="$SLURM_CPUS_PER_TASK" --memory=$((SLURM_CPUS_PER_TASK * SLURM_MEM_PER_CPU * 900000))
  --object-store-memory=1000000000)

HOME=$home ray start --head --block --port="$port" --include-dashboard=false "${resources[@]}" &
nodes=($!)
trap 'kill "${nodes[@]}" 2>/dev/null || true; rm -rf "$home"' EXIT
for _ in $(seq 60); do
  ray health-check --address="$head:$port" 2>/dev/null && break
  sleep 2
done
if ((SLURM_JOB_NUM_NODES > 1)); then
  others=$((SLURM_JOB_NUM_NODES - 1))
  srun --nodes=$others --ntasks=$others --cpus-per-task="$SLURM_CPUS_PER_TASK" --exclude="$SLURMD_NODENAME" \
    ray start --block --address="$head:$port" "${resources[@]}" &
  nodes+=($!)
fi

raysearch run "$job" --out "$out" --address "$head:$port" "$@" &
driver=$!
warned=0
trap 'warned=1; kill -TERM "$driver"' USR1
status=0
wait "$driver" || status=$?
if ((warned && status > 128)); then # the signal interrupted the wait, not the driver
  status=0
  wait "$driver" || status=$?
fi

if ((warned && status == STOPPED)); then
  scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
