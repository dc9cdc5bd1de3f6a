"""General numerical tools: threads, vectors, compiling, exact totals and GPUs. Nothing here knows about epidemics."""
