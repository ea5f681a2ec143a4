from agents.benchmark._results import sample_ages  # noqa: F401
