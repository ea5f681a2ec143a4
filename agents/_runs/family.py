from age_env import FAMILY_PROBLEMS  # noqa: F401
