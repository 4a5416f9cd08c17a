#!/bin/bash
# Start a real one-node SLURM, run a sweep through workflow/profiles/slurm, and compare it with a local run.
# Then let a job fail, and interrupt two runs.
#
#   sudo tests/cluster/slurm.sh [PYTHON]       PYTHON has heomcore installed; default .venv/bin/python
#
# Needs root and Debian's slurmctld, slurmd, slurm-client, munge and iproute2. The daemons live in
# namespaces of their own: they see no network and no other process, and they end with this script.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
checkout=$(dirname "$(dirname "$here")")

if [ "${1:-}" != --inside ]; then
    python=$(realpath --no-symlinks "$(command -v "${1:-$checkout/.venv/bin/python}")")
    for command in slurmctld slurmd sbatch munged ip unshare; do
        command -v $command >/dev/null || { echo "$command is missing: see the top of $0" >&2; exit 1; }
    done
    [ "$(id -u)" = 0 ] || { echo "This test needs root." >&2; exit 1; }
    work=$(mktemp -d)
    if unshare --pid --fork --net --uts --mount-proc --kill-child "$0" --inside "$python" "$work"; then
        rm -r "$work"
        exit 0
    fi
    echo "Failed. The logs are in $work" >&2
    exit 1
fi

python=$2
work=$3
cd "$work"
chmod 755 .
mkdir -p etc state spool munge
ip link set lo up
ip address add 127.0.0.2/8 dev lo # with only 127.0.0.1, glibc resolves no name for SLURM
hostname localhost

mungekey --create --keyfile munge/key
munged --force --key-file munge/key --socket "$work/munge/socket" --pid-file munge/pid \
    --log-file munge/log --seed-file munge/seed

# The node claims eight cores whatever it has, since that is what the profile lets a group ask for.
cat >etc/slurm.conf <<CONF
ClusterName=test
SlurmctldHost=localhost
SlurmUser=root
AuthInfo=socket=$work/munge/socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
SlurmctldLogFile=$work/slurmctld.log
SlurmdLogFile=$work/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SlurmdParameters=config_overrides
ReturnToService=2
MinJobAge=43200
NodeName=localhost CPUs=8 RealMemory=16000
PartitionName=main Nodes=localhost Default=YES State=UP
CONF
# The executor clears SLURM_CONF in jobs, so the file must be in its usual place. Only we see this mount.
mount --bind etc /etc/slurm
slurmctld
slurmd
for _ in $(seq 15); do
    [ "$(timeout 2 sinfo --noheader --format %t 2>/dev/null)" = idle ] && break
    sleep 1
done
sinfo

# From here on, Python's path has a space in it.
prefix=$("$python" -c 'import sys; print(sys.prefix)')
ln -s "$prefix" "my env"
python="$work/my env${python#"$prefix"}"

run() {
    ${replace:-} "$python" -m snakemake --snakefile "$checkout/Snakefile" --configfile "$here/sweep.yaml" "$@"
}
on_slurm() {
    run --profile "$checkout/workflow/profiles/slurm" --slurm-status-command squeue --slurm-no-account \
        --slurm-init-seconds-before-status-checks 5 --seconds-between-status-checks 2 "$@"
}

on_slurm --config name=slurm
# Forced jobs are not grouped, so this takes the way of a large job.
on_slurm --config name=slurm --forcerun transform
run --cores 2 --config name=local
squeue --states all --format "%.4i %.10T %.4C %.8m %.8l %.6M %k"

"$python" - <<'PY'
import xarray as xr

import heomcore

xr.testing.assert_equal(heomcore.open_results("results/slurm"), heomcore.open_results("results/local"))
print("SLURM and the local run gave the same result.")
PY

fail() {
    cat printed
    echo "$1" >&2
    exit 1
}
await() {
    for _ in $(seq 120); do
        "$@" && return
        sleep 0.5
    done
    fail "This never came true: $*"
}
queued() { squeue --noheader "$@" | wc -l; }
is_busy() { [ "$(queued --states RUNNING)" -gt 0 ] && [ "$(queued --states PENDING)" -gt 0 ]; }
is_empty() { [ "$(queued)" = 0 ]; }

unstable='baths={solvent: null, gain: {type: exponentials, terms: [{amplitude: [-4e6, 0], rate: [50, 0]}]}}'
on_slurm --retries 0 --until converge --config name=failing sweep=null numerics=null "$unstable" \
    >printed 2>&1 && fail "A run with a failed job succeeded."
grep "^Error: .* Log: " printed || fail "The failed job's log was not named."
grep -q "Waiting at most" printed && fail "The run waited for a failed job's files."
echo "A failed job was reported with its log."

# The executor asks squeue about its jobs by their name. This one answers late, so the polling round lasts.
mkdir slow
cat >slow/squeue <<SLOW
#!/bin/sh
case "\$*" in *--name*) touch "$work/polling"; sleep 30;; esac
exec $(command -v squeue) "\$@"
SLOW
chmod +x slow/squeue
set -m # as in a terminal, each run is a process group of its own
for signal in INT TERM; do
    rm -f polling
    # Each job sleeps, and the node has room for two of them.
    PATH=$work/slow:$PATH replace=exec on_slurm --precommand "sleep 600" --groups converge=apart \
        --set-resources converge:mem_mb=7000 --config name=$signal "execution={job_seconds: 1e-6}" \
        >printed 2>&1 &
    await is_busy
    await test -e polling
    before=$(queued)
    if [ $signal = INT ]; then kill -INT -- -$!; else kill -TERM $!; fi
    wait $! && fail "An interrupted run succeeded."
    await is_empty
    grep "^Cancelling" printed
    echo "SIG$signal during a polling round: $before jobs in the queue before, and none after."
done
