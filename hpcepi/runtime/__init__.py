"""Running jobs: the Job protocol, the driver and the launchers. Nothing here knows about epidemics."""
