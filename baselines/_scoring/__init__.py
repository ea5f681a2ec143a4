"""The three ways to measure regret. `baselines.scoring` exports them."""
