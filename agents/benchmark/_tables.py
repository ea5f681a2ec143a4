from agents.benchmark._report.tables import as_terminal  # noqa: F401
