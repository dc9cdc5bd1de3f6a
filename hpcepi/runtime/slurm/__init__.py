"""Batch jobs: site settings, sbatch scripts, requeueing and job arrays."""
