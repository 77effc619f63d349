#!/usr/bin/env bash
# One build as a Slurm job, which submits its workers as further jobs (see site.yaml).
# With romhom on the PATH, pass it the arguments of `romhom build`:
#
#   sbatch cluster/slurm/build.sbatch aligo-etm -o etm.h5 --workers 32
#
# After the word `interpolate`, it takes those of `romhom interpolate` instead:
#
#   sbatch cluster/slurm/build.sbatch interpolate rows.zarr -o chirps.h5 --workers 32
#
# A run that is requeued or submitted again continues from the store.
#SBATCH --job-name=romhom
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=12:00:00
#SBATCH --output=romhom-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue
#SBATCH --signal=B:USR1@120
set -u

# Shortly before the wall time, go back into the queue, but not for ever.
trap '((${SLURM_RESTART_COUNT:-0} < 20)) && scontrol requeue "$SLURM_JOB_ID"' USR1
# Slurm signals the build too, and would kill it in mid-sentence if this shell left first.
trap : TERM

command=build
if [[ ${1-} == interpolate ]]; then command=$1 && shift; fi
romhom "$command" --cluster slurm "$@" &
build=$!
# A trap ends `wait` early.
while kill -0 "$build" 2>/dev/null; do wait "$build"; done
wait "$build"
