"""The entry point of `age-dp`."""

from collections.abc import Sequence

from baselines._cli import (
    adapting,
    advise,
    compare,
    fleet,
    horizon,
    report_figures,
    solve,
    wrong_shape,
)
from baselines._cli.arguments import run_program

_COMMANDS = (solve, compare, advise, fleet, adapting, horizon, wrong_shape, report_figures)


def main(argv: Sequence[str] | None = None) -> int:
    return run_program("age-dp", "Exact solutions of the age replacement problem.", _COMMANDS, argv)
