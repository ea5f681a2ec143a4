from agents._learners.vec_env import VecEnvAdapter  # noqa: F401
