#!/bin/bash
# All the cores of one allocation, as threads.
#   sbatch jobs/cpu.sbatch mit contacts.csv --samples 100000 -o run.zarr
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=4
#SBATCH --time=1:00:00
#SBATCH --output=hpcepi-%j.out
#SBATCH --open-mode=append
#SBATCH --requeue
#SBATCH --signal=B:USR1@60

export HPCEPI_REQUEUE=1  # on the walltime warning: stop, requeue, and carry on
exec hpcepi "$@"         # exec, so that the warning reaches hpcepi and not this shell
