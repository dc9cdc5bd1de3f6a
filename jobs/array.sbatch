#!/bin/bash
# A job array, and a short job that adds up its work, with no Dask scheduler and no MPI.
#   sbatch jobs/array.sbatch mit contacts.csv --samples 100000 -o run.zarr
#SBATCH --time=10
#SBATCH --output=hpcepi-%j.out

# This job only starts the chain. The resources of each array task are set here.
exec hpcepi submit --array 4 --cpus 2 --time 1:00:00 -- "$@"
