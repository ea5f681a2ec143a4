from agents.benchmark._run.plan import plan  # noqa: F401
