#!/usr/bin/env bash
# A script that calls pipeline.study(..., cluster="slurm"), as a Slurm job (see site.yaml).
# With romhom's Python on the PATH, pass it the script and its arguments:
#
#   sbatch cluster/slurm/study.sbatch cluster/slurm/study.py --workers 32
#
# A run that is requeued or submitted again continues from the store.
#SBATCH --job-name=romhom
#SBATCH --mem=4G
#SBATCH --time=12:00:00
#SBATCH --output=romhom-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue

exec python "$@"
