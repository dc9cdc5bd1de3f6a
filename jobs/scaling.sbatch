#!/bin/bash
# Strong and weak scaling over MPI, and growth with the network's size. Writes scaling.csv and scaling.png.
# Submit it from the source folder. The most workers, plus one, must fit in the allocation:
#   sbatch --nodes=5 --ntasks-per-node=32 jobs/scaling.sbatch --workers 1,8,32,128 --interface ib0
# Add --town to scale a study of four policies on synthetic towns, of up to a million people.
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --time=2:00:00
#SBATCH --output=hpcepi-%j.out

exec python -m benchmarks.scaling --mpi "mpiexec -n" "$@"
