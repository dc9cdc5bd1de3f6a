#!/bin/bash
# Several nodes, each with one rank that has all its cores. For testing and arrival, ask for a rank on each core.
#   sbatch --nodes=8 --cpus-per-task=64 jobs/mpi.sbatch mit contacts.csv --samples 100000 -o run.zarr --interface ib0
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=4
#SBATCH --time=1:00:00
#SBATCH --output=hpcepi-%j.out
#SBATCH --open-mode=append
#SBATCH --requeue
#SBATCH --signal=B:USR1@60

export HPCEPI_REQUEUE=1 SLURM_EXPORT_ENV=ALL SRUN_CPUS_PER_TASK=$SLURM_CPUS_PER_TASK
export OMPI_MCA_hwloc_base_binding_policy=none PRTE_MCA_hwloc_default_binding_policy=none
# The launcher must belong to the MPI library that mpi4py loads. With your site's MPI it may be srun.
exec mpiexec -n "$SLURM_NTASKS" hpcepi "$@" --cluster mpi
