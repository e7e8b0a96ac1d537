#!/usr/bin/env bash
# Starts a one-node SLURM on the loopback interface, and checks that the job array and Nipype's
# plugin give what a local run gives. It needs root, and Debian's slurmctld, slurmd, slurm-client
# and munge.
set -euo pipefail
here=$(dirname "$(realpath "$0")")
scratch=$(mktemp -d)
trap 'kill $(jobs -p) 2>/dev/null; wait; rm -rf "$scratch"' EXIT
chmod 755 "$scratch"
cd "$scratch"
mkdir state spool
host=$(hostname -s)
export SLURM_CONF=$scratch/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=sleepbold
SlurmctldHost=$host(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmctldPort=16817
SlurmdPort=16818
SlurmUser=root
AuthInfo=socket=$scratch/munge.socket
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName=$host NodeAddr=127.0.0.1 CPUs=2 RealMemory=12000
PartitionName=all Nodes=ALL Default=YES
CONF
mungekey --create --keyfile munge.key
munged --foreground --force --key-file "$scratch/munge.key" --socket "$scratch/munge.socket" \
    --pid-file "$scratch/munge.pid" --seed-file "$scratch/munge.seed" 2>munge.log &
sleep 1
slurmctld -D 2>slurmctld.log &
slurmd -D 2>slurmd.log &
timeout 60 bash -c 'until sinfo --noheader 2>/dev/null | grep -qw idle; do sleep 1; done' ||
    { tail ./*.log; exit 1; }

sleepbold-tools simulate "a study" --participants 3 --minutes 6 --sfreq 1000 --voxel 8
inputs=(-d "a study/fmriprep")
for level in participant group; do
    sleepbold "a study/bids" local "$level" "${inputs[@]}" >>local.log
done

SBATCH_OPTIONS="--cpus-per-task=1 --mem=4G" "$here/slurm-submit.sh" "a study/bids" array "${inputs[@]}"
# One person only, through a link that must reach the job as it was typed.
ln -s "a study" linked
SBATCH_OPTIONS="--cpus-per-task=1 --mem=4G" "$here/slurm-submit.sh" linked/bids one --eeg-only \
    --participant_label=sub-02
timeout 1200 bash -c 'while squeue --noheader | grep -q .; do sleep 2; done'
sleepbold "a study/bids" plugin participant "${inputs[@]}" --participant-label 01 --plugin SLURM
scontrol show jobs | grep -o 'JobState=[A-Z]*' | sort | uniq -c

test -s array/group.html
test "$(echo one/sub-*.html one/logs/slurm-*_*.out | wc -w)" = 2
grep -q '/linked/bids"' one/sub-02/log/*_status.json
diff -r --exclude log --exclude logs --exclude '.*' local array
diff -r --exclude log local/sub-01 plugin/sub-01
echo "The array and the plugin wrote the same bytes as the local run."
