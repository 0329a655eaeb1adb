#!/usr/bin/env bash
# A real SLURM run on one machine, compared with the same study on threads.
#
# Run it as root, with `sweep` and the `cluster` extra on the PATH and Debian's slurmctld, slurmd,
# slurm-client, munge and iproute2. The daemons live in a network namespace of their own, which has only
# a loopback interface, and keep their files in a temporary folder.
set -euo pipefail

if [ "${1:-}" != inside ]; then
  exec unshare --net bash "$0" inside
fi
ip link set lo up
# Without a second address, the resolver takes the machine to have no IPv4.
ip address add 127.0.0.2/8 dev lo

folder=$(mktemp -d)
daemons=()
cleanup() {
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

cat > cluster.toml <<CONF
type = "slurm"
jobs = 2
cores = 1
memory = "1GB"
walltime = "00:10:00"
host = "127.0.0.1"
worker_extra_args = ["--host 127.0.0.1", "--no-dashboard", "--dashboard-address 127.0.0.1:0"]
CONF
timeout 500 sweep run two_sex_otter --cluster cluster.toml -o slurm.nc --no-plot > /dev/null
sweep run two_sex_otter -o threads.nc --no-plot > /dev/null
squeue --states=all
python -c '
import sweep, xarray
xarray.testing.assert_equal(sweep.open("slurm.nc"), sweep.open("threads.nc"))
print("SLURM and threads gave identical cubes")'
