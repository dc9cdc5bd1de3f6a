"""The four papers behind hpcepi, recomputed through its public functions and set beside their published results."""
