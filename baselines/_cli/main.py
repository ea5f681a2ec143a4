"""The entry point of `age-dp`."""

from collections.abc import Sequence
from importlib import import_module

from baselines._cli.arguments import run_program

_COMMANDS = ("solve", "compare", "advise", "fleet", "adapting", "horizon", "wrong_shape", "report")


def main(argv: Sequence[str] | None = None) -> int:
    from importlib.util import find_spec  # TEMPORARY until every command exists

    names = [f"baselines._cli.{name}" for name in _COMMANDS]
    modules = [import_module(name) for name in names if find_spec(name)]
    return run_program("age-dp", "Exact solutions of the age replacement problem.", modules, argv)
