"""`age-dp advise`: the next replacement age from a failure log."""

import argparse
import re
from dataclasses import fields
from pathlib import Path

from baselines._cli.arguments import Commands, add_command, add_plot_flag
from baselines._output.text import print_json

_REQUIRED = {
    "shape": "Weibull shape of the lifetimes, above 1",
    "typical_life": "your guess, before the log, of the age by which 63%% of parts fail",
    "planned_cost": "cost of replacing a working part",
    "failure_cost": "cost of replacing a failed part",
    "discount_rate": "continuous discount rate per unit of time: 8%% a year is 9e-6 an hour",
}
_ASSUMPTIONS = (*_REQUIRED, "prior_c", "min_age")
_COLUMNS = {
    "time": "each part's age when it failed, was removed or was last seen; or its end",
    "event": "the outcome, where 1 or yes means failed",
    "censored": "the outcome, where 1 or yes means survived",
    "count": "how many parts each row stands for",
    "entry": "each part's age when records began",
    "failures": "how many parts failed at each row's age",
    "survivors": "how many parts were last seen working at each row's age",
    "start": "the date or meter reading at fitting; the time is then that at removal",
    "machine": "the machine whose running clock the times are",
}


def register(commands: Commands) -> None:
    parser = add_command(
        commands, "advise", "Advise the next replacement age from a failure log.", run
    )
    parser.add_argument("log", type=Path, metavar="LOG", help="a CSV or .xlsx file of lifetimes")
    add_plot_flag(parser, "the cost against the age, and the survival")

    group = parser.add_argument_group("assumptions", "Times are in the log's unit.")
    for name, text in _REQUIRED.items():
        group.add_argument(_flag(name), type=float, required=True, metavar="X", help=text)
    text = "how many failures the guess of the typical life is worth (default: 1)"
    group.add_argument("--prior-c", type=float, default=1.0, metavar="X", help=text)
    text = "least age that can be set (default: 1%% of min(typical life, 1/discount rate))"
    group.add_argument("--min-age", type=float, metavar="X", help=text)

    group = parser.add_argument_group("reading the log", "Needed only where the log is unclear.")
    outcome = group.add_mutually_exclusive_group()
    for role, text in _COLUMNS.items():
        owner = outcome if role in ("event", "censored") else group
        owner.add_argument(f"--{role}-column", metavar="NAME", help=text)
    for flag, metavar, text in (
        ("--where", "COLUMN=VALUE", "keep only these rows, such as one kind of part"),
        ("--ignore-column", "NAME", "a column that has none of these roles"),
        ("--failed-value", "X", "an outcome that means failed"),
        ("--survived-value", "X", "an outcome that means survived"),
    ):
        text += " (can be repeated)"
        group.add_argument(flag, action="append", default=[], metavar=metavar, help=text)
    text = "the decimal mark: 1,200 is 1200 with point, and 1.2 with comma"
    group.add_argument("--decimal", choices=("point", "comma"), help=text)
    text = "the date on which parts without a date of removal were still running"
    group.add_argument("--as-of", metavar="DATE", help=text)
    text = "the order of day, month and year in dates such as 03/04/2021"
    group.add_argument("--date-order", choices=("dmy", "mdy", "ymd"), help=text)
    group.add_argument("--sheet", metavar="NAME", help="the worksheet that holds the log")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def run(arguments: argparse.Namespace) -> None:
    # Imported here so that the other commands do not wait for them.
    from baselines.advice._from_log import advise_from, describe, document
    from baselines.advice._logs import Hints, read_log
    from baselines.advice._plot import plot_advice

    hints = Hints(**{field.name: getattr(arguments, field.name) for field in fields(Hints)})
    log = read_log(arguments.log, hints)
    if arguments.plot and arguments.plot.exists() and arguments.plot.samefile(arguments.log):
        raise ValueError("--plot names the log itself. Pass another file for the plot.")
    try:
        advice = advise_from(log, **{name: getattr(arguments, name) for name in _ASSUMPTIONS})
    except ValueError as error:
        raise ValueError(_with_flags(str(error))) from None
    if arguments.plot:
        plot_advice(log, advice, arguments.plot)
    if arguments.json:
        print_json(document(log, advice))
    else:
        print(describe(arguments.log, log, advice))


def _with_flags(message: str) -> str:
    names = r"\b(?:typical_life|planned_cost|failure_cost|discount_rate|prior_c|min_age)\b"
    return re.sub(rf"{names}|^shape\b", lambda name: _flag(name[0]), message)
