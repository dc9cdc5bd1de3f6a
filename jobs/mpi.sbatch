#!/bin/bash
# Several nodes, with one rank on each core. Two of the ranks are the scheduler and the driver.
#   sbatch --nodes=8 jobs/mpi.sbatch mit contacts.csv --samples 100000 -o run.zarr --interface ib0
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --time=1:00:00
#SBATCH --output=hpcepi-%j.out
#SBATCH --open-mode=append
#SBATCH --requeue
#SBATCH --signal=B:USR1@60

export HPCEPI_REQUEUE=1
# The launcher must belong to the MPI library that mpi4py loads. With your site's MPI it may be srun.
exec mpiexec -n "$SLURM_NTASKS" hpcepi "$@" --cluster mpi
