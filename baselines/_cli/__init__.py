"""The `age-dp` command, and the parts of it that `age-rl` shares."""
