#!/usr/bin/env bash
# Runs a command beside a real one-node SLURM cluster. Needs root.
# The cluster has its own loopback, mounts and process tree, so it can be reached from nowhere
# else, and all of it ends when the command does.
set -euo pipefail

if [ $$ != 1 ]; then
    state=$(mktemp -d)
    trap 'rm -rf "$state"' EXIT
    STATE=$state unshare --net --mount-proc --pid --fork --kill-child bash "$0" "$@"
    exit
fi

ip link set lo up
ip address add 127.0.0.2/8 dev lo # SLURM's look-ups fail with 127.0.0.1 alone
host=$(hostname -s)
chmod 755 "$STATE"
mkdir "$STATE"/{etc,controller,node}
cat >"$STATE/etc/slurm.conf" <<END
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$STATE/munge.socket
StateSaveLocation=$STATE/controller
SlurmdSpoolDir=$STATE/node
SlurmctldPidFile=$STATE/slurmctld.pid
SlurmdPidFile=$STATE/slurmd.pid
SlurmctldLogFile=$STATE/slurmctld.log
SlurmdLogFile=$STATE/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0
MinJobAge=600
NodeName=$host NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=test Nodes=ALL Default=YES State=UP
END
mount --bind "$STATE/etc" /etc/slurm # Snakemake's job steps drop SLURM_CONF

(umask 077 && head -c 128 /dev/urandom >"$STATE/munge.key")
munged --force --socket="$STATE/munge.socket" --key-file="$STATE/munge.key" \
    --pid-file="$STATE/munge.pid" --log-file="$STATE/munge.log" --seed-file="$STATE/munge.seed"
slurmctld
slurmd

for _ in $(seq 60); do
    if [ "$(sinfo --noheader --format=%t)" = idle ]; then
        "$@"
        exit
    fi
    sleep 1
done
tail "$STATE"/*.log
exit 1
