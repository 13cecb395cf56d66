#!/usr/bin/env bash
# Runs a command beside a one-node Slurm cluster, in a network namespace with only loopback.
# It needs root on Debian or Ubuntu, installs Slurm if it is missing, and stops what it started.
set -euo pipefail
export PATH=$PATH:/usr/sbin

if [ -z "${IN_NAMESPACE:-}" ]; then
    if [ "$(command -v slurmctld munged ip | wc -l)" != 3 ]; then
        apt-get update
        DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends slurm-wlm munge iproute2
    fi
    IN_NAMESPACE=1 exec unshare --net "$0" "$@"
fi

ip link set lo up
# Slurm resolves addresses only if an interface has one besides 127.0.0.1.
ip address add 127.0.0.2/8 dev lo
home=$(mktemp -d)
daemons=()
stop() {
    scancel --user root 2>/dev/null || true
    kill "${daemons[@]}" 2>/dev/null || true
    wait
    rm -rf "$home"
}
trap stop EXIT

chmod 755 "$home"
mkdir "$home/state" "$home/spool"
(umask 077 && head -c 1024 /dev/urandom >"$home/munge.key")
export SLURM_CONF=$home/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$home/munge.socket
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SlurmdParameters=config_overrides
ReturnToService=2
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd.pid
NodeName=$(hostname -s) NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000
PartitionName=main Nodes=ALL Default=YES State=UP
CONF

munged --foreground --force --key-file "$home/munge.key" --socket "$home/munge.socket" \
    --pid-file "$home/munge.pid" --seed-file "$home/munge.seed" >"$home/munge.log" 2>&1 &
daemons+=($!)
sleep 1
for daemon in slurmctld slurmd; do
    "$daemon" -D >"$home/$daemon.log" 2>&1 &
    daemons+=($!)
done
for _ in $(seq 30); do
    if sinfo -h -o %T 2>/dev/null | grep -qx idle; then
        "$@"
        exit
    fi
    sleep 1
done
tail "$home"/*.log >&2
echo "Slurm did not start." >&2
exit 1
