from agents.benchmark._run.jobs import RunJob  # noqa: F401
