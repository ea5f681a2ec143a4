"""The solvers behind `baselines.known_rate`."""
