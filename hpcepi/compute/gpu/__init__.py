"""Finding GPUs, lending them to tasks, and dense algebra on them. Importing this loads no CuPy."""
