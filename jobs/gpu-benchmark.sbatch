#!/bin/bash
# Checks a GPU against the CPU, then times it against one core and the whole node. Submit it from the source folder:
#   sbatch jobs/gpu-benchmark.sbatch
#SBATCH --gres=gpu:1
#SBATCH --exclusive
#SBATCH --mem=64G
#SBATCH --time=30
#SBATCH --output=hpcepi-%j.out

python -m benchmarks.gpu
