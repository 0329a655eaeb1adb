#!/usr/bin/env bash
# Real SLURM runs on one machine, compared with the same study on threads: the manual's job array, and
# `--cluster`, each also with jobs that hit their wall time. It takes about five minutes.
#
# Run it as root, with `sweep` and the `cluster` extra on the PATH and Debian's slurmctld, slurmd,
# slurm-client, munge and iproute2. The daemons live in a network namespace of their own, which has only
# a loopback interface, and keep their files in a temporary folder.
set -euo pipefail

if [ "${1:-}" != inside ]; then
  exec unshare --net bash "$0" inside
fi
manual=$(realpath "$(dirname "$0")/../docs/clusters.md")
ip link set lo up
# Without a second address, the resolver takes the machine to have no IPv4.
ip address add 127.0.0.2/8 dev lo

folder=$(mktemp -d)
daemons=()
cleanup() {
  [ $? = 0 ] || tail -n 8 ./*.out ./*.err || true
  scancel --me 2>/dev/null && sleep 2 || true
  kill "${daemons[@]}" 2>/dev/null || true
  wait
  rm -rf "$folder"
}
trap cleanup EXIT
chmod 755 "$folder"
cd "$folder"
mkdir state spool

export SLURM_CONF="$folder/slurm.conf"
cat > "$SLURM_CONF" <<CONF
ClusterName=local
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$folder/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
NodeName=node NodeHostname=$(hostname -s) NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=main Nodes=node Default=YES State=UP
CONF

(umask 077 && head -c 128 /dev/urandom > munge.key)
munged --foreground --force --key-file="$folder/munge.key" --socket="$folder/munge.socket" \
  --pid-file="$folder/munged.pid" --seed-file="$folder/munged.seed" 2> munged.log &
daemons+=($!)
sleep 1
slurmctld -D > slurmctld.log 2>&1 &
daemons+=($!)
slurmd -D -N node > slurmd.log 2>&1 &
daemons+=($!)
for _ in $(seq 30); do
  state=$(timeout 5 sinfo --noheader --format=%t 2>/dev/null || true)
  [ "$state" = idle ] && break
  sleep 1
done
if [ "$state" != idle ]; then
  tail ./*.log
  echo "SLURM did not start" >&2
  exit 1
fi

# The nth block of bash in the manual.
from_manual() { awk -v n="$1" '/^```/ { on = ($0 == "```bash" && ++seen == n); next } on' "$manual"; }
# Try a command at intervals of $1 seconds until it succeeds.
await() {
  local pause=$1 deadline=$((SECONDS + 900))
  shift
  while [ $SECONDS -lt $deadline ]; do
    "$@" && return
    sleep "$pause"
  done
  echo "timed out on: $*" >&2
  return 1
}
queue_is_empty() { [ -z "$(squeue --noheader)" ]; }
count() { squeue --noheader --array --states="$1" | wc -l; }
has_files() { [ -n "$(find "$1" -type f -name "$2" -print -quit 2>/dev/null)" ]; }
# SLURM's shortest wall time is a minute. Jobs are halted in mid-work, so that they reach it on any machine.
halt_running_jobs() { scancel --me --state=running --full --signal=STOP; }
same() {
  python -c '
import sys, sweep, xarray
xarray.testing.assert_equal(sweep.open(sys.argv[1]), sweep.open(sys.argv[2]))' "$1" "$2"
  echo "$3: identical to threads"
}

sweep init two_sex_otter study.toml > /dev/null
sweep run study.toml -o threads.nc --no-plot > /dev/null 2> threads.err
from_manual 1 > part.sh

from_manual 2 | bash -e
await 1 queue_is_empty
[ "$(count completed)" = 9 ]
same cube.zarr threads.nc "a job array"

rm -r cube.zarr
sbatch --time=1 --array=1-2 part.sh
await 0.05 has_files cube.zarr receipt.json
halt_running_jobs
await 1 queue_is_empty
timeouts=$(count timeout)
[ "$timeouts" -ge 1 ]
sweep info cube.zarr | grep missing:
from_manual 2 | bash -e
await 1 queue_is_empty
same cube.zarr threads.nc "a job array after $timeouts parts hit their wall time"

cat > cluster.toml <<CONF
type = "slurm"
jobs = 2
cores = 1
memory = "1GB"
walltime = "00:01:00"
host = "127.0.0.1"
worker_extra_args = ["--host 127.0.0.1", "--no-dashboard", "--dashboard-address 127.0.0.1:0"]
CONF
timeout 900 sweep run study.toml --cluster cluster.toml -o slurm.nc --no-plot > /dev/null 2> cluster.err &
caller=$!
daemons+=($caller)
await 0.05 has_files slurm.nc.blocks '*.npz'
halt_running_jobs
wait $caller
grep TIMEOUT cluster.err
same slurm.nc threads.nc "--cluster, with jobs that hit their wall time"

await 1 queue_is_empty
sweep threshold study.toml --along theta -o threads_stall.nc 2> threads.err
timeout 900 sweep threshold study.toml --along theta -o slurm_stall.nc --cluster cluster.toml 2> stall.err
same slurm_stall.nc threads_stall.nc "a threshold map with --cluster"

# With this line in the cluster file, a run must fail with these words and no traceback.
fails() {
  { cat cluster.toml; echo "$1"; } > bad.toml
  status=0
  timeout 300 sweep run otter --cluster bad.toml 2> bad.err || status=$?
  [ "$status" = 1 ]
  [ "$(grep -c Traceback bad.err)" = 0 ]
  grep "^error: .*$2" bad.err
}
fails 'queue = "absent"' "invalid partition"
fails 'python = "/bin/false"' "no worker ever connected"
