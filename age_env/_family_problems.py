from age_env._problem import FAMILY_RANGES  # noqa: F401
