from agents.benchmark._report.plots import draw_policies  # noqa: F401
