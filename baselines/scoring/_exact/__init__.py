"""Scores without sampling: `evaluate` at the prior, and `policy_values` at every belief."""
