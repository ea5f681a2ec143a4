"""The entry point of `age-rl`."""

from collections.abc import Sequence

from agents._cli import benchmark, compare, diagnose, report, score, train, versus
from baselines._cli.arguments import run_program


def main(argv: Sequence[str] | None = None) -> int:
    summary = "Train agents on the age replacement problem, and score them against the optimum."
    commands = (train, compare, diagnose, score, benchmark, report, versus)
    return run_program("age-rl", summary, commands, argv)
