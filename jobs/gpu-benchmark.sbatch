#!/bin/bash
# Checks a GPU against the CPU, then times both. Submit it from the source folder:
#   sbatch jobs/gpu-benchmark.sbatch
#SBATCH --gres=gpu:1
#SBATCH --mem=8G
#SBATCH --time=30
#SBATCH --output=hpcepi-%j.out

hpcepi doctor && python -m benchmarks.gpu
