#!/usr/bin/env bash
# A script that calls pipeline.study(..., cluster="slurm"), as a Slurm job (see site.yaml).
# With romhom's Python on the PATH, pass it the script and its arguments:
#
#   sbatch cluster/slurm/study.sbatch cluster/slurm/study.py --workers 32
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
# Slurm signals the study too, and would kill it in mid-sentence if this shell left first.
trap : TERM

python "$@" &
study=$!
# A trap ends `wait` early.
while kill -0 "$study" 2>/dev/null; do wait "$study"; done
wait "$study"
