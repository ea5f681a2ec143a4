"""Training with stable-baselines3. Only `learn` and `vec_env` need PyTorch."""
