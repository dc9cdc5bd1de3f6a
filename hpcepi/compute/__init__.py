"""What any fast numerical code needs: threads, vectors, compiling, exact totals and GPUs. It knows no epidemics."""
