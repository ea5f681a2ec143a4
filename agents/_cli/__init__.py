"""The `age-rl` command."""
