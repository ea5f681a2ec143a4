"""Scores from episodes: each step adds its advantage, so the estimate has little variance."""
