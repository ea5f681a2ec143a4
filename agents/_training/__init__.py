"""Training with stable-baselines3. Only `sb3` and `vec_env` need PyTorch."""
