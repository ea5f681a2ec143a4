"""`age-rl report`: the table and the plots of stored results."""

import argparse
from pathlib import Path
from typing import Any

from agents.benchmark._plots import plot_curves, plot_policies
from agents.benchmark._store import Results, read_together
from agents.benchmark._summary import summarize
from agents.benchmark._tables import FORMATS
from baselines._cli.arguments import add_command, add_plot_flag, plot_path
from baselines._shared import print_json

_RUN_KEYS = ("scenario", "agent", "seed", "steps", "risk", "regret", "error", "method")


def register(commands: Any) -> None:
    summary = "Print the table of stored benchmark results, and plot them. Needs no PyTorch."
    parser = add_command(commands, "report", summary, run)
    parser.add_argument(
        "folders",
        nargs="+",
        type=Path,
        metavar="DIR",
        help="a folder from age-rl benchmark. Several make one table",
    )
    parser.add_argument("--format", choices=FORMATS, help="(default: terminal)")
    add_plot_flag(parser, "regret against steps")
    parser.add_argument(
        "--plot-policies",
        type=plot_path,
        metavar="FILE",
        help="draw each learned policy beside the optimal one",
    )


def run(arguments: argparse.Namespace) -> None:
    if arguments.json and arguments.format:
        raise ValueError("--json and --format were both given. Pass only one of them.")
    results = read_together(arguments.folders)
    if not results.runs:
        raise ValueError("no run has finished there yet. Run age-rl benchmark to resume.")
    if arguments.json:
        print_json(document(results))
    else:
        print(FORMATS[arguments.format or "terminal"](results))
    if arguments.plot:
        plot_curves(results, arguments.plot)
    if arguments.plot_policies:
        plot_policies(results, arguments.plot_policies)


def document(results: Results) -> dict[str, Any]:
    return {
        "protocol": results.protocol,
        "quick": results.quick,
        "table": summarize(results),
        "runs": [{key: run[key] for key in _RUN_KEYS} for run in results.runs],
    }
