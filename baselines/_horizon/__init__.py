"""The solver behind `baselines.horizon`."""
