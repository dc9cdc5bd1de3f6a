#!/bin/bash
# A GPU and the cores beside it. Without a usable GPU the job ends at once, and says what is missing.
#   sbatch jobs/gpu.sbatch mit contacts.csv --samples 100000 -o run.zarr
#SBATCH --gres=gpu:1
#SBATCH --cpus-per-task=4
#SBATCH --time=1:00:00
#SBATCH --output=hpcepi-%j.out
#SBATCH --open-mode=append
#SBATCH --requeue
#SBATCH --signal=B:USR1@60

export HPCEPI_REQUEUE=1
exec hpcepi "$@" --device gpu
