from baselines.advice._from_log import describe  # noqa: F401
