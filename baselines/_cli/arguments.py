"""Flags that every command shares, and the rule that a mistake gets one line.

This is the door through which `age-rl` uses them.
"""

import argparse
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, NoReturn, TypeAlias

from age_env import SCENARIOS, Problem, __version__
from age_env._shared import PROBLEM_FIELDS, choose_problem
from baselines._output.text import suit_the_console

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"
_PLOT_FORMATS = (".png", ".pdf", ".svg")
_FIELD_HELP = {
    "shape": "Weibull shape of the lifetimes, above 1",
    "planned_cost": "cost of replacing a working part",
    "failure_cost": "cost of replacing a failed part",
    "discount_rate": "continuous discount rate, per unit of time",
    "prior_b": "rate parameter of the Gamma prior",
    "prior_c": "shape parameter of the Gamma prior: the failures that it is worth",
    "min_age": "least age that can be set (default: 1%% of min(typical life, 1/discount rate))",
}


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later release adds a flag.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {_one_line(message)} (see {self.prog} --help)\n")


def add_command(
    commands: Commands, name: str, summary: str, run: Callable[[argparse.Namespace], int | None]
) -> argparse.ArgumentParser:
    """Add a subcommand that has --json. `run` may return an exit status."""
    parser = commands.add_parser(name, help=summary, description=summary)
    parser.add_argument("--json", action="store_true", help="print one JSON document instead")
    parser.set_defaults(run=run)
    return parser


def add_problem_command(
    commands: Commands, name: str, summary: str, run: Callable[..., None], plot: str | None
) -> argparse.ArgumentParser:
    """Add a subcommand that takes a problem, and calls `run(problem, arguments)`."""
    parser = add_command(commands, name, summary, lambda given: run(problem_from(given), given))
    if plot:
        add_plot_flag(parser, plot)
    add_problem_flags(parser)
    return parser


def add_problem_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("problem", "Start from a scenario and change any field.")
    group.add_argument("--scenario", metavar="NAME", help=f"one of {', '.join(SCENARIOS)}")
    for name in PROBLEM_FIELDS:
        flag = "--" + name.replace("_", "-")
        group.add_argument(flag, type=float, metavar="X", help=_FIELD_HELP[name])


def add_number_flag(
    parser: argparse._ActionsContainer, flag: str, default: float, meaning: str
) -> None:
    """A whole number if the default is one."""
    name, told = "N" if isinstance(default, int) else "X", f"{meaning} (default: {default:g})"
    parser.add_argument(flag, type=type(default), default=default, metavar=name, help=told)


def add_plot_flag(parser: argparse.ArgumentParser, shows: str) -> None:
    parser.add_argument(
        "--plot", type=plot_path, metavar="FILE", help=f"draw {shows} ({', '.join(_PLOT_FORMATS)})"
    )


def plot_path(text: str) -> Path:
    path = Path(text)
    if path.suffix.lower() not in _PLOT_FORMATS:
        raise argparse.ArgumentTypeError(f"{text!r} must end in one of {', '.join(_PLOT_FORMATS)}")
    return path


def given_fields(arguments: argparse.Namespace) -> dict[str, float]:
    given = {name: getattr(arguments, name) for name in PROBLEM_FIELDS}
    return {name: value for name, value in given.items() if value is not None}


def problem_from(arguments: argparse.Namespace) -> Problem:
    return choose_problem(None, arguments.scenario, **given_fields(arguments))


def run_program(
    name: str, summary: str, modules: Iterable[ModuleType], argv: Sequence[str] | None
) -> int:
    """Run the subcommand that argv names. Each module has `register(commands)`."""
    suit_the_console()
    parser = Parser(prog=name, description=summary)
    parser.add_argument("--version", action="version", version=f"{name} {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND", title="commands")
    for module in modules:
        module.register(commands)
    arguments = parser.parse_args(argv)

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        print(f"{name}: warning: {_one_line(message)}", file=sys.stderr)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            status = arguments.run(arguments) or 0
            sys.stdout.flush()
            return status
    except BrokenPipeError:
        # The reader, such as `head`, has gone. Python would try to flush again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError) as error:
        print(f"{name}: error: {_one_line(error)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(f"{name}: interrupted", file=sys.stderr)
        return 130


def _one_line(message: object) -> str:
    return " ".join(str(message).split())
